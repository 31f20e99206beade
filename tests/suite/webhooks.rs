//! Signed webhooks from the outbox. E-mail is in the second suite.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use base64::prelude::{BASE64_STANDARD, Engine};
use ctdap::protocol::Action;
use hmac::{KeyInit, Mac};
use serde_json::Value;

use crate::support::{Custodian, DAY, Server, World, eventually};

/// A custodian that sends its webhooks to `receiver`.
pub fn custodian(world: &World, receiver: &Server) -> Custodian {
    world.write("secret", format!("whsec_{}\n", BASE64_STANDARD.encode([5; 32])));
    world.custodian_with(
        "a",
        &format!(
            "--webhook-url {} --webhook-secret-file secret --webhook-ca-file ca.pem",
            receiver.url
        ),
    )
}

/// The webhooks of one `kind` that `receiver` has had.
pub fn bodies(receiver: &Server, kind: &str) -> Vec<Value> {
    let bodies = receiver
        .requests()
        .into_iter()
        .map(|request| serde_json::from_str::<Value>(&request.body).unwrap());
    bodies.filter(|body| body["type"] == format!("ctdap.{kind}")).collect()
}

#[test]
fn the_firm_hears_of_each_event_and_reminder_in_a_signed_webhook() {
    let world = World::new();
    let receiver = Server::https(&world, |_| Some((204, String::new())));
    let custodian = custodian(&world, &receiver);
    let path = custodian.enrolled(|condition| condition.wait = 30 * DAY);
    let claimed = path.claim_attested(&custodian).is(202).receipt().entry;
    for (n, (days, left)) in [(15, 15), (8, 7), (6, 1)].into_iter().enumerate() {
        world.advance(days * DAY);
        eventually("a reminder comes", || bodies(&receiver, "claim-waiting").len() == n + 1);
        assert_eq!(bodies(&receiver, "claim-waiting")[n]["data"]["seconds_left"], left * DAY);
        eventually("it is out of the outbox", || custodian.health()["ledger"]["outbox"] == 0);
    }
    assert_eq!(bodies(&receiver, "claimed")[0]["data"].to_string(), claimed);
    for request in receiver.requests() {
        let signed = format!(
            "{}.{}.{}",
            request.headers["webhook-id"], request.headers["webhook-timestamp"], request.body
        );
        let mac = hmac::Hmac::<sha2::Sha256>::new_from_slice(&[5; 32])
            .unwrap()
            .chain_update(signed)
            .finalize();
        assert_eq!(
            request.headers["webhook-signature"],
            format!("v1,{}", BASE64_STANDARD.encode(mac.into_bytes()))
        );
    }
}

#[test]
fn a_webhook_is_retried_with_backoff_across_restarts() {
    let world = World::new();
    let status = Arc::new(AtomicU64::new(500));
    let shared = status.clone();
    let receiver =
        Server::https(&world, move |_| Some((shared.load(Ordering::SeqCst) as u16, String::new())));
    let mut custodian = custodian(&world, &receiver);
    for pause in [2, 4, 8] {
        eventually("the next try is set", || {
            custodian.sql("SELECT CAST(next_try AS TEXT) FROM outbox")
                == [(world.now() + pause).to_string()]
        });
        custodian.kill();
        world.advance(pause);
        status.store(if pause == 8 { 200 } else { 500 }, Ordering::SeqCst);
        custodian.start();
    }
    eventually("it is delivered", || custodian.health()["ledger"]["outbox"] == 0);
    let ids: Vec<_> = receiver
        .requests()
        .into_iter()
        .map(|request| request.headers["webhook-id"].clone())
        .collect();
    assert_eq!(ids, vec![ids[0].clone(); 4]);
}

#[test]
fn a_hung_receiver_delays_nothing() {
    let world = World::new();
    let receiver = Server::https(&world, |_| None);
    let mut custodian = custodian(&world, &receiver);
    for _ in 0..20 {
        custodian.enrolled(|_| ()).send(&custodian, Action::Veto, "owner").is(200);
    }
    eventually("the sender is stuck", || receiver.requests().len() >= 16);
    custodian.enrolled(|_| ()).claim_attested(&custodian).is(200);
    world.advance(100);
    let metrics = custodian.admin("GET", "/metrics", Value::Null).text;
    assert!(
        metrics.contains("ctdap_outbox_notices 43\n")
            && metrics.contains("ctdap_outbox_age_seconds 100\n"),
        "{metrics}"
    );
    custodian.stop();
}
