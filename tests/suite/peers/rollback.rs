//! A whole machine that is put back, keyring and all, and the peer that notices.

use ctdap::protocol::Action;
use ctdap::protocol::card::Card;
use serde_json::{Value, json};

use super::firms::{
    StandIn, UNWITNESSED, card_of, identity_key, in_some_round, made_up_checkpoint, metric, pair,
    put_back_snapshot, put_card, refuses_once_put_back, take_snapshot, until_asked_twice,
    until_metric, until_seen,
};
use crate::support::{DAY, World, eventually};

const REMEDY: &str = "ctdap restore --replay EXPORT";

#[test]
fn a_machine_that_was_put_back_serves_no_revoked_share_and_is_restored_above_its_peers() {
    let world = World::new();
    let (mut a, b) = pair(&world);
    let revoked = a.enrolled(|_| {});
    let live = a.enrolled(|_| {});
    take_snapshot(&mut a);
    revoked.send(&a, Action::Revoke, "owner").is(200);
    a.stop();
    a.unlock("restore").ok();
    a.flags += " --closes 2040-12-31";
    a.start();
    a.unlock("audit export --out later.jsonl").ok();
    until_seen(&a, &b);
    let last_card = card_of(&a);

    a.flags = "--peer b.card".into();
    refuses_once_put_back(&mut a, REMEDY);
    a.flags.clear();
    a.refuses_to_start(REMEDY);
    // The mark outlives the disk that it was written to.
    a.run("mirrors --keyring a/keyring --keyring new-disk").ok();
    world.remove("a/keyring");
    a.run("mirrors --forget-missing").ok();
    a.run("doctor").fails(REMEDY);
    a.back_up("behind").fails("Keep the older backups");
    a.unlock("audit export --out behind.jsonl").fails("do NOT replay it");

    let restored = a.unlock("restore --json").ok();
    let report = restored.says("are unknown").says("ctdap restore --replay").json();
    assert_eq!((&report["generation"], &report["uncertain"]), (&json!(3), &json!(2)));
    a.unlock("restore --replay later.jsonl").ok().never_says("a peer saw");
    a.flags = "--peer b.card".into();
    a.start();
    revoked.status(&a).in_state("revoked");
    assert!(live.send(&a, Action::Veto, "owner").is(200).entry(&a).uncertain);
    assert!(card_of(&a).issued > last_card.issued);
    assert_eq!(card_of(&a).closes, last_card.closes);
    until_seen(&a, &b);
    until_asked_twice(&b);
    a.get("/readyz").is(200);
    a.run("doctor").ok().says("the firm closes at 2040-12-31");
    a.audit();
}

#[test]
fn a_rollback_that_began_unseen_stops_every_daemon_once_a_peer_answers() {
    let world = World::new();
    let (mut a, mut b) = pair(&world);
    let path = a.enrolled(|_| {});
    take_snapshot(&mut a);
    path.send(&a, Action::Revoke, "owner").is(200);
    until_seen(&a, &b);
    b.stop();

    put_back_snapshot(&mut a);
    a.start();
    assert!(a.log().contains(UNWITNESSED));
    assert_eq!(metric(&a, "ctdap_unwitnessed"), 1);
    // The log outgrows the one that the peer saw, so only its hashes give it away.
    for _ in 0..4 {
        a.enrolled(|_| {});
    }
    a.flags.clear();
    let without_peers = a.database.url().map(|_| a.twin());

    b.start();
    in_some_round(&world, "it stops", || a.get("/readyz").text.contains(REMEDY));
    for daemon in without_peers.iter().chain([&a]) {
        path.claim(daemon, &[path.attest(0)]).refused(503, "unavailable");
    }
    a.admin("POST", "announce", Value::Null).refused(503, "unavailable");

    drop(without_peers);
    a.stop();
    a.unlock("restore").ok().says("as generation 2").says("a peer saw generation 1");
    a.start();
    a.audit();
}

#[test]
fn an_operator_who_unseals_a_machine_that_was_put_back_is_told_the_remedy() {
    let world = World::new();
    let (mut a, b) = pair(&world);
    take_snapshot(&mut a);
    a.enrolled(|_| {});
    until_seen(&a, &b);
    a.credential = "--sealed".into();
    eventually("the peer answers in time", || {
        put_back_snapshot(&mut a);
        a.start();
        let logged_before = a.log().len();
        let unsealing = a.run("admin unseal --file a.shares/share-1.txt");
        let was_too_slow = a.log()[logged_before..].contains(UNWITNESSED);
        if !was_too_slow {
            unsealing.fails(REMEDY);
        }
        !was_too_slow
    });
    assert_eq!(a.health()["sealed"], true);
}

#[test]
fn an_ordinary_restore_and_a_second_daemon_raise_no_alarm_and_keep_the_counts() {
    let world = World::new();
    let (mut a, b) = pair(&world);
    a.enrolled(|_| {});
    take_snapshot(&mut a);
    a.enrolled(|_| {});
    until_seen(&a, &b);
    a.stop();

    // The keyring is live, and knows all that the peer does.
    a.database.put_back(&world, "snapshot");
    a.refuses_to_start("the ledger was rolled back");
    let report = a.unlock("restore --json").ok().never_says("are unknown").json();
    assert_eq!(report["uncertain"], 0);

    a.start();
    let twin = a.database.url().map(|_| a.twin());
    world.advance(400);
    for _ in 0..3 {
        twin.as_ref().unwrap_or(&a).admin("POST", "tokens", json!({"name": "more"})).is(201);
        until_seen(&a, &b);
    }
    until_asked_twice(&b);
    a.get("/readyz").is(200);
    assert_eq!(metric(&b, "ctdap_peer_contradictions_total"), 0);
}

#[test]
fn a_peer_that_has_stopped_following_the_log_is_no_witness() {
    let world = World::new();
    let peer = StandIn::new(&world, "b");
    let firm = world.custodian_with("a", "--peer b.card");
    let catch_up = || {
        let checkpoint = firm.get("/v1/log/checkpoint").is(200).text;
        let kept = json!({"card": card_of(&firm), "checkpoint": checkpoint});
        peer.says("/v1/peers", json!({"peers": [kept]}));
        until_metric(&firm, "ctdap_unwitnessed", 0);
    };
    catch_up();

    // It still answers, as one does that cannot find the firm since a move.
    firm.enrolled(|_| {});
    until_metric(&firm, "ctdap_unwitnessed", 1);
    catch_up();
}

#[test]
fn damage_to_its_own_log_is_not_taken_for_a_fork() {
    let world = World::new();
    let peer = StandIn::new(&world, "b");
    let firm = world.custodian_with("a", "--peer b.card");
    let earlier = firm.get("/v1/log/checkpoint").text;
    firm.enrolled(|_| {});
    firm.sql(&format!("UPDATE log SET hashes = {}", firm.blob("07".repeat(128))));

    peer.says("/v1/peers", json!({"peers": [{"card": card_of(&firm), "checkpoint": earlier}]}));
    let has_tried = || firm.log().contains("cannot hold the log against a checkpoint");
    in_some_round(&world, "it has compared them", has_tried);
    peer.until_watched(&world);
    firm.get("/readyz").is(200);
}

#[test]
fn a_firm_that_has_disowned_its_key_is_not_stopped_by_what_a_thief_signs() {
    let world = World::new();
    let peer = StandIn::new(&world, "b");
    let mut firm = world.custodian_with("a", "--peer b.card");
    let path = firm.enrolled(|_| {});
    let forged = made_up_checkpoint(&identity_key(&firm), u64::MAX, u64::MAX);
    peer.says("/v1/peers", json!({"peers": [{"card": card_of(&firm), "checkpoint": forged}]}));
    in_some_round(&world, "it stops", || firm.get("/readyz").status == 503);
    firm.stop();
    firm.unlock("restore").fails("--disowned");

    firm.flags += " --disowned";
    firm.start();
    peer.until_watched(&world);
    path.status(&firm).in_state("dormant");
    firm.stop();
    firm.unlock("restore").ok().says("as generation 2").never_says("a peer saw");
    firm.flags = "--peer b.card".into();
    firm.start();
    firm.get("/readyz").is(200);
}

#[test]
fn a_card_that_was_put_back_is_signed_again_after_the_one_that_clients_have() {
    let world = World::new();
    let (mut a, b) = pair(&world);
    let own = card_of(&a);
    let lost = Card { issued: own.issued + DAY, ..(*own).clone() }.sign(&identity_key(&a));
    a.stop();
    put_card(&b, a.identity, &json!(lost)).is(200);
    a.start();
    in_some_round(&world, "it is signed again", || card_of(&a).issued == lost.issued + 1);
    assert_eq!(metric(&a, "ctdap_peers_disputing_card"), 0);
}
