//! Every verdict in `tests/data/`, whose files' `about` says what a case has.
//!
//! They are run from here, because a verdict's memory and clock are not in the public API.

use serde_json::{Value, json};

use super::testimony::{Doubt, Evidence, Remembered, Testimony};
use super::verdict::Outlook;
use crate::client::{Failure, VerifiedReply};
use crate::protocol::entry::{Cause, Entry, Event};
use crate::protocol::json::Json;
use crate::protocol::kit::{Holder, PathInfo, Split};
use crate::protocol::transcript::Draft;
use crate::protocol::{Action, Condition, PathId, SigningKey};
use crate::system::rng;

#[test]
fn every_verdict_is_as_published() {
    for (name, at_least) in [("verdicts", 300), ("forwarding", 50)] {
        let file = format!("{}/tests/data/ctdap-v1-{name}.json", env!("CARGO_MANIFEST_DIR"));
        let vectors: Value = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
        let now = vectors["now"].as_u64().unwrap();
        let cases = vectors["verdicts"].as_array().unwrap();
        assert!(cases.len() >= at_least);
        for case in cases {
            assert_eq!(judge(case, now), case["expect"], "{case}");
        }
    }
}

fn judge(case: &Value, now: u64) -> Value {
    let path = path(case);
    let action: Action = case["action"].as_str().unwrap().parse().unwrap();
    let answers = case["holders"].as_array().unwrap();
    let evidence: Vec<_> =
        answers.iter().map(|answer| evidence(answer, action, &path, now)).collect();
    let remembered: Vec<_> = answers.iter().map(remembered).collect();
    let outlook = Outlook::judge(&path, &evidence, &remembered, now);
    match action {
        Action::Status | Action::Claim => json!({"outlook": outlook}),
        _ => json!({"outlook": outlook, "verdict": outlook.verdict()}),
    }
}

fn key(role: &str) -> SigningKey {
    SigningKey::from_seed(&[u8::from(role == "owner"); 32])
}

fn path(case: &Value) -> PathInfo {
    let other = key("guardian").public();
    let verifiers = Vec::from_iter((case["condition"]["threshold"] != 0).then_some(other));
    let condition = json!({
        "statement": "It is time.",
        "owner": key("owner").public(),
        "recipient": other,
        "verifiers": verifiers,
        "guardians": [other],
        "supervisors": [],
    });
    let condition = Condition::from_json(joined(condition, &case["condition"])).unwrap();
    let holder = Holder {
        name: String::new(),
        url: String::new(),
        identity: other,
        pins: Vec::new(),
        commitment: other,
    };
    let shapes: Vec<(usize, usize)> = serde_json::from_value(case["factors"].clone()).unwrap();
    let split = |(threshold, count)| Split { threshold, holders: vec![holder.clone(); count] };
    let factors = shapes.into_iter().map(split).collect();
    PathInfo::new(PathId([0; 32]), condition, factors, &key("owner"))
}

fn evidence(answer: &Value, action: Action, path: &PathInfo, now: u64) -> Evidence {
    if answer["disowned"] == true && action != Action::Claim {
        return Err(Doubt::of(&Failure::Disowned));
    }
    if let Some(class) = answer["failure"].as_str() {
        return Err(Doubt::of(&failure(class, &answer["code"])));
    }
    let verified = verified_reply(answer, action, path);
    let read = match action {
        _ if answer["after_refusal"].is_string() => Testimony::of_state,
        Action::Status => Testimony::of_state,
        Action::Claim => Testimony::of_claim,
        _ => Testimony::of_receipt,
    };
    Ok(read(&verified, &path.condition, now).closing_at(answer["closes"].as_u64()))
}

fn failure(class: &str, code: &Value) -> Failure {
    let detail = String::new();
    match class {
        "refused" => Failure::Refused { code: code.as_str().unwrap().into(), detail },
        "not-connected" => Failure::NotConnected(detail),
        "no-answer" => Failure::NoAnswer(detail),
        "untrusted" => Failure::Untrusted(detail),
        _ => panic!("{class} is no failure"),
    }
}

/// Fills in what a case leaves out, because only the checks before a verdict read it.
fn verified_reply(answer: &Value, action: Action, path: &PathInfo) -> VerifiedReply {
    let written = &answer["entry"];
    let mut entry = Entry::parse(&written.to_string()).unwrap();
    if let Some(signer) = written["signer"].as_str() {
        let timestamp = written["timestamp"].as_u64().unwrap();
        let draft = Draft::new(action, path.path_id, path.condition.hash(), timestamp, &mut rng());
        entry.transcripts.push(draft.sign(&key(signer)));
    }
    let mut reply = joined(json!({"receipt": {"entry": "", "proof": ""}}), &answer["reply"]);
    if action == Action::Claim && entry.event() == Some(Event::Released) {
        reply["share"] = json!({"enc": "00".repeat(32), "ciphertext": "00".repeat(48)});
    }
    let reply = serde_json::from_value(reply).unwrap();
    VerifiedReply { reply, entry, entry_generation: 1, generation: 1, log_problem: None }
}

fn remembered(answer: &Value) -> Remembered {
    let memory = &answer["memory"];
    let remembered = Remembered {
        releases: memory["releases"].as_u64().unwrap_or(0),
        uncertain: memory["uncertain"] == true,
        erased: (memory["erased"] == true).then_some(Cause::Owner),
    };
    if answer["disowned"] == true { remembered.disowned() } else { remembered }
}

/// One object with the fields of both.
fn joined(mut object: Value, more: &Value) -> Value {
    object.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    object
}
