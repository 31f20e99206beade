//! The routes of the protocol's section 5, and their refusals.

use ctdap::protocol::card::SignedCard;
use ctdap::protocol::checkpoint::Checkpoint;
use ctdap::protocol::json::Json;
use ctdap::protocol::secret::Share;
use ctdap::protocol::{Action, Hex, merkle};
use serde_json::{Value, json};

use crate::support::{Path, World, key};

#[test]
fn enrolling_again_gives_the_first_receipt_and_nothing_else_may_change() {
    let custodian = World::new().custodian("a");
    let path = custodian.world.new_path(|_| ());
    let body = path.enrolment(&custodian);
    let first = custodian.put(&path.route(""), &custodian.token, &body).is(201).in_state("dormant");
    assert_eq!(first.entry(&custodian).event, "enrolled");
    custodian.enrolled(|_| ());
    assert_eq!(
        custodian.put(&path.route(""), &custodian.token, &body).is(200).receipt(),
        first.receipt()
    );
    assert_eq!(path.enrol(&custodian).is(200).receipt(), first.receipt());

    Path { share: Share::new(&[1; 32]), ..path.clone() }.enrol(&custodian).refused(409, "conflict");
    let mut easier = path.clone();
    easier.condition.collect += 1;
    easier.enrol(&custodian).refused(409, "conflict");
    let mut swapped = path.enrolment(&custodian);
    swapped["share"] = json!(Hex([1; 32]));
    custodian.put(&path.route(""), &custodian.token, &swapped).refused(403, "wrong-attachment");

    let revoked = path.send(&custodian, Action::Revoke, "owner").is(200).in_state("revoked");
    assert_eq!(
        path.send(&custodian, Action::Revoke, "supervisor 0").is(200).receipt(),
        revoked.receipt()
    );
    assert_eq!(path.status(&custodian).in_state("revoked").receipt(), revoked.receipt());
    path.enrol(&custodian).refused(410, "revoked");
    path.send(&custodian, Action::Veto, "owner").refused(410, "revoked");
    path.claim_attested(&custodian).refused(410, "revoked");
}

#[test]
fn a_malformed_enrolment_is_refused_by_its_field_and_never_echoed() {
    let custodian = World::new().custodian("a");
    let path = custodian.world.new_path(|_| ());
    let verifier = key("verifier 0").public();
    let weak = format!("ed25519:01{}", "0".repeat(62));
    let cases = [
        ("/share", json!("secret-looking"), "share"),
        ("/share", Value::Null, "share"),
        ("/extra", json!(1), "extra"),
        ("/condition", json!([]), "condition"),
        ("/condition/moon_phase", json!("full"), "moon_phase"),
        ("/condition/silence", Value::Null, "silence"),
        ("/condition/wait", json!(1.5), "wait"),
        ("/condition/wait", json!(-1), "wait"),
        ("/condition/wait", json!(1u64 << 53), "wait"),
        ("/condition/collect", json!(0), "collect"),
        ("/condition/max_age", json!(90 * 86_400 + 1), "max_age"),
        ("/condition/threshold", json!(0), "threshold"),
        ("/condition/threshold", json!(4), "threshold"),
        ("/condition/verifiers", json!([verifier, verifier]), "verifiers"),
        ("/condition/recipient", json!(weak), "small order"),
        ("/condition/statement", json!(""), "statement"),
        ("/condition/statement", json!("a\u{1b}[2J"), "statement"),
        ("/condition/statement", json!("é".repeat(1001)), "statement"),
        ("/condition/expires", json!(custodian.world.now()), "expires"),
        ("/transcript/attachment", json!(Hex([0; 32])), "attachment"),
        ("/transcript/nonce", json!(format!("{} ", Hex([1; 16]))), "nonce"),
    ];
    for (pointer, value, named) in cases {
        let mut body = path.enrolment(&custodian);
        let (parent, field) = pointer.rsplit_once('/').unwrap();
        body.pointer_mut(parent).unwrap()[field] = value;
        let answer =
            custodian.put(&path.route(""), &custodian.token, &body).refused(400, "malformed");
        assert!(
            answer.text.contains(named) && !answer.text.contains("secret-looking"),
            "{pointer}: {}",
            answer.text
        );
    }
    let repeated =
        path.enrolment(&custodian).to_string().replacen(r#""wait":0"#, r#""wait":9,"wait":0"#, 1);
    let bearer = format!("Bearer {}", custodian.token);
    custodian
        .request(
            "PUT",
            &format!("{}{}", custodian.url, path.route("")),
            &[("authorization", &bearer)],
            repeated,
        )
        .refused(400, "malformed");
    path.status(&custodian).refused(404, "unknown-path");
}

#[test]
fn refusals_come_in_the_order_of_the_protocol() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|condition| condition.silence = Some(100));
    let unknown = world.new_path(|_| ());
    custodian.put(&path.route(""), "wrong", &json!("x".repeat(65_536))).refused(413, "too-large");
    custodian.put(&path.route(""), "wrong", &json!({})).refused(401, "bad-token");
    custodian
        .put(&path.route(""), &custodian.admin_token(), &path.enrolment(&custodian))
        .refused(401, "bad-token");
    custodian.post(&unknown.route("veto"), &json!({})).refused(400, "malformed");
    custodian
        .post("/v1/paths/zz/veto", &json!({"transcript": path.sign(Action::Veto, "owner")}))
        .refused(400, "malformed");
    unknown.deliver(&custodian, &path.sign(Action::Veto, "stranger")).refused(404, "unknown-path");
    custodian.post(&path.route("explode"), &json!({})).refused(404, "not-found");
    custodian.get("/admin/v1/tokens").refused(404, "not-found");
    assert_eq!(
        custodian.get(&path.route("veto")).refused(405, "method-not-allowed").headers["allow"],
        "POST"
    );
    path.deliver(
        &custodian,
        &path.draft(Action::Veto).attaching(Some(Hex([1; 32]))).sign(&key("owner")),
    )
    .refused(400, "malformed");
    path.send(&custodian, Action::Status, "owner").refused(400, "malformed");
    let weak = path
        .claim_draft(&custodian)
        .attaching(Some(Hex(std::array::from_fn(|n| u8::from(n == 0)))))
        .sign(&key("recipient"));
    path.release(&custodian, &json!({"claim": weak, "attestations": []})).refused(400, "malformed");
    path.claim(&custodian, &vec![path.attest(0); 33]).refused(400, "malformed");

    let void = path.attest(0);
    path.send(&custodian, Action::Veto, "owner").is(200);
    path.send(&custodian, Action::Suspend, "supervisor 0").is(200);
    path.claim(&custodian, &[void.clone(), void.clone()]).refused(409, "replayed");
    path.claim(&custodian, &[void]).refused(409, "voided");
    path.claim(&custodian, &[]).refused(423, "suspended");
    path.send(&custodian, Action::Resume, "supervisor 0").is(200);
    path.claim(&custodian, &[]).refused(409, "owner-active");
    world.advance(100);
    path.claim(&custodian, &[]).refused(403, "below-threshold");
}

#[test]
fn each_role_can_sign_only_its_own_actions() {
    let custodian = World::new().custodian("a");
    let roles = ["owner", "recipient", "verifier 0", "guardian 0", "supervisor 0", "stranger"];
    let allowed = [
        (Action::Veto, &["owner", "guardian 0"][..]),
        (Action::CheckIn, &["owner"]),
        (Action::Suspend, &["supervisor 0"]),
        (Action::Resume, &["supervisor 0"]),
        (Action::Revoke, &["owner", "supervisor 0"]),
        (Action::Status, &roles[..5]),
    ];
    for (action, signers) in allowed {
        let path = custodian.enrolled(|_| ());
        for role in roles {
            let answer = path
                .deliver(&custodian, &path.draft(action).to(custodian.identity).sign(&key(role)));
            assert_eq!(
                answer.code(),
                if signers.contains(&role) { "ok" } else { "not-permitted" },
                "{role} and {action}"
            );
        }
    }
}

#[test]
fn a_refusal_of_a_verified_request_is_logged_once_a_minute() {
    let world = World::new();
    let custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let enrolled = path.status(&custodian).receipt();
    for (seconds, logged) in [(0, 1), (0, 1), (59, 1), (1, 2)] {
        world.advance(seconds);
        path.send(&custodian, Action::Veto, "stranger").refused(403, "not-permitted");
        path.claim(&custodian, &[]).refused(403, "below-threshold");
        assert_eq!(custodian.entries("event=refused").len(), logged);
    }
    assert_eq!(path.status(&custodian).receipt(), enrolled);
}

#[test]
fn the_card_is_signed_and_every_checkpoint_extends_the_one_before() {
    let custodian = World::new().custodian("a");
    let card = SignedCard::from_json(custodian.get("/v1/card").is(200).body).unwrap();
    assert_eq!(
        (card.identity, &card.url, card.pins.len()),
        (custodian.identity, &custodian.url, 2)
    );
    let checkpoints = [(); 7].map(|()| {
        custodian.enrolled(|_| ());
        Checkpoint::verify(&custodian.get("/v1/log/checkpoint").is(200).text, &custodian.identity)
            .unwrap()
    });
    let last = checkpoints[6];
    let proof = |from, to| custodian.get(&format!("/v1/log/consistency?from={from}&to={to}"));
    for older in checkpoints {
        let hashes: Vec<_> =
            serde_json::from_value(proof(older.size, last.size).is(200).body["proof"].clone())
                .unwrap();
        assert!(merkle::is_consistent(older.tree(), last.tree(), &hashes));
    }
    assert_eq!(proof(0, last.size).is(200).body, json!({"proof": []}));
    proof(2, 1).refused(400, "malformed");
    proof(1, last.size + 1).refused(400, "malformed");
    custodian.get("/v1/log/consistency?from=1").refused(400, "malformed");
    custodian.get("/healthz").is(200);
    custodian.get("/readyz").is(200);
}

#[test]
fn tls_1_2_is_refused() {
    use std::io::{Read, Write};
    let custodian = World::new().custodian("a");
    // A ClientHello with ECDHE-ECDSA-AES128-GCM-SHA256, P-256, and no list of later versions.
    let extensions = hex::decode("000a000400020017000b00020100000d000400020403").unwrap();
    let hello = [
        &[3, 3][..],
        &[7; 32],
        &[0, 0, 2, 0xc0, 0x2b, 1, 0, 0, extensions.len() as u8],
        &extensions,
    ]
    .concat();
    for url in [&custodian.url, &custodian.admin_url] {
        let mut stream = std::net::TcpStream::connect(&url["https://".len()..]).unwrap();
        stream
            .write_all(
                &[&[22, 3, 1, 0, hello.len() as u8 + 4, 1, 0, 0, hello.len() as u8][..], &hello]
                    .concat(),
            )
            .unwrap();
        let mut alert = [0; 7];
        stream.read_exact(&mut alert).unwrap();
        assert_eq!((alert[0], alert[6]), (21, 70), "not the alert protocol_version");
    }
}
