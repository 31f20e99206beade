//! An old sheet finds the new kit.

mod checks;
mod replacing;

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rustix::process::Signal;
use serde_json::json;

use crate::support::{DAY, Family};

const KEEP: &str = "--keep-credential";
const CHECK: &str = "path check --wallet wallet";
const OLD_NOTARY: &str = r#"verifiers = [{ key = "notary.pub", name = "Old Office" }]"#;
const NEW_NOTARY: &str =
    r#"verifiers = [{ key = "second.pub", name = "New Office", contact = "desk@example.org" }]"#;

/// A family whose heir has `first.json`, the kit of a path with these fields and factors. It gives
/// the key too.
fn with_first_kit(custodians: usize, fields: &str, factors: &[(usize, &str)]) -> (Family, String) {
    let family = Family::new(custodians);
    let key = family.add("heir", fields, factors);
    family.hand_over("heir", "first.json");
    (family, key)
}

fn current_id(family: &Family) -> serde_json::Value {
    family.json("wallet/paths/heir/kit.json")["path_id"].clone()
}

#[test]
fn the_first_sheet_and_the_same_words_open_the_new_kit_and_say_what_has_changed() {
    let (family, key) = with_first_kit(2, OLD_NOTARY, &[(1, "a")]);
    family.write("lines.txt", family.typed_lines("heir"));
    family.attest("heir", "notary", "old.json");
    family.signer("second");
    family.plan("heir", &format!("{NEW_NOTARY}\nwait = \"10d\""), &[(1, "b")]);
    family.replace("heir", KEEP).ok().says("old sheet and the same words lead to the new kit");
    family.run(CHECK).ok().says("leads to the current kit, through 1 of its 1 custodian");

    family
        .as_stranger("activate", "lines.txt", "--attestation old.json")
        .fails("signed for another path")
        .says("is now New Office (desk@example.org)")
        .says("A claim waits 10 days")
        .says("The custodians are now b")
        .says("ctdap path follow")
        .never_says("(revoked)");
    let found = family.as_stranger("path follow", "lines.txt", "--out newest.json --json").ok();
    assert_eq!(found.json()["followed"]["is_other_key"], false);
    assert_eq!(family.json("newest.json"), family.json("wallet/paths/heir/kit.json"));
    family.as_stranger("path follow", "lines.txt", "--out newest.json").fails("newest.json");
    family.as_stranger("rehearse", "lines.txt", "").ok().says("Your own kit leads to this newer");
    assert_eq!(family.custodians[1].entries("event=claimed").len(), 0);

    family.run("attest newest.json --key second.pem --yes --out new.json").ok();
    let activate = || family.as_stranger("activate", "lines.txt", "--attestation new.json --json");
    assert_eq!(activate().exits(3).json()["followed"]["path_id"], current_id(&family));
    let status = family.as_stranger("status", "lines.txt", "").ok();
    status.says("has to wait 10 days").never_says("can never open");
    family.advance(10 * DAY);
    assert_eq!(activate().ok().field("public_key"), key);
    family.as_stranger("export", "first.json", "--out key.pem").ok();
    assert_eq!(family.custodians[0].entries("event=released").len(), 0);
}

#[test]
fn one_holder_of_the_first_sheet_is_enough_after_any_number_of_replacements() {
    let (mut family, key) = with_first_kit(4, "", &[(2, "abc")]);
    family.plan("heir", "", &[(1, "d")]);
    // More than a client would follow one by one.
    for _ in 0..34 {
        family.replace("heir", KEEP).ok();
    }
    family.custodians[0].stop();
    family.custodians[2].stop();
    family.run(CHECK).ok().says("through 1 of its 3 custodians");
    let opened = family.as_stranger("activate", "first.json", "--json").ok().json();
    assert_eq!(opened["public_key"], key);
    assert_eq!(opened["followed"]["path_id"], current_id(&family));

    family.custodians[1].stop();
    family.as_stranger("activate", "first.json", "").fails("cannot be reached");
    family.as_stranger("path follow", "first.json", "--out kit.json").fails("too few custodians");
    assert!(!family.exists("kit.json"));
}

#[test]
fn the_latest_note_wins_and_a_stale_one_still_leads_on_step_by_step() {
    let (mut family, key) = with_first_kit(4, "", &[(1, "ab")]);
    family.plan("heir", "", &[(1, "c")]);
    family.replace("heir", KEEP).ok();
    family.custodians[0].stop();
    family.plan("heir", "", &[(1, "d")]);
    family.replace("heir", KEEP).ok().says("and not through these");
    family.custodians[0].start();
    family.run(CHECK).ok().says("missing or stale at a (");

    family.custodians[2].stop();
    assert_eq!(family.as_stranger("activate", "first.json", "--json").field("public_key"), key);
    family.custodians[2].start();
    family.custodians[1].stop();
    assert_eq!(family.as_stranger("activate", "first.json", "--json").field("public_key"), key);
}

#[test]
fn a_slow_holder_is_waited_for_if_the_quick_ones_note_leads_nowhere() {
    let (mut family, key) = with_first_kit(4, "", &[(2, "ab")]);
    family.plan("heir", "", &[(1, "c")]);
    family.replace("heir", KEEP).ok();
    family.custodians[0].stop();
    family.plan("heir", "", &[(1, "d")]);
    family.replace("heir", KEEP).ok();
    family.custodians[0].start();
    family.custodians[2].stop();

    // The slow holder stands still until the heir has tried all else.
    let slow = family.custodians[1].process.as_ref().unwrap();
    slow.signal(Signal::STOP);
    let line = "path follow first.json --credential-file heir.words --out kit.json --timeout 10m";
    let mut following =
        family.command(line).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut said = BufReader::new(following.stderr.take().unwrap()).lines().map(Result::unwrap);
    let has_waited = said.any(|line| line.contains("waiting for the slower"));
    slow.signal(Signal::CONT);
    said.for_each(drop);
    assert!(following.wait().unwrap().success() && has_waited);
    assert_eq!(family.as_stranger("activate", "kit.json", "--json").field("public_key"), key);
}

#[test]
fn a_newer_kit_with_another_key_or_a_passphrase_says_so() {
    let (family, old_key) = with_first_kit(1, "", &[(1, "a")]);
    family.write("passphrase", "correct horse");
    let context = r#"context = { algorithm = "secp256k1", domain = "coins", index = 0 }"#;
    family.plan("heir", context, &[(1, "a")]);
    let flags = format!("{KEEP} --new-key --recipient-passphrase-file passphrase --json");
    let new_key = family.replace("heir", &flags).ok().says("make sure").field("public_key");
    assert_ne!(new_key, old_key);

    family.as_stranger("activate", "first.json", "").exits(2).says("now needs a passphrase");
    assert_eq!(family.custodians[0].entries("event=released").len(), 0);
    let opened = family
        .as_stranger("activate", "first.json", "--passphrase-file passphrase --json")
        .ok()
        .says("warning: the newer kit holds another key")
        .json();
    assert_eq!(opened["public_key"], new_key);
    assert_eq!(opened["followed"]["is_other_key"], true);

    // An heir who has forgotten a passphrase is one reason to replace a path.
    family.hand_over("heir", "second.json");
    family.replace("heir", &flags).ok();
    family.as_stranger("rehearse", "second.json", "").ok().says("may not be the old one");
    family.replace("heir", KEEP).ok();
    for flags in ["--json", "--json --passphrase-file passphrase"] {
        let opened = family.as_stranger("activate", "second.json", flags).ok();
        assert_eq!(opened.says("no longer needs a passphrase").field("public_key"), new_key);
    }
}

/// Has a replacement with the `new_fields` leave its notes, and then fail to revoke the old path.
fn with_unfinished_replacement(old_fields: &str, new_fields: &str) -> (Family, String) {
    let (mut family, key) = with_first_kit(3, old_fields, &[(1, "ab")]);
    family.plan("heir", new_fields, &[(1, "c")]);
    family.custodians[1].stop();
    family.replace("heir", KEEP).fails("too few of the old custodians");
    family.custodians[1].start();
    (family, key)
}

#[test]
fn a_newer_kit_that_cannot_open_yet_never_stands_in_the_way_of_an_older_one() {
    let (family, key) = with_unfinished_replacement("wait = \"1d\"", "wait = \"30d\"");
    let waiting = family.as_stranger("activate", "first.json", "--json").exits(3).json();
    assert_eq!((&waiting["ready_in"], &waiting["followed"]), (&json!(DAY), &json!(null)));
    family.advance(DAY);
    let opened = family.as_stranger("activate", "first.json", "--json").ok().json();
    assert_eq!((&opened["public_key"], &opened["followed"]), (&json!(key), &json!(null)));
}

#[test]
fn an_older_kit_that_comes_back_never_stands_in_the_way_of_a_newer_claim() {
    let (mut family, key) = with_unfinished_replacement("wait = \"30d\"", "wait = \"30d\"");
    family.custodians[1].stop();
    family.as_stranger("activate", "first.json", "").exits(3).says("replaced your kit");
    family.advance(30 * DAY);
    family.custodians[1].start();
    assert_eq!(family.as_stranger("activate", "first.json", "--json").field("public_key"), key);
}

#[test]
fn a_wrong_passphrase_for_a_kit_that_could_open_is_not_hidden_by_a_newer_kit() {
    let mut family = Family::new(3);
    family.write("right", "correct horse");
    family.write("wrong", "correct house");
    family.plan("heir", "", &[(1, "ab")]);
    let words = "--credential-file owner.words --credential-out heir.words";
    let add =
        format!("path add heir.toml --wallet wallet {words} --recipient-passphrase-file right");
    family.run(&add).ok();
    family.plan("heir", OLD_NOTARY, &[(1, "c")]);
    family.custodians[1].stop();
    family.replace("heir", KEEP).exits(1);
    family.custodians[1].start();
    family.activate("heir", "--passphrase-file wrong").fails("the passphrase is wrong");
    family.activate("heir", "--passphrase-file right").ok();
}

#[test]
fn a_replacement_that_was_given_up_misleads_nobody() {
    let (family, key) = with_unfinished_replacement(OLD_NOTARY, "");
    family.run("revoke wallet/paths/heir/next/path.json --key wallet/owner.pem --yes").ok();
    family.remove("wallet/paths/heir/next");
    let found = family.as_stranger("path follow", "first.json", "--out newest.json --json");
    assert_eq!(found.ok().json()["path_id"], current_id(&family));
    family.as_stranger("activate", "first.json", "").fails("Old Office").says("was revoked");

    // With the clock standing still, the next notes must outdate those all the same.
    family.replace("heir", KEEP).ok();
    assert_eq!(family.as_stranger("activate", "first.json", "--json").field("public_key"), key);
}

#[test]
fn a_signer_with_the_old_file_is_told_that_the_path_was_replaced() {
    let (family, _) = with_unfinished_replacement("supervisors = [\"notary.pub\"]", "");
    for command in ["suspend", "status", "revoke", "revoke", "suspend"] {
        let ran = family.run(&format!("{command} first.json --key notary.pem --yes"));
        ran.says("the newer one may be live");
    }
}

#[test]
fn a_signer_is_told_that_a_path_which_the_owner_revoked_may_have_been_replaced() {
    let (family, _) = with_first_kit(1, "supervisors = [\"notary.pub\"]", &[(1, "a")]);
    family.plan("heir", "", &[(1, "a")]);
    family.replace("heir", "--credential-out other.words").ok().says("old path has supervisors");
    for command in ["status", "suspend", "revoke"] {
        let ran = family.run(&format!("{command} first.json --key notary.pem --yes"));
        ran.says("perhaps to replace it");
    }
}

#[test]
fn a_kit_that_the_only_holder_in_reach_has_revoked_is_not_written_as_the_newest() {
    let (mut family, _) = with_first_kit(3, "", &[(2, "abc")]);
    family.replace("heir", KEEP).ok();
    family.custodians[0].stop();
    family.plan("heir", "", &[(2, "bc")]);
    family.replace("heir", KEEP).ok();
    family.custodians[0].start();
    family.run(CHECK).ok().says("the revocation was sent anew");
    family.run(CHECK).ok().never_says("replaced-");
    family.custodians[1].stop();
    family.custodians[2].stop();
    family.as_stranger("path follow", "first.json", "--out kit.json").fails("Try again later");
}

#[test]
fn a_newest_kit_that_was_revoked_is_said_to_be() {
    let (family, _) = with_first_kit(1, "", &[(1, "a")]);
    family.replace("heir", KEEP).ok();
    family.owner("revoke", "heir").ok();
    family.as_stranger("activate", "first.json", "").fails("newest kit that was found was revoked");
    family.as_stranger("path follow", "first.json", "--out kit.json").fails("(revoked)");
    family.as_stranger("rehearse", "first.json", "").fails("NOT open");
    family.end_alarms().never_says("printed anew");
}
