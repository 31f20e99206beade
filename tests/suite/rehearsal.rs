//! A rehearsal proves what can be proved, claims nothing, and never passes for more than it is.

use ctdap::system::human;
use ctdap::wallet::Kit;
use serde_json::json;

use crate::support::{DAY, Family, Ran};

fn rehearse(family: &Family, kit: &str, words: &str) -> Ran {
    family.run(&format!("rehearse {kit} --credential-file {words}"))
}

#[test]
fn a_rehearsal_proves_words_sheet_and_shares_and_opens_no_claim() {
    let family = Family::importing(3);
    family.add_shipped("inheritance-imported", "daughter").ok();
    // With no verifier and no wait, a claim would be granted at once.
    family.add("desk", "", &[(2, "abc")]);
    family.write("typed.txt", family.typed_lines("daughter"));
    let logs = || family.custodians.iter().map(|it| it.entries("").len()).collect::<Vec<_>>();
    let before = logs();
    for kit in ["wallet/paths/daughter/kit.json", "typed.txt"] {
        let ran = rehearse(&family, kit, "daughter.words").ok().says("found no fault");
        let ran = ran.says("ctdap activate kit.json --attestation FILE").says("has their key");
        assert_eq!(ran.out.matches("still holds its share").count(), 3);
    }
    assert_eq!(family.open("rehearse", "desk", "").ok().json()["faults"], json!([]));
    assert_eq!(logs(), before);
    rehearse(&family, "typed.txt", "desk.words").fails("not this kit's credential");
    rehearse(&family, "wallet/kit.json", "owner.words").ok().says("Your words open this kit");
    rehearse(&family, "wallet/kit.json", "desk.words").fails("not its credential");
}

#[test]
fn a_rehearsal_fails_for_whatever_would_keep_the_kit_shut() {
    let mut family = Family::new(3);
    let ends = "wait = \"30d\"\nexpires = \"in 40 days\"";
    for (name, fields) in [("heir", ""), ("ending", ends), ("edited", ""), ("revoked", "")] {
        family.add(name, fields, &[(2, "abc")]);
    }
    family.add("suspended", "supervisors = [\"notary.pub\"]", &[(2, "abc")]);
    let rehearse = |family: &Family, name: &str| family.open("rehearse", name, "");

    family.owner("revoke", "revoked").ok();
    rehearse(&family, "revoked").fails("has erased its share").says("would NOT open");
    family.run("suspend wallet/paths/suspended/path.json --key notary.pem").ok();
    rehearse(&family, "suspended").fails("is suspended");
    rehearse(&family, "ending").ok();
    family.advance(11 * DAY);
    rehearse(&family, "ending").fails("before a claim could be granted");

    let kit = "wallet/paths/edited/kit.json";
    family.edit(kit, |kit| kit["argon2"]["passes"] = json!(2));
    rehearse(&family, "edited").fails("argon2");
    family.edit(kit, |kit| kit["factors"][0]["threshold"] = json!(1));
    rehearse(&family, "edited").fails("The kit is damaged").never_says("still holds");

    family.custodians[0].stop();
    rehearse(&family, "heir").fails("cannot be reached").says("are enough");
    family.custodians[1].stop();
    rehearse(&family, "heir").fails("would NOT open");
}

#[test]
fn a_rehearsal_warns_of_a_kit_that_runs_out_before_the_next_one() {
    let family = Family::new(1);
    family.add("heir", "wait = \"30d\"\nexpires = \"in 400 days\"", &[(1, "a")]);
    let rehearse = || rehearse(&family, "wallet/paths/heir/kit.json", "heir.words").ok();
    let warnings = || family.open("rehearse", "heir", "").ok().json()["warnings"].clone();
    rehearse().says("found no fault").never_says("runs out");
    assert_eq!(warnings(), json!([]));

    // The path still lasts for over a year, but the time in which a wait can begin does not.
    family.advance(10 * DAY);
    rehearse().says("runs out within a year").says("Tell the owner").never_says("found no fault");
    rehearse().says("time to claim").never_says("kit is in order");
    assert_eq!(warnings().as_array().map(Vec::len), Some(1));
}

#[test]
fn a_rehearsal_leaves_time_for_the_owners_silence_before_the_kit_runs_out() {
    let family = Family::new(1);
    let terms = "silence = \"180d\"\nwait = \"30d\"\nexpires = \"in 580 days\"";
    family.add("heir", terms, &[(1, "a")]);
    let rehearse = || rehearse(&family, "wallet/paths/heir/kit.json", "heir.words").ok();
    rehearse().says("found no fault");

    // An owner who lives for 360 days more now leaves too little time for the silence and the wait.
    family.advance(10 * DAY);
    let kit = Kit::read(&family.path("wallet/paths/heir/kit.json")).unwrap();
    let expires = kit.path().unwrap().condition.expires.unwrap();
    let last_sign = format!("sign of life after {}", human::instant(expires - 210 * DAY));
    let warned = rehearse().says(&last_sign).says("Tell the owner");
    warned.never_says("found no fault").never_says("runs out within a year");
}

#[test]
fn a_rehearsal_tells_of_a_claim_or_a_release_that_came_before_it() {
    let family = Family::new(1);
    family.add("heir", "wait = \"1d\"\ncollect = \"1d\"", &[(1, "a")]);
    family.activate("heir", "").exits(3);
    family.open("rehearse", "heir", "").fails("A claim was made before this");
    family.advance(DAY);
    family.activate("heir", "").ok();
    family.advance(2 * DAY);
    family.open("rehearse", "heir", "").fails("released before").never_says("A claim was made");
}

#[test]
fn a_rehearsal_says_when_a_restore_may_have_hidden_a_release() {
    let mut family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    family.open("rehearse", "heir", "").ok().never_says("restored");
    family.custodians[0].back_up("archive").ok();
    family.activate("heir", "").ok();
    family.custodians[0].stop();
    family.custodians[0].lose_everything();
    family.custodians[0].unlock("restore archive --key-file archive.key").ok();
    family.custodians[0].start();
    family.advance(301);
    family.open("rehearse", "heir", "").fails("cannot rule out that it has released");
}

#[test]
fn a_rehearsal_says_that_it_cannot_try_a_passphrase() {
    let family = Family::new(1);
    family.write("extra", "blue heron");
    family.plan("heir", "", &[(1, "a")]);
    let add = "path add heir.toml --wallet wallet --credential-file owner.words \
               --credential-out heir.words --recipient-passphrase-file extra";
    family.run(add).ok();
    let untested = family.open("rehearse", "heir", "").ok().json()["untested"].to_string();
    assert!(untested.contains("Your passphrase"), "{untested}");
}
