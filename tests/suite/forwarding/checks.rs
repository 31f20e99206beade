//! `path check` on earlier kits.

use super::{CHECK, KEEP, current_id, with_first_kit};
use crate::support::{Custodian, DAY, Family};

const STORE: &str = "path check --wallet wallet --credential-file owner.words";

/// Has a custodian lose all that it did since `archive`, and come back from that.
fn lose_everything_since_backup(custodian: &mut Custodian) {
    custodian.stop();
    custodian.lose_everything();
    custodian.unlock("restore archive --key-file archive.key").ok();
    custodian.start();
    // A restore voids what is signed within five minutes of it.
    custodian.world.advance(400);
}

fn state_of_first_kit(family: &Family, holder: usize) -> serde_json::Value {
    let status = family.as_stranger("status", "first.json", "--json");
    status.json()["holders"][holder]["state"].clone()
}

#[test]
fn a_stale_note_raises_the_alarm_and_the_owners_credential_mends_it() {
    let (mut family, key) = with_first_kit(3, "", &[(1, "a")]);
    family.plan("heir", "", &[(1, "b")]);
    family.replace("heir", KEEP).ok();
    family.custodians[0].stop();
    family.plan("heir", "", &[(1, "c")]);
    family.replace("heir", KEEP).ok().says("must be printed anew");
    family.custodians[0].start();

    family.run(CHECK).fails("--store-notes");
    family.run(&format!("{CHECK} --store-notes")).exits(2).says("--credential-file");
    family.run(STORE).ok();
    family.run(STORE).ok();
    assert_eq!(family.custodians[0].entries("event=forwarded").len(), 2);
    family.run(CHECK).ok();
    family.custodians[1].stop();
    assert_eq!(family.as_stranger("activate", "first.json", "--json").field("public_key"), key);
}

#[test]
fn a_share_that_has_come_back_is_revoked_again_and_its_lost_note_is_found() {
    let (mut family, key) = with_first_kit(2, "", &[(1, "a")]);
    family.custodians[0].back_up("archive").ok();
    family.plan("heir", "", &[(1, "b")]);
    family.replace("heir", KEEP).ok();
    family.advance(400 * DAY);
    family.custodians[0].await_current_card();
    family.run(CHECK).ok();

    lose_everything_since_backup(&mut family.custodians[0]);
    assert_eq!(state_of_first_kit(&family, 0), "dormant");
    family.run(CHECK).fails("missing or stale").says("the revocation was sent anew");
    assert_eq!(state_of_first_kit(&family, 0), "revoked");
    family.run(STORE).ok();
    assert_eq!(family.as_stranger("activate", "first.json", "--json").field("public_key"), key);
}

#[test]
fn a_share_is_revoked_again_at_a_holder_that_was_rolled_back_unseen() {
    let family = Family::new(2);
    let mut holder = family.sqlite_custodian("c");
    family.add("heir", "", &[(2, "abc")]);
    family.hand_over("heir", "first.json");
    holder.stop();
    family.copy("c", "snapshot");
    holder.start();
    family.plan("heir", "", &[(2, "ab")]);
    family.replace("heir", KEEP).ok();

    holder.stop();
    family.copy("snapshot", "c");
    holder.start();
    assert_eq!(state_of_first_kit(&family, 2), "dormant");
    family.run(CHECK).says("the revocation was sent anew");
    assert_eq!(state_of_first_kit(&family, 2), "revoked");
}

#[test]
fn a_share_under_words_that_were_given_up_is_revoked_again_and_the_owner_is_told() {
    let (mut family, _) = with_first_kit(2, "", &[(1, "a")]);
    family.custodians[0].back_up("archive").ok();
    family.plan("heir", "", &[(1, "b")]);
    family.replace("heir", "--credential-out other.words").ok();
    family.advance(400 * DAY);
    family.run(CHECK).ok();
    lose_everything_since_backup(&mut family.custodians[0]);
    family.run(CHECK).fails("an erased share had come back");
    assert_eq!(state_of_first_kit(&family, 0), "revoked");
    family.run(CHECK).ok();
}

#[test]
fn a_sheet_whose_holders_are_gone_must_be_printed_anew() {
    let (mut family, _) = with_first_kit(2, "", &[(1, "a")]);
    family.plan("heir", "", &[(1, "b")]);
    family.replace("heir", KEEP).ok();
    family.run("path acknowledge heir new-sheet --wallet wallet").fails("nothing to acknowledge");
    family.custodians[0].stop();
    family.run(STORE).fails("must be printed anew");
    family.end_alarms().never_says("earlier");

    // Only that sheet is given up: the one that was handed over in its place leads on.
    family.hand_over("heir", "second.json");
    family.replace("heir", KEEP).ok().never_says("printed anew");
    family.run(CHECK).ok().says("leads to the current kit");
    family.as_stranger("activate", "second.json", "").ok();
}

#[test]
fn earlier_kits_stay_in_view_whatever_becomes_of_the_wallets_folders() {
    let (mut family, _) = with_first_kit(2, "", &[(1, "a")]);
    let first_id = family.json("first.json")["path_id"].as_str().unwrap().to_owned();
    family.plan("heir", "", &[(1, "b")]);
    family.replace("heir", KEEP).ok();
    std::fs::rename(family.path("wallet/paths/heir"), family.path("wallet/paths/son")).unwrap();
    for _ in 0..2 {
        family.run(CHECK).ok().says("leads to the current kit").never_says("heir");
    }

    family.copy("wallet", "copy");
    family.remove("wallet/paths/son");
    family.end_alarms().says("leads to the current kit");
    family.custodians[0].stop();
    family.run(CHECK).fails("must be printed anew");
    family.custodians[0].start();

    family.copy("copy", "wallet");
    for ending in ["record", "path", "kit"] {
        family.remove(&format!("wallet/records/heir/{first_id}.{ending}.json"));
    }
    family.run(CHECK).fails("the wallet has lost its record");
    family.end_alarms();
}

#[test]
fn the_loss_of_the_current_kits_record_hides_no_earlier_sheet() {
    let (mut family, _) = with_first_kit(2, "", &[(1, "a")]);
    family.plan("heir", "", &[(1, "b")]);
    family.replace("heir", KEEP).ok();
    let record =
        format!("wallet/records/heir/{}.record.json", current_id(&family).as_str().unwrap());
    family.write(&record, "");
    family.run(CHECK).fails("delete it");
    family.remove(&record);
    family.run(CHECK).ok().says("leads to the current kit");
    family.replace("heir", &format!("{KEEP} --recipient-credential-file heir.words")).ok();
    assert_eq!(family.custodians[0].entries("event=forwarded").len(), 2);
    family.custodians[0].stop();
    family.run(CHECK).fails("must be printed anew");
}

#[test]
fn an_older_copy_of_the_wallet_says_so_and_overwrites_no_newer_note() {
    let (family, _) = with_first_kit(1, "", &[(1, "a")]);
    family.replace("heir", KEEP).ok();
    family.copy("wallet", "older");
    family.replace("heir", KEEP).ok();
    family.hand_over("heir", "newest.json");
    family.copy("older", "wallet");

    family.run("veto --wallet wallet").fails("older copy of the wallet");
    family.run(STORE).fails("older copy of the wallet");
    family.replace("heir", KEEP).fails("older copy of the wallet");
    assert_eq!(family.custodians[0].entries("event=forwarded").len(), 3);
    assert_eq!(family.custodians[0].entries("event=enrolled").len(), 3);

    family.copy("newest.json", "wallet/paths/heir/kit.json");
    family.run("veto --wallet wallet").ok();
    family.replace("heir", &format!("{KEEP} --recipient-credential-file heir.words")).ok();
    family.as_stranger("activate", "first.json", "").ok();
}
