//! Served time, and invariant 8.

use ctdap::protocol::Action;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Custodian, DAY, Path, World, eventually};

fn ready_in(path: &Path, custodian: &Custodian) -> u64 {
    path.status(custodian).is(200).body["ready_in"].as_u64().unwrap()
}

fn confirm(custodian: &Custodian) {
    custodian.run("admin confirm-clock").ok();
}

#[test]
fn a_wait_counts_only_served_time_across_stops_kills_and_jumps() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|condition| condition.wait = 1000);
    path.claim_attested(&custodian).is(202);
    world.advance(100);
    custodian.stop();
    world.advance(DAY);
    custodian.start();
    assert_eq!(ready_in(&path, &custodian), 900);

    world.advance(7);
    eventually("a tick records it", || custodian.health()["ledger"]["served_seconds"] == 107);
    custodian.kill();
    world.advance(DAY);
    custodian.start();
    world.jump(30 * DAY as i64);
    assert_eq!(ready_in(&path, &custodian), 893);

    custodian.run("admin seal").ok();
    world.advance(DAY);
    custodian.run("admin unseal --file a.shares/share-1.txt").ok();
    assert_eq!(ready_in(&path, &custodian), 893);
}

#[test]
fn time_in_which_the_daemon_was_frozen_is_not_served() {
    let custodian = World::in_real_time().custodian("a");
    let path = custodian.enrolled(|condition| condition.wait = 1000);
    let began = std::time::Instant::now();
    path.claim_attested(&custodian).is(202);
    custodian.process.as_ref().unwrap().signal(Signal::STOP);
    std::thread::sleep(std::time::Duration::from_secs(6));
    custodian.process.as_ref().unwrap().signal(Signal::CONT);
    eventually("it answers", || path.status(&custodian).status == 200);
    assert!(1000 - ready_in(&path, &custodian) <= began.elapsed().as_secs() - 5);
}

#[test]
fn served_time_can_stop_while_the_public_url_is_out_of_reach() {
    let world = World::new();
    let nowhere = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut custodian = world.custodian_with(
        "a",
        &format!("--require-reachable --url https://{}", nowhere.local_addr().unwrap()),
    );
    let path = custodian.enrolled(|condition| condition.wait = 1000);
    path.claim_attested(&custodian).is(202);
    world.advance(100);
    assert_eq!(ready_in(&path, &custodian), 1000);

    custodian.flags = format!("--require-reachable --url {}", custodian.url);
    custodian.restart();
    eventually("it reaches itself", || {
        custodian.admin("GET", "/metrics", Value::Null).text.contains("ctdap_reachable 1")
    });
    custodian.sync();
    world.advance(100);
    assert_eq!(ready_in(&path, &custodian), 900);
}

#[test]
fn a_clock_that_jumped_erases_and_grants_nothing_until_it_is_confirmed() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let start = world.now();
    let expiring = custodian.enrolled(|condition| condition.expires = Some(start + DAY));
    let timed = custodian.enrolled(|condition| condition.not_before = Some(start + DAY));
    let spent = [expiring.attest(0)];
    expiring.claim(&custodian, &spent).is(200);

    world.jump(400 * DAY as i64);
    expiring.claim_attested(&custodian).refused(410, "revoked");
    assert!(timed.claim_attested(&custodian).refused(409, "too-early").text.contains("in doubt"));
    custodian.restart();
    assert_eq!(custodian.health()["ledger"]["clock_in_doubt"], true);
    custodian.admin("POST", "clock/confirm", json!({"time": start})).refused(409, "conflict");

    world.jump(-400 * DAY as i64);
    confirm(&custodian);
    expiring.claim(&custodian, &spent).refused(409, "replayed");
    expiring.claim_attested(&custodian).is(200);

    world.jump(2 * DAY as i64);
    expiring.status(&custodian).in_state("suspended");
    confirm(&custodian);
    timed.claim_attested(&custodian).is(200);
    world.advance(7 * DAY);
    expiring.status(&custodian).in_state("revoked");
    assert_eq!(custodian.entries("event=clock-confirmed")[0]["operator"], "admin");
    custodian.audit();
}

#[test]
fn an_outage_of_over_a_week_puts_the_clock_in_doubt() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    for (outage, doubted) in [(7 * DAY - 1, false), (7 * DAY, false), (7 * DAY + 1, true)] {
        custodian.stop();
        world.advance(outage);
        custodian.start();
        assert_eq!(custodian.health()["ledger"]["clock_in_doubt"], doubted);
    }
}

#[test]
fn nonces_are_pruned_once_no_clock_could_let_them_pass() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let body = path.claim_body(&custodian, &[path.attest(0)]);
    let veto = path.sign(Action::Veto, "guardian 0");
    path.release(&custodian, &body).is(200);
    let claims = [(); 8].map(|()| path.claim_body(&custodian, &[]));
    for status in [200, 409] {
        claims.iter().for_each(|claim| drop(path.release(&custodian, claim).is(status)));
    }
    path.deliver(&custodian, &veto).is(200);
    assert!(custodian.sql("SELECT 'x' FROM nonces").len() > 1);
    world.advance(8 * DAY);
    eventually("only the veto's is left", || custodian.sql("SELECT 'x' FROM nonces").len() == 1);
    path.deliver(&custodian, &veto).refused(409, "replayed");
    path.claim_attested(&custodian).is(200);
    let state: Value = serde_json::from_str(&custodian.sql("SELECT state FROM paths")[0]).unwrap();
    assert_eq!(
        ["guarded", "others"].map(|list| state["used"][list].as_array().unwrap().len()),
        [1, 1]
    );
    world.jump(-8 * DAY as i64);
    path.release(&custodian, &body).refused(403, "stale");
}

#[test]
fn a_veto_under_a_clock_that_was_ahead_voids_only_what_came_before_it() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let before = [path.attest(0)];
    world.jump(400 * DAY as i64);
    path.send(&custodian, Action::Veto, "owner").is(200);
    path.send(&custodian, Action::Suspend, "supervisor 0").is(200);
    world.jump(-400 * DAY as i64);
    confirm(&custodian);
    world.advance(1);
    path.send(&custodian, Action::Resume, "supervisor 0").is(200);
    path.claim(&custodian, &before).refused(409, "voided");
    path.claim_attested(&custodian).is(200);
    custodian.audit();
}

#[test]
fn setting_the_clock_back_and_confirming_it_undoes_no_veto() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let before = [path.attest(0)];
    world.advance(10);
    path.send(&custodian, Action::Veto, "owner").is(200);
    for seconds in [-2000, 100, 1900] {
        world.jump(seconds);
        confirm(&custodian);
        path.send(&custodian, Action::Suspend, "supervisor 0").is(200);
    }
    world.advance(1);
    path.send(&custodian, Action::Resume, "supervisor 0").is(200);
    path.claim(&custodian, &before).refused(409, "voided");
    custodian.audit();
}

#[test]
fn the_auditor_follows_a_doubt_that_began_in_a_restore() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    custodian.stop();
    world.advance(8 * DAY);
    custodian.unlock("restore").ok();
    custodian.start();
    world.advance(400);
    world.jump(400 * DAY as i64);
    path.send(&custodian, Action::Veto, "owner").is(200);
    world.jump(-400 * DAY as i64);
    confirm(&custodian);
    world.advance(1);
    path.claim_attested(&custodian).is(200);
    assert_eq!(custodian.entries("event=clock-doubted").len(), 1);
    custodian.audit();
}

#[test]
fn a_restore_under_a_clock_that_is_behind_revives_no_attestation() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    custodian.run("backup --out archive --key-out archive.key").ok();
    world.advance(7200);
    let vetoed = [path.attest(0)];
    world.advance(1800);
    path.send(&custodian, Action::Veto, "owner").is(200);
    custodian.stop();

    // Later than the backup, so the archive cannot tell; after a total loss, only the export can.
    world.jump(-5400);
    custodian.unlock("restore archive").fails("--clock-was-ahead");
    custodian.start();
    custodian.audit();
    custodian.stop();
    custodian.database.destroy(&world);
    custodian.unlock("restore archive").fails("but the custodian last ran at");
    world.remove("a");
    let restore = "restore archive --key-file archive.key --replay a.jsonl";
    custodian.unlock(restore).fails("nothing was changed");
    assert!(!world.exists("a/keyring"));

    world.jump(5400);
    custodian.unlock(restore).ok();
    custodian.start();
    world.advance(301);
    path.claim(&custodian, &vetoed).refused(409, "voided");
    path.claim_attested(&custodian).is(200);
}

#[test]
fn a_restore_under_a_clock_that_was_ahead_is_mended_by_another() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    custodian.stop();
    world.jump(400 * DAY as i64);
    custodian.unlock("restore").ok();
    world.jump(-400 * DAY as i64);
    custodian.unlock("restore").fails("--clock-was-ahead");
    custodian.unlock("restore --clock-was-ahead").ok();
    custodian.start();
    world.advance(301);
    path.claim_attested(&custodian).is(200);
    custodian.audit();
}

#[test]
fn a_fast_clock_that_was_set_right_does_not_shut_a_row_that_is_rebuilt_later() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    for seconds in [400 * DAY as i64, -400 * DAY as i64] {
        world.jump(seconds);
        confirm(&custodian);
    }
    custodian.stop();
    custodian.sql("UPDATE paths SET state = '{}'");
    custodian.unlock("restore").ok().says("1 path rebuilt");
    custodian.start();
    world.advance(301);
    path.claim_attested(&custodian).is(200);
    custodian.audit();
}

#[test]
fn a_row_that_is_rebuilt_after_a_fast_clock_keeps_its_veto_and_suspension() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    custodian.stop();
    world.jump(6 * DAY as i64);
    custodian.start();
    path.send(&custodian, Action::Veto, "owner").is(200);
    path.send(&custodian, Action::Suspend, "supervisor 0").is(200);
    custodian.stop();
    custodian.sql("UPDATE paths SET state = '{}'");
    world.jump(-6 * DAY as i64);
    custodian.unlock("restore --clock-was-ahead").ok().says("may take no attestation");
    custodian.start();
    confirm(&custodian);
    world.advance(3600);
    path.send(&custodian, Action::Resume, "supervisor 0").refused(409, "voided");

    world.advance(6 * DAY - 3300);
    let early = [path.attest(0)];
    world.advance(1);
    path.send(&custodian, Action::Resume, "supervisor 0").is(200);
    path.claim(&custodian, &early).refused(409, "voided");
    path.claim_attested(&custodian).is(200);
    custodian.audit();
}

#[test]
fn a_clock_that_was_days_fast_without_doubt_keeps_no_fresh_claim_out() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    world.advance(2 * DAY);
    custodian.stop();
    world.jump(6 * DAY as i64);
    custodian.start();
    path.claim_attested(&custodian).is(200);
    world.jump(-6 * DAY as i64);
    confirm(&custodian);
    path.claim_attested(&custodian).is(200);
}
