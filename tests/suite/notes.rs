//! A custodian keeps the note that leads from a path to a newer kit, whatever becomes of the path.

mod storage;

use base64::prelude::{BASE64_STANDARD, Engine};
use ctdap::protocol::note::MAX_NOTE;
use ctdap::protocol::transcript::Draft;
use ctdap::protocol::{Action, Hex};
use serde_json::json;

use crate::support::{Custodian, DAY, HttpResponse, Path, Server, World, eventually, key};

/// Stores `note` with a transcript that has this timestamp.
fn forward_dated(path: &Path, at: &Custodian, note: &[u8], timestamp: u64) -> HttpResponse {
    let draft = Draft { timestamp, ..path.forward_draft(at, note) };
    path.deliver_note(at, &draft.sign(&key("recipient")), note)
}

#[test]
fn a_note_is_taken_and_given_in_every_state_and_is_never_the_last_change() {
    let world = World::new();
    let custodian = world.custodian("a");
    let [dormant, active, suspended, revoked, deleted] =
        [(); 5].map(|()| custodian.enrolled(|_| ()));
    let pending = custodian.enrolled(|condition| condition.wait = DAY);
    let expired = custodian.enrolled(|condition| condition.expires = Some(world.now() + 10));
    pending.claim_attested(&custodian).is(202);
    active.claim_attested(&custodian).is(200);
    suspended.send(&custodian, Action::Suspend, "supervisor 0").is(200);
    revoked.send(&custodian, Action::Revoke, "owner").is(200);
    deleted.send(&custodian, Action::Revoke, "owner").is(200);
    deleted.operate(&custodian, "delete-statement").is(200);
    world.advance(10);

    for (path, state) in [
        (&dormant, "dormant"),
        (&pending, "pending"),
        (&active, "active"),
        (&suspended, "suspended"),
        (&revoked, "revoked"),
        (&deleted, "revoked"),
        (&expired, "revoked"),
    ] {
        let before = path.status(&custodian).in_state(state);
        assert!(before.body.get("note").is_none());
        for note in [&b"to the second kit"[..], b"to the third"] {
            let stored = path.forward(&custodian, note).is(200).in_state(state);
            assert_eq!(stored.entry(&custodian).event, "forwarded");
            assert!(!stored.text.contains(&hex::encode(note)));
            assert_eq!(path.note(&custodian).unwrap(), note);
        }
        assert_eq!(path.status(&custodian).in_state(state).body["receipt"], before.body["receipt"]);
        if state == "revoked" {
            let again = path.send(&custodian, Action::Revoke, "owner").is(200);
            assert_eq!(again.body["receipt"], before.body["receipt"]);
            assert!(again.body.get("note").is_none());
        }
    }
    assert_eq!(custodian.entries("event=revoked").len(), 3);
    custodian.audit();
    assert!(world.read("a.jsonl").starts_with(r#"{"format":"ctdap-export-v2""#));
    custodian.run("admin scrub").ok();
}

#[test]
fn a_note_outlives_a_crash_the_share_and_the_statement() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let note = vec![7; MAX_NOTE];
    path.forward(&custodian, &note).is(200);
    custodian.kill();
    custodian.start();
    path.send(&custodian, Action::Revoke, "owner").is(200);
    path.operate(&custodian, "delete-statement").is(200);
    assert_eq!(path.note(&custodian), Some(note));
}

#[test]
fn only_the_recipient_key_stores_a_note_and_only_the_one_that_it_signed_for() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let draft = || path.forward_draft(&custodian, b"note");
    let send = |draft: Draft, role| path.deliver_note(&custodian, &draft.sign(&key(role)), b"note");
    for role in ["owner", "verifier 0", "guardian 0", "supervisor 0", "stranger"] {
        send(draft(), role).refused(403, "not-permitted");
    }
    let now = world.now();
    for (draft, status, code) in [
        (Draft { custodian: None, ..draft() }, 400, "malformed"),
        (draft().attaching(None), 400, "malformed"),
        (Draft { action: Action::Contact, ..draft() }, 403, "wrong-action"),
        (draft().to(key("stranger").public()), 403, "wrong-custodian"),
        (draft().attaching(Some(Hex([1; 32]))), 403, "wrong-attachment"),
        (Draft { timestamp: now - 301, ..draft() }, 403, "stale"),
        (Draft { timestamp: now + 301, ..draft() }, 403, "stale"),
    ] {
        send(draft, "recipient").refused(status, code);
    }
    world.new_path(|_| ()).forward(&custodian, b"note").refused(404, "unknown-path");
    assert_eq!(path.note(&custodian), None);
}

#[test]
fn a_note_is_replaced_by_no_earlier_one_and_no_transcript_is_good_twice() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    path.send(&custodian, Action::Revoke, "owner").is(200);
    // More than a row keeps the nonces of, and all of one second.
    let signed: Vec<_> =
        (0..7).map(|n| (n, path.forward_draft(&custodian, &[n]).sign(&key("recipient")))).collect();
    for (n, transcript) in &signed {
        path.deliver_note(&custodian, transcript, &[*n]).is(200);
    }
    custodian.restart();
    for (n, transcript) in &signed {
        path.deliver_note(&custodian, transcript, &[*n]).refused(409, "replayed");
    }
    forward_dated(&path, &custodian, b"earlier", world.now() - 1).refused(409, "voided");
    assert_eq!(path.note(&custodian).unwrap(), [6]);

    forward_dated(&path, &custodian, b"later", world.now() + 300).is(200);
    path.forward(&custodian, b"now").refused(409, "voided");
    assert_eq!(path.note(&custodian).unwrap(), b"later");
    custodian.audit();
}

#[test]
fn a_note_that_came_under_a_fast_clock_gives_way_once_the_time_is_confirmed() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let years = 3000 * DAY as i64;
    world.jump(years);
    path.forward(&custodian, b"misdated").is(200);
    world.jump(-years);
    custodian.sync();
    custodian.run("admin confirm-clock --yes").ok();
    path.forward(&custodian, b"right").is(200);
    assert_eq!(path.note(&custodian).unwrap(), b"right");
    custodian.audit();
}

#[test]
fn only_a_forward_may_be_large_and_its_note_has_limits() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    path.forward(&custodian, b"").refused(400, "malformed");
    path.forward(&custodian, &vec![1; MAX_NOTE + 1]).refused(400, "malformed");

    let padded_to = |route: &str, length: usize| {
        let transcript = path.forward_draft(&custodian, &[1]).sign(&key("recipient"));
        let body = json!({"transcript": transcript, "note": "01"}).to_string();
        let body = " ".repeat(length - body.len()) + &body;
        custodian.request("POST", &format!("{}{}", custodian.url, path.route(route)), &[], body)
    };
    padded_to("forward", 256 * 1024).is(200);
    padded_to("forward", 256 * 1024 + 1).refused(413, "too-large");
    padded_to("status", 64 * 1024 + 1).refused(413, "too-large");
}

#[test]
fn notes_use_up_a_budget_of_their_own_and_hold_up_nobody() {
    let world = World::new();
    let custodian = world.custodian_with("a", "--log-budget-kib 64");
    let [path, other] = [(); 2].map(|()| custodian.enrolled(|_| ()));
    // The longest note fits even the least budget, and uses it up.
    path.forward(&custodian, &vec![1; MAX_NOTE]).is(200);
    path.forward(&custodian, b"one more").refused(429, "rate-limited");
    path.claim_attested(&custodian).is(200);
    path.contact(&custodian, "owner@example.org").is(200);
    other.forward(&custodian, b"another path's").is(200);
    world.advance(DAY);
    path.forward(&custodian, b"one more").is(200);
}

#[test]
fn the_firm_is_told_of_a_note_and_is_not_shown_it() {
    let world = World::new();
    let receiver = Server::http(|_| Some((200, String::new())));
    world.write("secret", format!("whsec_{}", BASE64_STANDARD.encode([5; 32])));
    let flags = format!("--webhook-url {} --webhook-secret-file secret", receiver.url);
    let custodian = world.custodian_with("a", &flags);
    let path = custodian.enrolled(|_| ());
    let note = b"a kit that only the heir can read";
    path.forward(&custodian, note).is(200);

    let webhook = || receiver.requests().into_iter().find(|it| it.body.contains("ctdap.forwarded"));
    eventually("the webhook has come", || webhook().is_some());
    let shown = custodian.admin("GET", &format!("paths/{}", path.id), json!(null)).is(200);
    assert_eq!(shown.body["has_note"], true);
    for text in [webhook().unwrap().body, shown.text] {
        assert!(text.contains(&path.id.to_string()) && !text.contains(&hex::encode(note)));
    }
}
