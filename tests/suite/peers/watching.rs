//! What a firm keeps of its peers, and what a peer cannot do to it.

use ctdap::protocol::json::canonical;
use ctdap::protocol::primitives::tag;
use serde_json::{Value, json};

use super::firms::{
    StandIn, health_of, in_some_round, kept_by, made_up_checkpoint, metric, pair, put_card,
    until_metric, until_seen,
};
use crate::support::{World, eventually, key};

const CHECKPOINT: &str = "/v1/log/checkpoint";
const CONSISTENCY: &str = "/v1/log/consistency";

#[test]
fn a_firm_follows_its_peers_log_and_tls_keys_and_keeps_them_across_a_restart() {
    let world = World::new();
    let (mut a, mut b) = pair(&world);
    a.enrolled(|_| {});
    a.stop();
    a.unlock("rotate tls").ok();
    a.unlock("rotate tls").ok();
    a.start();
    until_seen(&a, &b);
    let kept = kept_by(&b, a.identity);
    in_some_round(&world, "all is well", || health_of(&b, a.identity)["problem"].is_null());
    assert_eq!(metric(&b, "ctdap_peer_contradictions_total"), 0);
    until_metric(&a, "ctdap_unwitnessed", 0);

    a.stop();
    b.kill();
    b.credential = "--sealed".into();
    b.start();
    assert_eq!(kept_by(&b, a.identity), kept);
    assert_eq!(b.get("/v1/peers").headers["access-control-allow-origin"], "*");
    until_metric(&b, "ctdap_peers_failing", 1);
    let health = || b.run("admin health").ok().out;
    in_some_round(&world, "it says why", || health().contains("cannot be reached"));
}

#[test]
fn a_card_that_is_put_is_kept_if_it_is_newer_and_a_disowned_one_for_good() {
    let world = World::new();
    let peer = StandIn::new(&world, "b");
    let identity = peer.card.identity;
    let mut firm = world.custodian_with("a", "--peer b.card");
    let newer = peer.signed(|card| card.issued += 10);
    let mut padded = newer.clone();
    padded["unsigned"] = "anyone can add this".into();
    assert_eq!(put_card(&firm, identity, &padded).is(200).body, newer);
    assert_eq!(put_card(&firm, identity, &peer.signed(|_| {})).is(200).body, newer);

    let mut forged = newer.clone();
    forged["card"]["issued"] = (world.now() + 99).into();
    let own = world.json("a/card.json");
    put_card(&firm, identity, &forged).refused(403, "bad-signature");
    put_card(&firm, identity, &own).refused(403, "bad-signature");
    put_card(&firm, firm.identity, &own).refused(404, "not-found");
    put_card(&firm, identity, &json!({})).refused(400, "malformed");
    let url = format!("{}/v1/peers/{}", firm.url, "0".repeat(64));
    let preflight = firm.request("OPTIONS", &url, &[], String::new()).is(204);
    assert_eq!(preflight.headers["access-control-allow-methods"], "PUT");

    let disowned = peer.signed(|card| card.disowned = true);
    assert_eq!(put_card(&firm, identity, &disowned).is(200).body, disowned);
    // On PostgreSQL a second daemon has it too, and else one that is started again.
    if firm.database.url().is_none() {
        firm.kill();
    }
    let other = firm.twin();
    let thiefs = peer.signed(|card| card.issued += 1000);
    peer.says("/v1/card", &thiefs);
    assert_eq!(put_card(&other, identity, &thiefs).is(200).body, disowned);
    peer.until_watched(&world);
    assert_eq!(kept_by(&other, identity)["card"], disowned);

    if firm.process.is_some() {
        let later = peer.signed(|card| (card.issued, card.disowned) = (card.issued + 1, true));
        put_card(&other, identity, &later).is(200);
        in_some_round(&world, "both have it", || kept_by(&firm, identity)["card"] == later);
    }
}

#[test]
fn a_firm_shows_what_it_has_kept_even_to_an_address_that_is_rate_limited() {
    let world = World::new();
    let peer = StandIn::new(&world, "b");
    let firm = world.custodian_with("a", "--peer b.card --refusals-per-minute 1");
    peer.until_kept_by(&firm);

    // Behind a balancer that names no clients, a peer shares its address with every customer.
    let unknown = world.new_path(|_| ());
    eventually("the address is limited", || unknown.status(&firm).code() == "rate-limited");
    assert!(kept_by(&firm, peer.card.identity)["checkpoint"].is_string());
}

#[test]
fn a_peer_that_contradicts_itself_raises_an_alert_and_its_checkpoint_stays() {
    let world = World::new();
    let peer = StandIn::new(&world, "b");
    let identity = peer.card.identity;
    let firm = world.custodian_with("a", "--peer b.card");
    peer.until_kept_by(&firm);
    let first = made_up_checkpoint(&peer.key, 2, 5);
    peer.says(CONSISTENCY, json!({"proof": []}));

    let earlier_generation = (1, 9);
    let shorter = (2, 4);
    let forked = (2, 6);
    for (count, (generation, size)) in (1..).zip([earlier_generation, shorter, forked]) {
        peer.says(CHECKPOINT, made_up_checkpoint(&peer.key, generation, size));
        until_metric(&firm, "ctdap_peers_contradicting", 1);
        peer.until_watched(&world);
        assert_eq!(metric(&firm, "ctdap_peer_contradictions_total"), count);
        assert_eq!(kept_by(&firm, identity)["checkpoint"], first);

        peer.says(CHECKPOINT, &first);
        until_metric(&firm, "ctdap_peers_contradicting", 0);
    }
    assert_eq!(firm.log().matches("a peer contradicts itself").count(), 3);
    firm.get("/readyz").is(200);
}

#[test]
fn no_proof_and_a_proof_from_after_a_restore_are_no_contradiction() {
    let world = World::new();
    let peer = StandIn::new(&world, "b");
    let firm = world.custodian_with("a", "--peer b.card");
    peer.until_kept_by(&firm);
    let longer = made_up_checkpoint(&peer.key, 2, 6);
    let restored = made_up_checkpoint(&peer.key, 3, 8);

    let refusal = json!({"title": "", "status": 400, "code": "malformed", "detail": "too long"});
    peer.replies_in_turn(CONSISTENCY, vec![(400, refusal.to_string())]);
    peer.says(CHECKPOINT, &longer);
    peer.until_watched(&world);
    until_metric(&firm, "ctdap_peers_failing", 1);

    // First a round that asks for no proof, so that none is under way when the replies change.
    peer.says(CHECKPOINT, made_up_checkpoint(&peer.key, 2, 5));
    peer.until_watched(&world);
    peer.says(CONSISTENCY, json!({"proof": []}));
    peer.replies_in_turn(CHECKPOINT, vec![(200, longer), (200, restored.clone())]);
    let kept = || kept_by(&firm, peer.card.identity)["checkpoint"].clone();
    in_some_round(&world, "the new generation is kept", || kept() == restored);
    assert_eq!(metric(&firm, "ctdap_peer_contradictions_total"), 0);
}

#[test]
fn peers_that_hang_flood_or_lie_stop_no_daemon_and_stall_no_other_peer() {
    let world = World::new();
    let sound = StandIn::new(&world, "sound");
    let hung = StandIn::silent(&world, "hung");

    let huge = StandIn::new(&world, "huge");
    let long_card = huge.signed(|card| (card.issued, card.name) = (1 << 40, "n".repeat(9000)));
    huge.says("/v1/card", &long_card);
    huge.says("/v1/peers", "[".repeat(5 << 20));

    let deep = StandIn::new(&world, "deep");
    let mut fields = deep.signed(|card| card.issued += 1)["card"].clone();
    fields["nested"] = (0..124).fold(Value::Null, |inner, _| json!([inner]));
    let signature = deep.key.sign(&[tag("card"), canonical(&fields).into_bytes()].concat());
    deep.says("/v1/card", json!({"card": fields, "signature": signature}));

    let liar = StandIn::new(&world, "liar");
    let refusal = json!({"title": "", "status": 403, "code": "x", "detail": "\u{1b}[2J\nforged"});
    liar.replies_in_turn(CHECKPOINT, vec![(403, refusal.to_string())]);

    let flags = ["hung", "huge", "deep", "liar", "sound"].map(|name| format!("--peer {name}.card"));
    let firm = world.custodian_with("a", &flags.join(" "));
    let not_ours = made_up_checkpoint(&key("liar"), 9, 9);
    let claim = json!({"card": world.json("a/card.json"), "checkpoint": not_ours});
    liar.says("/v1/peers", json!({"peers": [claim]}));
    let restored = made_up_checkpoint(&sound.key, 3, 1);
    sound.says(CHECKPOINT, &restored);
    for peer in [&sound, &huge, &deep, &liar] {
        peer.until_watched(&world);
    }

    firm.enrolled(|_| {}).status(&firm).in_state("dormant");
    let is_followed = || kept_by(&firm, sound.card.identity)["checkpoint"] == restored;
    in_some_round(&world, "the sound peer is followed", is_followed);
    assert_eq!(kept_by(&firm, hung.card.identity), json!({"card": hung.signed(|_| {})}));
    for peer in [&huge, &deep] {
        assert_eq!(kept_by(&firm, peer.card.identity)["card"], peer.signed(|_| {}));
    }
    put_card(&firm, huge.card.identity, &long_card).refused(413, "too-large");
    let mut health = String::new();
    in_some_round(&world, "the liar is quoted", || {
        health = firm.run("admin health").ok().out;
        health.contains("forged")
    });
    for said in [firm.log(), health] {
        assert!(!said.contains('\u{1b}') && !said.contains("\nforged"));
    }
}
