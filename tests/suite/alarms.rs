//! A check from cron stays worth reading: each alarm has a cause, and a command that ends it.

use crate::support::{DAY, Family};

const CHECK: &str = "path check --wallet wallet";

#[test]
fn each_release_of_a_guarded_path_raises_the_alarm_until_it_is_acknowledged() {
    let family = Family::new(1);
    family.add("fund", "verifiers = [\"notary.pub\"]", &[(1, "a")]);
    family.run(CHECK).ok().says("Nothing to do");
    family.run("path acknowledge fund release --wallet wallet").fails("nothing to acknowledge");
    for (file, delay) in [("first.json", 601), ("second.json", 0)] {
        family.attest("fund", "notary", file);
        family.activate("fund", &format!("--attestation {file}")).ok();
        family.advance(delay);
        family.run(CHECK).fails("It was opened").never_says("Nothing to do");
        family.end_alarms().says("It was opened");
    }
}

#[test]
fn a_key_that_is_there_to_be_used_raises_one_alarm_at_most() {
    let family = Family::new(1);
    family.add("desk", "", &[(1, "a")]);
    family.add("agent", "not_before = \"in 1 day\"", &[(1, "a")]);
    family.activate("desk", "").ok();
    family.run(CHECK).ok().says("It was opened");
    family.advance(DAY);
    family.activate("agent", "").ok();
    family.end_alarms();
    family.activate("agent", "").ok();
    family.run(CHECK).ok();
}

#[test]
fn an_expiry_is_announced_while_a_claim_still_has_time() {
    let family = Family::new(1);
    family.add("brief", "expires = \"in 1 hour\"", &[(1, "a")]);
    family.run(CHECK).fails("expires in 1 hour");
    family.end_alarms();

    family.add("heir", "wait = \"60d\"\nexpires = \"in 1 year\"", &[(1, "a")]);
    family.advance(274 * DAY);
    family.run(CHECK).ok().says("has expired");
    family.advance(DAY);
    family.run(CHECK).fails("expires in 90 days");
    family.end_alarms();
    family.advance(90 * DAY);
    family.run(CHECK).ok();
}

#[test]
fn the_command_in_each_alarm_ends_it() {
    let mut family = Family::new(2);
    let fields = "wait = \"1d\"\nsilence = \"1 year\"\nsupervisors = [\"notary.pub\"]";
    family.add("heir", fields, &[(1, "ab")]);
    family.add("spare", "", &[]);
    family.copy("wallet/paths/heir/path.json", "path.json");
    family.copy("wallet/paths/heir/kit.json", "kit.json");

    family.advance(365 * DAY);
    family.activate("heir", "").exits(3);
    family.end_alarms();

    for _ in 0..2 {
        family.run("suspend path.json --key notary.pem").ok();
        family.end_alarms();
        family.run("resume path.json --key notary.pem").ok();
        family.remove("wallet/paths/heir/kit.json");
        family.end_alarms();
        family.copy("kit.json", "wallet/paths/heir/kit.json");
        family.run(CHECK).ok();
    }

    family.remove("wallet/paths/spare");
    family.end_alarms().never_says("spare");

    family.custodians[1].stop();
    family.owner("revoke", "heir").exits(1);
    family.custodians[1].start();
    family.run(CHECK).fails("ctdap revoke wallet/paths/heir/path.json --key wallet/owner.pem");
    family.owner("revoke", "heir").ok();
    family.end_alarms().says("can never open");

    // Their receipts outlive the custodians.
    family.custodians.iter_mut().for_each(|custodian| custodian.stop());
    family.run(CHECK).ok();
    family.remove("wallet/paths/heir");
    family.run(CHECK).ok();
    family.run("path list --wallet wallet").ok().never_says("heir");
}

#[test]
fn a_restore_that_hides_a_release_or_undoes_a_revocation_raises_the_alarm() {
    let mut family = Family::new(1);
    family.add("fund", "verifiers = [\"notary.pub\"]", &[(1, "a")]);
    family.add("gone", "", &[(1, "a")]);
    family.custodians[0].back_up("archive").ok();
    family.owner("revoke", "gone").ok();
    family.end_alarms();

    family.custodians[0].stop();
    family.custodians[0].lose_everything();
    family.custodians[0].unlock("restore archive --key-file archive.key").ok();
    family.custodians[0].start();
    family.run(CHECK).fails("cannot rule out").says("holds its share again");
    family.owner("revoke", "gone").ok();
    family.end_alarms();
}

#[test]
fn a_path_without_a_folder_is_watched_until_it_is_forgotten() {
    let mut family = Family::new(1);
    family.add("heir", "silence = \"1 year\"", &[(1, "a")]);
    let id = family.json("wallet/paths/heir/kit.json")["path_id"].as_str().unwrap().to_owned();
    let forget = format!("path forget {id} --wallet wallet");
    family.run(&forget).fails("still has its kit");

    family.remove("wallet/paths/heir");
    family.end_alarms();
    family.advance(350 * DAY);
    family.run(CHECK).fails("silent in 15 days");
    family.end_alarms();

    family.run(&forget).fails("still serves that path");
    family.custodians[0].stop();
    family.run(CHECK).fails("ctdap path forget");
    family.run(&forget).ok();
    family.run(CHECK).ok();
}

#[test]
fn a_wallet_of_an_earlier_release_gains_its_records_and_a_damaged_one_is_named() {
    let family = Family::new(1);
    family.add("heir", "wait = \"1d\"", &[(1, "a")]);
    family.remove("wallet/records");
    family.run(CHECK).ok();

    let files = family.files("wallet/records/heir");
    let record = files.iter().find(|file| file.ends_with(".record.json")).unwrap();
    family.edit(record, |record| record["format"] = "ctdap-record-v9".into());
    family.run(CHECK).fails("its format is ctdap-record-v9");
    family.run("veto --wallet wallet").says("The path is vetoed");
    assert_eq!(family.json(record)["format"], "ctdap-record-v9");
    family.remove(record);
    family.run(CHECK).ok();
}

#[test]
fn an_acknowledgement_covers_nothing_that_comes_later() {
    let mut family = Family::new(2);
    family.add("heir", "not_before = \"in 1 day\"\nsupervisors = [\"notary.pub\"]", &[(2, "ab")]);
    family.copy("wallet/paths/heir/path.json", "path.json");
    let supervise = |family: &Family, action: &str| {
        family.run(&format!("{action} path.json --key notary.pem --yes")).ok();
    };
    family.advance(DAY);
    family.custodians[1].stop();
    family.activate("heir", "").exits(1);
    family.custodians[1].start();
    family.end_alarms();
    family.activate("heir", "").ok();
    family.end_alarms();

    for action in ["suspend", "resume", "suspend"] {
        supervise(&family, action);
        if action == "suspend" {
            family.end_alarms();
        }
    }
    let id = family.json("path.json")["path_id"].as_str().unwrap().to_owned();
    family.custodians[0].run(&format!("admin revoke {id} --reason unpaid")).ok();
    family.run("check-in --wallet wallet").ok();
    family.run(CHECK).fails("will erase its share in 7 days").says("heir.toml --wallet wallet");

    family.remove("wallet/paths/heir");
    family.run("path acknowledge heir missing-kit --wallet wallet").ok();
    supervise(&family, "revoke");
    family.run(CHECK).fails("it was revoked");
}

#[test]
fn a_total_loss_hides_neither_a_replaced_path_nor_a_further_release() {
    let mut family = Family::new(2);
    family.add("heir", "", &[(1, "a")]);
    family.add("fund", "verifiers = [\"notary.pub\"]", &[(1, "a")]);
    family.custodians[0].back_up("archive").ok();
    let open_fund = |family: &Family, file: &str| {
        family.attest("fund", "notary", file);
        family.activate("fund", &format!("--attestation {file}")).ok();
        family.end_alarms();
    };
    family.plan("heir", "", &[(1, "b")]);
    let words = "--credential-file owner.words --credential-out new.words";
    family.run(&format!("path replace heir.toml --wallet wallet {words}")).ok();
    open_fund(&family, "first.json");

    family.custodians[0].stop();
    family.custodians[0].lose_everything();
    family.custodians[0].unlock("restore archive --key-file archive.key").ok();
    family.custodians[0].start();
    let check = family.run(CHECK).fails("an erased share had come back");
    let revoke = check.out.split('`').find(|part| part.starts_with("ctdap revoke")).unwrap();
    family.shell(&format!("{revoke} --yes")).ok();
    family.run(CHECK).fails("a further release");
    family.end_alarms();
    family.advance(301);
    open_fund(&family, "second.json");
}

#[test]
fn an_address_that_was_set_elsewhere_is_not_answered_with_the_old_one() {
    let family = Family::new(1);
    family.add("heir", "email = \"old@example.org\"", &[(1, "a")]);
    family.shell("cp wallet/owner.pem wallet/paths/heir/path.json .").ok();
    family
        .run("contact path.json --key owner.pem --email new@example.org")
        .ok()
        .says("use --wallet");
    family.run(CHECK).fails("not through this wallet").never_says("old@example.org");
    family.run("contact --wallet wallet --email new@example.org").ok();
    family.run(CHECK).ok();
}
