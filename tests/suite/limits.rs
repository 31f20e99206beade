//! Floods, and idle and slow connections, on loopback and bounded.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use ctdap::client::tls::{PinVerifier, pinned};
use ctdap::protocol::Action;
use serde_json::{Value, json};
use sqlx::Connection;

use crate::support::{Custodian, World, eventually};

fn connect(custodian: &Custodian) -> TcpStream {
    TcpStream::connect(&custodian.url["https://".len()..]).unwrap()
}

fn send(custodian: &Custodian, bytes: &[u8]) -> impl Read + use<> {
    let pin =
        custodian.world.json("a/card.json")["card"]["pins"][0].as_str().unwrap().parse().unwrap();
    let tls = rustls::ClientConnection::new(
        Arc::new(pinned(Arc::new(PinVerifier::new(vec![pin])))),
        "localhost".try_into().unwrap(),
    );
    let mut stream = rustls::StreamOwned::new(tls.unwrap(), connect(custodian));
    let _ = stream.write_all(bytes).and_then(|()| stream.flush());
    stream
}

fn until_closed(mut stream: impl Read) -> String {
    let mut bytes = Vec::new();
    let _ = stream.read_to_end(&mut bytes);
    String::from_utf8_lossy(&bytes).into()
}

#[test]
fn a_flood_of_refusals_is_limited_and_does_not_keep_a_veto_out() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    for _ in 0..1000 {
        custodian.get("/nothing").is(404);
    }
    assert_eq!(
        path.claim_attested(&custodian).refused(429, "rate-limited").headers["retry-after"],
        "60"
    );
    path.send(&custodian, Action::Veto, "stranger").refused(429, "rate-limited");
    path.send(&custodian, Action::CheckIn, "stranger").refused(429, "rate-limited");
    path.send(&custodian, Action::CheckIn, "owner").is(200);
    custodian.post(&path.route("veto"), &json!("x".repeat(70_000))).refused(413, "too-large");
    for (action, role) in
        [(Action::Veto, "guardian 0"), (Action::Suspend, "supervisor 0"), (Action::Revoke, "owner")]
    {
        path.send(&custodian, action, role).is(200);
    }
    custodian.get("/readyz").is(200);
    world.advance(60);
    path.status(&custodian).is(200);
}

#[test]
fn every_429_and_503_says_when_to_try_again() {
    let world = World::new();
    let custodian = world.custodian_with("a", "--refusals-per-minute 1");
    let path = custodian.enrolled(|_| ());
    let link = format!("/veto/{}/{}", path.id, "0".repeat(32));
    custodian.get("/nothing").is(404);
    world.advance(45);
    for route in ["/v1/card", &link] {
        assert_eq!(custodian.get(route).is(429).headers["retry-after"], "15");
    }
    // The limit does not hide that a good veto failed by the custodian's fault.
    custodian.run("admin seal").ok();
    assert_eq!(path.send(&custodian, Action::Veto, "owner").is(503).headers["retry-after"], "2");
    for route in ["/readyz", &link] {
        assert_eq!(custodian.get(route).is(503).headers["retry-after"], "2");
    }
}

#[test]
fn idle_and_slow_connections_do_not_keep_a_veto_out() {
    let mut custodian =
        World::new().custodian_with("a", "--max-connections 16 --client-timeout 1h");
    let path = custodian.enrolled(|_| ());
    let slow = format!(
        "POST {} HTTP/1.1\r\nhost: x\r\ncontent-length: 60000\r\n\r\n{{",
        path.route("veto")
    );
    let _held: Vec<_> = (0..30)
        .map(|_| {
            (connect(&custodian), send(&custodian, b"POST /v1/"), send(&custodian, slow.as_bytes()))
        })
        .collect();
    custodian.follow_card();
    path.send(&custodian, Action::Veto, "owner").is(200);
    let metrics = custodian.admin("GET", "/metrics", Value::Null).text;
    let evicted: u64 = metrics
        .lines()
        .find_map(|line| line.strip_prefix("ctdap_connections_evicted_total "))
        .unwrap()
        .parse()
        .unwrap();
    assert!(evicted >= 90 - 16, "only {evicted} were closed");
}

#[test]
fn a_handshake_a_head_and_a_body_each_have_their_limits() {
    let custodian = World::new().custodian_with("a", "--client-timeout 2s");
    let silent = connect(&custodian);
    let headless = send(&custodian, b"GET /healthz HTTP/1.1\r\n");
    let bodiless =
        send(&custodian, b"PUT /v1/paths/00 HTTP/1.1\r\nhost: x\r\ncontent-length: 9\r\n\r\n");
    assert_eq!(until_closed(silent), "");
    assert!(
        !until_closed(headless).contains("200")
            && until_closed(bodiless).contains("did not arrive in time")
    );
    let long = format!("GET /healthz HTTP/1.1\r\nx: {}\r\n\r\n", "x".repeat(40_000));
    assert!(!until_closed(send(&custodian, long.as_bytes())).contains("200 OK"));
    let chunked = format!(
        "PUT /v1/paths/00 HTTP/1.1\r\nhost: x\r\ntransfer-encoding: chunked\r\n\
         connection: close\r\n\r\n10001\r\n{}\r\n0\r\n\r\n",
        "x".repeat(65_537)
    );
    assert!(until_closed(send(&custodian, chunked.as_bytes())).contains("too-large"));
}

#[test]
fn a_locked_ledger_is_named_and_stops_served_time_until_it_is_free() {
    let world = World::new();
    let custodian = world.sqlite_custodian("a");
    let path = custodian.enrolled(|condition| condition.wait = 100);
    path.claim_attested(&custodian).is(202);
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mut intruder = runtime
        .block_on(sqlx::SqliteConnection::connect(&format!(
            "sqlite:{}",
            world.path("a/ledger.db").display()
        )))
        .unwrap();
    runtime.block_on(sqlx::raw_sql("BEGIN IMMEDIATE").execute(&mut intruder)).unwrap();
    path.send(&custodian, Action::Veto, "owner").refused(503, "unavailable");
    eventually("it says why", || custodian.get("/readyz").text.contains("database is locked"));
    world.advance(100);
    runtime.block_on(intruder.close()).unwrap();
    eventually("it recovers", || custodian.get("/readyz").status == 200);
    assert_eq!(path.claim(&custodian, &[]).is(202).body["ready_in"], 100);
}
