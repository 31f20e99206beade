//! The pinned client.

use serde_json::{Value, json};

use crate::support::{DAY, Family, Server, eventually};

#[test]
fn a_wrong_pin_stops_the_client_before_it_sends_a_byte_of_the_request() {
    let family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    // The impostor even has the real card, which does not list its pin.
    let card = family.read("a/card.json");
    let impostor = Server::https(&family, move |_| Some((200, card.clone())));
    let moved = format!("--moved a={}", impostor.url);
    family.activate("heir", &moved).fails("unknown TLS pin").says("nothing was sent");
    family.owner(&format!("revoke {moved}"), "heir").fails("unknown TLS pin");
    family.plan("second", "", &[(1, "a")]);
    family
        .run(&format!(
            "path add second.toml --wallet wallet --credential-file owner.words \
             --credential-out w {moved}"
        ))
        .fails("unknown TLS pin");

    assert_eq!(impostor.requests().len(), 3);
    for request in impostor.requests() {
        assert_eq!(
            (request.method.as_str(), request.path.as_str(), request.body.as_str()),
            ("GET", "/v1/card", "")
        );
        assert!(!request.headers.contains_key("authorization"));
    }
}

#[test]
fn a_new_tls_key_is_followed_through_the_card_and_a_stolen_old_one_is_not() {
    let family = Family::new(1);
    let key = family.add("heir", "", &[(1, "a")]);
    let custodian = &family.custodians[0];
    family.copy("a/tls", "stolen");
    let old_card = family.read("a/card.json");
    for _ in 0..2 {
        let pins = custodian.run("rotate tls --json").ok().json()["pins"].clone();
        eventually("the daemon signs a new card", || {
            family.json("a/card.json")["card"]["pins"] == pins
        });
    }
    assert_eq!(family.activate("heir", "").field("public_key"), key);

    let thief = Server::https_with(&family, "stolen/cert.pem", "stolen/key.pem", move |_| {
        Some((200, old_card.clone()))
    });
    let moved = format!("--moved a={}", thief.url);
    family.activate("heir", &moved).fails("older than one seen before");
    family.advance(91 * DAY);
    family.activate("heir", &moved).fails("has lapsed");
    assert!(thief.requests().iter().all(|request| request.path == "/v1/card"));
    eventually("the card is signed again", || {
        family.json("a/card.json")["card"]["valid_until"].as_u64() > Some(family.now())
    });
    family.activate("heir", "").ok();
}

#[test]
fn a_custodian_that_moved_is_found_by_a_flag() {
    let mut family = Family::new(1);
    let key = family.add("heir", "", &[(1, "a")]);
    family.custodians[0].stop();
    let moved = family.custodians[0].twin();
    family.activate("heir", "").fails("cannot be reached");
    family
        .activate("heir", &format!("--moved b={}", moved.url))
        .fails("0 of this path's custodians");
    assert_eq!(
        family.activate("heir", &format!("--moved a={}", moved.url)).field("public_key"),
        key
    );
}

#[test]
fn a_custodian_that_rewrites_its_log_is_caught() {
    let mut family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    let world = family.world.clone();
    let custodian = &mut family.custodians[0];
    custodian.stop();
    custodian.database.save(&world, "then");
    world.copy("a/keyring", "keyring-then");
    custodian.start();
    family.owner("veto", "heir").ok();

    let custodian = &mut family.custodians[0];
    custodian.stop();
    custodian.database.put_back(&world, "then");
    world.copy("keyring-then", "a/keyring");
    custodian.start();
    for _ in 0..3 {
        family.owner("status", "heir").fails("is not to be trusted: its log");
        family.custodians[0].enrolled(|_| ());
    }
    family.run("path check --wallet wallet").fails("ACT:");
    // The share proves itself, so the heir is warned and not locked out.
    family.activate("heir", "").ok().says("its log contradicts");
}

#[test]
fn a_reply_with_a_receipt_for_something_else_is_not_believed() {
    let family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    let enrolled =
        family.owner("status --json", "heir").ok().json()["holders"][0]["receipt"].clone();
    let reply = json!({"state": "revoked", "releases": 0, "receipt": enrolled}).to_string();
    let liar = Server::https_with(&family, "a/tls/cert.pem", "a/tls/key.pem", move |_| {
        Some((200, reply.clone()))
    });
    let moved = format!("--moved a={}", liar.url);
    family
        .owner(&format!("revoke {moved}"), "heir")
        .fails("another kind of event")
        .says("may still open");
    family.owner(&format!("status {moved}"), "heir").fails("no receipt for that");
}

/// How many requests for this action the family's first custodian has answered with 503.
fn times_put_off(family: &Family, action: &str) -> u64 {
    let metrics = family.custodians[0].admin("GET", "/metrics", Value::Null).text;
    let series = format!("ctdap_requests_total{{route=\"{action}\",code=\"unavailable\"}} ");
    let count = metrics.lines().find_map(|line| line.strip_prefix(&series));
    count.map_or(0, |count| count.parse().unwrap())
}

#[test]
fn a_protective_request_outlasts_a_short_outage_and_no_other_is_repeated() {
    let family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    let custodian = &family.custodians[0];
    for action in ["veto", "check-in", "revoke"] {
        custodian.run("admin seal").ok();
        std::thread::scope(|scope| {
            scope.spawn(|| family.owner(&format!("{action} --timeout 60s"), "heir").ok());
            eventually("it is put off", || times_put_off(&family, action) > 0);
            custodian.run("admin unseal --file a.shares/share-1.txt").ok();
        });
    }
    custodian.run("admin seal").ok();
    family.owner("status", "heir").fails("sealed");
    assert_eq!(times_put_off(&family, "status"), 1);
}

#[test]
fn repeating_ends_after_four_times_or_at_a_wait_that_does_not_fit() {
    let family = Family::new(1);
    family.add("heir", "", &[(1, "a")]);
    let refusal = json!({"title": "", "status": 429, "code": "rate-limited", "detail": "busy"});
    let busy = Server::https_with(&family, "a/tls/cert.pem", "a/tls/key.pem", move |_| {
        Some((429, refusal.to_string()))
    });
    family.owner(&format!("veto --timeout 1h --moved a={}", busy.url), "heir").fails("busy");
    let requests = busy.requests();
    assert_eq!(requests.len(), 5);
    assert!(requests.iter().all(|request| request.body == requests[0].body));

    // This custodian asks for a minute, since it refuses the veto and its sender is over the limit.
    let mut custodian = family.world.custodian_with("b", "--refusals-per-minute 1");
    family.add("other", "", &[(1, "b")]);
    family.owner("revoke", "other").ok();
    custodian.flags += " --log-level debug";
    custodian.restart();
    custodian.get("/nothing").is(404);
    family.owner("veto --timeout 50s", "other").fails("rate-limited");
    assert_eq!(custodian.log().matches("route=\"veto\"").count(), 1, "{}", custodian.log());
}

#[test]
fn retry_after_is_read_as_seconds_or_as_a_date() {
    let read = |text: &str| {
        let header = (reqwest::header::RETRY_AFTER, text.parse().unwrap());
        ctdap::client::retry::retry_after(&[header].into_iter().collect())
            .map(|wait| wait.as_secs())
    };
    assert_eq!(read("120"), Some(120));
    assert_eq!(read("Fri, 31 Dec 1999 23:59:59 GMT"), Some(0));
    assert!(read("Fri, 01 Jan 2100 00:00:00 GMT") > Some(DAY));
    assert_eq!([read("-1"), read("soon"), read("")], [None; 3]);
}
