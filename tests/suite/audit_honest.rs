//! The auditor passes every honest log, and a restore replays it.

use ctdap::protocol::Action;
use ctdap::protocol::transcript::Draft;
use serde_json::{Value, json};

use crate::support::{Custodian, DAY, World, key, source};

/// Gives the auditor's report.
#[track_caller]
fn passes(custodian: &mut Custodian) -> Value {
    custodian.audit();
    custodian.stop();
    custodian.unlock("restore --replay a.jsonl --clock-was-ahead").ok();
    custodian.world.run("audit verify a.jsonl --identity a/card.json --json").ok().json()
}

#[test]
fn a_nonce_that_was_crowded_out_comes_again_with_a_later_date() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let first = path.attest(0);
    path.claim(&custodian, std::slice::from_ref(&first)).is(200);
    world.advance(1);
    for _ in 0..8 {
        path.claim(&custodian, &[(); 32].map(|()| path.attest(1))).is(200);
    }
    let again = Draft { nonce: first.body.nonce, ..path.draft(Action::Release) };
    path.claim(&custodian, &[again.sign(&key("verifier 0"))]).is(200);
    assert_eq!(passes(&mut custodian)["checked_in_full"], true);
}

#[test]
fn a_condition_is_damaged_and_the_ledger_restored() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let damages =
        ["replace(condition, 'died', 'dyed')", "replace(condition, 'wait', 'wail')", "'{'"];
    let paths = damages.map(|_| custodian.enrolled(|_| ()));
    let sound = custodian.enrolled(|_| ());
    for path in &paths {
        path.claim_attested(&custodian).is(200);
        path.send(&custodian, Action::Veto, "owner").is(200);
    }
    paths[0].send(&custodian, Action::Revoke, "owner").is(200);
    custodian.stop();
    for (path, damage) in paths.iter().zip(damages) {
        custodian.damage(path, &format!("condition = {damage}"));
    }
    custodian.unlock("restore").ok();
    custodian.start();
    world.advance(301);
    sound.claim_attested(&custodian).is(200);
    let mut ids = paths.map(|path| path.id);
    ids.sort();
    let report = passes(&mut custodian);
    assert_eq!(
        (&report["checked_in_full"], &report["unchecked_paths"]),
        (&json!(false), &json!(ids))
    );
}

#[test]
fn an_export_that_the_auditor_refuses_is_replayed_all_the_same() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let [damaged, revoked] = [(); 2].map(|()| custodian.enrolled(|_| ()));
    custodian.back_up("archive").ok();
    revoked.send(&custodian, Action::Revoke, "owner").is(200);
    custodian.stop();
    custodian.damage(&damaged, "condition = '{}'");
    custodian.unlock("audit export --out a.jsonl").ok();
    world
        .run("audit verify a.jsonl --identity a/card.json")
        .fails("entry 1: its condition is missing");
    custodian.lose_everything();
    custodian
        .unlock("restore archive --key-file archive.key --replay a.jsonl")
        .ok()
        .says("1 revocation");
}

/// `is_noticed` is for a jump; otherwise the clock gains six days in an outage.
fn veto_under_a_fast_clock_then_a_rebuilt_row(is_noticed: bool, is_confirmed: bool) {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    if !is_noticed {
        custodian.stop();
    }
    world.jump(6 * DAY as i64);
    if !is_noticed {
        custodian.start();
    }
    path.send(&custodian, Action::Veto, "owner").is(200);
    path.send(&custodian, Action::Suspend, "supervisor 0").is(200);
    world.jump(-6 * DAY as i64);
    custodian.sync();
    if is_confirmed {
        custodian.run("admin confirm-clock").ok();
    }
    custodian.stop();
    custodian.damage(&path, "state = '{}'");
    custodian.unlock("restore").ok();
    custodian.start();
    world.advance(301);
    path.send(&custodian, Action::Resume, "supervisor 0").is(200);
    path.claim_attested(&custodian).is(200);
    passes(&mut custodian);
}

#[test]
fn a_row_is_rebuilt_after_a_veto_under_a_clock_that_jumped() {
    veto_under_a_fast_clock_then_a_rebuilt_row(true, false);
}

#[test]
fn a_row_is_rebuilt_after_a_veto_under_a_fast_clock_that_was_trusted() {
    veto_under_a_fast_clock_then_a_rebuilt_row(false, true);
}

#[test]
fn a_restore_loses_the_entries_that_lifted_a_suspension_and_renewed_a_veto() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    path.send(&custodian, Action::Veto, "guardian 0").is(200);
    path.send(&custodian, Action::Suspend, "supervisor 0").is(200);
    custodian.stop();
    custodian.database.save(&world, "then");
    custodian.start();
    world.advance(1);
    path.send(&custodian, Action::Resume, "supervisor 0").is(200);
    path.send(&custodian, Action::CheckIn, "owner").is(200);
    custodian.stop();
    custodian.database.put_back(&world, "then");
    custodian.damage(&path, "sealed = mac");
    custodian.unlock("restore").ok();
    custodian.start();
    custodian.issue_token();
    world.advance(301);
    path.enrol(&custodian).is(201);
    path.claim_attested(&custodian).is(200);
    path.send(&custodian, Action::Veto, "guardian 0").is(200);
    passes(&mut custodian);
}

#[test]
fn a_row_from_before_a_revocation_is_put_back() {
    let mut custodian = World::new().custodian("a");
    let path = custodian.enrolled(|_| ());
    custodian.sql("CREATE TABLE kept AS SELECT * FROM paths");
    path.claim_attested(&custodian).is(200);
    path.send(&custodian, Action::Revoke, "owner").is(200);
    custodian.sql("DELETE FROM paths; INSERT INTO paths SELECT * FROM kept");
    path.claim_attested(&custodian).refused(410, "revoked");
    passes(&mut custodian);
}

#[test]
fn a_clock_loses_time_in_steps_too_small_to_notice_and_then_in_a_jump() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|condition| condition.wait = 30 * DAY);
    path.claim_attested(&custodian).is(202);
    for seconds in [50; 20].into_iter().chain([30 * DAY - 1000]) {
        world.advance(seconds);
        world.jump(-(seconds as i64));
        custodian.sync();
        custodian.enrolled(|_| ());
    }
    path.claim(&custodian, &[]).is(200);
    assert!(passes(&mut custodian)["notes"][0].as_str().unwrap().contains("in doubt"));
}

/// The first release wrote these, in the histories above.
#[test]
fn the_first_releases_logs_pass() {
    let world = World::new();
    let files = world.files(&source("tests/data/first-release-logs"));
    assert_eq!(files.len(), 6);
    for file in files {
        let header: Value =
            serde_json::from_str(world.read(&file).lines().next().unwrap()).unwrap();
        world.copy(&file, "log.jsonl");
        let identity = header["identity"].as_str().unwrap();
        world.run(&format!("audit verify log.jsonl --identity {identity}")).ok();
    }
}

#[test]
fn an_export_is_of_the_first_format_until_it_has_something_new() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    path.operate(&custodian, "suspend").is(200);
    let check_in = path.sign(Action::CheckIn, "owner");
    let format = || {
        custodian.audit();
        let export = world.read("a.jsonl");
        let header: Value = serde_json::from_str(export.lines().next().unwrap()).unwrap();
        header["format"].clone()
    };
    world.jump(400 * DAY as i64);
    assert_eq!(format(), "ctdap-export-v1");
    path.deliver(&custodian, &check_in).is(200);
    assert_eq!(format(), "ctdap-export-v2");
}
