//! The known answers for whole replies and for refusals, through the real client.

use ctdap::client::{Custodian, Failure, VerifiedReply};
use ctdap::protocol::json::Json;
use ctdap::protocol::kit::{Holder, PathInfo, Split};
use ctdap::protocol::message::{ContactRequest, EnrolRequest, ReleaseRequest};
use ctdap::protocol::refusal::Code;
use ctdap::protocol::transport::ReplyKey;
use ctdap::protocol::{Action, Condition, SigningKey, Transcript};
use serde_json::{Value, json};

use super::holder::{ScriptedHolder, class_of, response};
use super::{bytes, check_each, list, read, text};

#[test]
fn replies_are_believed_and_the_log_is_followed_as_published() {
    check_each(&read("replies")["replies"], "expect", |case| {
        let scripted = holder_for(case);
        let verified = match send(text(&case["action"]), &scripted) {
            Ok(verified) => verified,
            Err(failure) => return json!(class_of(&failure)),
        };
        if has_wrong_share(&verified, &scripted.holder) {
            return json!("untrusted");
        }
        let name = &case["name"];
        assert_eq!(scripted.remembered_checkpoint(), case["remembers"], "{name}");
        if case["action"] == "claim" {
            assert_eq!(verified.log_problem.is_some(), case["log_warning"] == true, "{name}");
        }
        json!("verified")
    });
}

#[test]
fn refusals_are_classed_as_published() {
    check_each(&read("refusals")["refusals"], "failure", |case| {
        let failure = send("veto", &always_answering(case)).unwrap_err();
        let code = match &failure {
            Failure::Refused { code, .. } => Some(code),
            _ => None,
        };
        assert_eq!(json!(code), case["code"], "{}", case["name"]);
        json!(class_of(&failure))
    });
}

#[test]
fn every_code_is_published_with_its_status() {
    for code in Code::ALL {
        let cases = list(&read("refusals")["refusals"]);
        let name = code.name();
        let case = cases.iter().find(|case| case["name"] == name).expect(name);
        assert_eq!(case["status"], code.status(), "{code}");
    }
}

#[test]
fn a_refused_veto_leaves_the_published_doubt() {
    let owner = SigningKey::from_seed(&[1; 32]);
    let vectors = read("replies");
    let condition = Condition::from_json(vectors["condition"].clone()).unwrap();
    let condition = Condition { owner: owner.public(), ..condition };
    check_each(&read("refusals")["refusals"], "doubt", |case| {
        let scripted = always_answering(case);
        let factors = vec![Split { threshold: 1, holders: vec![scripted.holder.clone()] }];
        let path = PathInfo::new(sent("veto").body.path_id, condition.clone(), factors, &owner);
        let veto = path.sign(Action::Veto, &owner, None).unwrap();
        let report = path.send_as(&veto, Some(&owner), &scripted.network).unwrap();
        assert_eq!(scripted.was_asked("/status"), case["asks_status"], "{}", case["name"]);
        json!(report.outlook)["why"][0].take()
    });
}

fn holder_for(case: &'static Value) -> ScriptedHolder {
    ScriptedHolder::new(json!({"checkpoint": case["remembered"]}), move |request| {
        if request.method == "GET" {
            let route = &request.url[request.url.find("/v1/").unwrap()..];
            return response(&case["routes"][route]);
        }
        let reply = &case["reply"];
        Some((200, reply.as_str().map_or_else(|| reply.to_string(), String::from)))
    })
}

fn always_answering(case: &'static Value) -> ScriptedHolder {
    ScriptedHolder::new(json!({}), move |_| response(case))
}

fn sent(action: &str) -> Transcript {
    let transcript = Transcript::from_json(read("replies")["sent"][action].clone()).unwrap();
    assert!(transcript.clone().check_signature().is_good(), "{action}");
    transcript
}

fn send(action: &str, scripted: &ScriptedHolder) -> Result<VerifiedReply, Failure> {
    let vectors = read("replies");
    let mut custodian = Custodian::of_holder(&scripted.holder, &scripted.network);
    let transcript = sent(action);
    match transcript.action() {
        Action::Enrol => {
            let request = json!({
                "condition": vectors["condition"],
                "share": vectors["share"],
                "transcript": transcript,
            });
            custodian.enrol("token", &EnrolRequest::from_json(request).unwrap())
        }
        Action::Claim => {
            let attestations = Vec::new();
            custodian.release(&ReleaseRequest { claim: transcript, attestations, beacon: None })
        }
        Action::Contact => {
            let mut request = vectors["contact"].clone();
            request["transcript"] = json!(transcript);
            custodian.contact(&ContactRequest::from_json(request).unwrap())
        }
        Action::Status => custodian.status(&transcript, &scripted.holder.commitment),
        _ => custodian.instruct(&transcript),
    }
}

/// The wallet makes this check itself, but only with a key that it has just drawn.
fn has_wrong_share(verified: &VerifiedReply, holder: &Holder) -> bool {
    let Some(encrypted) = &verified.reply.share else { return false };
    let path_id = sent("claim").body.path_id;
    let key = ReplyKey::new(&bytes(&read("replies")["reply_private_key"]));
    let share = key.decrypt(&path_id, encrypted);
    share.is_none_or(|share| SigningKey::possession(&path_id, &share).public() != holder.commitment)
}
