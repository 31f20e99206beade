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
    for (attempts, pause) in [(1, 2), (2, 4), (3, 8)] {
        assert!((pause / 2..=pause).contains(&custodian.pause_after_try(attempts)));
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

/// A receiver that answers with whatever status the test has stored.
fn fickle_receiver(world: &World, first: u64) -> (Server, Arc<AtomicU64>) {
    let status = Arc::new(AtomicU64::new(first));
    let shared = status.clone();
    let respond = move |_: &_| Some((shared.load(Ordering::SeqCst) as u16, String::new()));
    (Server::https(world, respond), status)
}

/// Gives the senders a few of their rounds in which to send what they should not.
fn let_senders_look() {
    std::thread::sleep(std::time::Duration::from_millis(750));
}

#[test]
fn webhooks_that_failed_together_do_not_come_back_together() {
    let world = World::new();
    let (receiver, _) = fickle_receiver(&world, 500);
    let custodian = custodian(&world, &receiver);
    for _ in 0..8 {
        custodian.enrolled(|_| ());
    }
    for attempts in 1..=4 {
        world.advance(if attempts == 1 { 0 } else { 16 });
        let is_put_off = |notice: &Value| {
            notice["attempts"] == attempts && notice["next_try"].as_u64() < Some(world.now() + 17)
        };
        eventually("each has failed again", || custodian.notices().iter().all(is_put_off));
    }
    let notices = custodian.notices();
    assert!(notices.iter().any(|notice| notice["next_try"] != notices[0]["next_try"]));
}

#[test]
fn a_receiver_that_asks_for_a_pause_is_sent_nothing_until_it_is_over() {
    for (status, is_date) in [(503, true), (429, false)] {
        let world = World::new();
        let end = jiff::Timestamp::from_second(world.now() as i64 + 300).unwrap();
        let date = end.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string();
        let retry_after = if is_date { date } else { "300".into() };
        let (receiver, answer) = fickle_receiver(&world, status);
        receiver.add_header(&format!("Retry-After: {retry_after}"));
        let custodian = custodian(&world, &receiver);
        assert_eq!(custodian.pause_after_try(1), 300);
        answer.store(204, Ordering::SeqCst);
        custodian.enrolled(|_| ());
        world.advance(299);
        let_senders_look();
        assert_eq!(receiver.requests().len(), 1);
        world.advance(1);
        eventually("both are delivered", || custodian.notices().is_empty());
    }
}

#[test]
fn a_receiver_that_is_gone_is_sent_nothing_more_and_nothing_is_lost() {
    let world = World::new();
    let (receiver, answer) = fickle_receiver(&world, 410);
    let custodian = custodian(&world, &receiver);
    custodian.pause_after_try(1);
    custodian.enrolled(|_| ());
    world.advance(DAY);
    let_senders_look();
    assert_eq!(receiver.requests().len(), 1);
    custodian.run("admin notices").ok().says("410 Gone, so no webhook is sent until");
    // The firm's alert goes by this.
    assert_eq!(custodian.health()["ledger"]["outbox_age"], DAY);

    answer.store(204, Ordering::SeqCst);
    custodian.run("admin notices --retry").ok();
    eventually("all are delivered", || custodian.notices().is_empty());
    assert_eq!(bodies(&receiver, "enrolled").len(), 1);
}
