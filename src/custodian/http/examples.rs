//! The examples of `openapi.yaml`, made by the real types from fixed keys, so their signatures verify.

use serde_json::{Value, json};

use super::views::{LogPage, LogRow, PathDetails, PathView};
use crate::custodian::daemon::health::{Health, LedgerHealth};
use crate::custodian::daemon::{ClockReport, ScrubReport, SealStatus};
use crate::custodian::ledger::records::Backup;
use crate::custodian::ledger::tokens::{Role, Token};
use crate::protocol::card::{Card, Pin};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::condition::DAY;
use crate::protocol::entry::{Cause, Entry, Event};
use crate::protocol::message::{
    ConsistencyProof, ContactRequest, EnrolRequest, ReleaseRequest, Reply, State,
    TranscriptRequest, contact_attachment, possession_bytes,
};
use crate::protocol::primitives::sha256;
use crate::protocol::receipt::Receipt;
use crate::protocol::secret::Share;
use crate::protocol::transcript::Draft;
use crate::protocol::transport::{EncryptedShare, ReplyKey};
use crate::protocol::{Action, Condition, Hex, PathId, SigningKey, Transcript, json, merkle};

const NOW: u64 = 1_790_000_000;
const EMAIL: &str = "owner@example.org";

fn bytes<const N: usize>(label: &str) -> [u8; N] {
    std::array::from_fn(|n| sha256(&[label.as_bytes(), &[n as u8]])[0])
}

fn key(role: &str) -> SigningKey {
    SigningKey::from_seed(&bytes(role))
}

fn path_id() -> PathId {
    PathId(bytes("path"))
}

fn possession() -> SigningKey {
    SigningKey::possession(&path_id(), &Share::new(&bytes("share")))
}

fn condition() -> Condition {
    Condition {
        statement: "The owner has died, and probate is granted.".into(),
        owner: key("owner").public(),
        recipient: key("recipient").public(),
        verifiers: vec![key("verifier").public()],
        guardians: Vec::new(),
        supervisors: vec![key("supervisor").public()],
        threshold: 1,
        wait: 30 * DAY,
        collect: 90 * DAY,
        max_age: 7 * DAY,
        silence: None,
        not_before: None,
        beacon_round: None,
        expires: None,
        unknown: Default::default(),
    }
}

fn transcript(action: Action) -> Transcript {
    let (signer, attachment) = match action {
        Action::Enrol => ("owner", Some(Hex(*possession().public().as_bytes()))),
        Action::Claim => ("recipient", Some(ReplyKey::new(&bytes("reply")).public())),
        Action::Contact => ("owner", Some(contact_attachment(&Hex(bytes("salt")), EMAIL))),
        Action::Release => ("verifier", None),
        Action::Suspend | Action::Resume => ("supervisor", None),
        _ => ("owner", None),
    };
    let (nonce, custodian) =
        (Hex(bytes(action.name())), action.names_custodian().then(|| key("custodian").public()));
    Draft {
        action,
        path_id: path_id(),
        condition_hash: condition().hash(),
        timestamp: NOW,
        nonce,
        custodian,
        attachment,
    }
    .sign(&key(signer))
}

fn entry(event: Event, actions: &[Action]) -> Entry {
    let (cause, backup_keys) = (event == Event::Revoked).then_some((Cause::Owner, 0)).unzip();
    let (transcripts, releases) =
        (actions.iter().copied().map(transcript).collect(), (event == Event::Released).into());
    Entry {
        time: NOW,
        path_id: Some(path_id()),
        transcripts,
        releases,
        served_ms: Some(0),
        cause,
        backup_keys,
        ..Entry::new(event)
    }
}

/// Each is the only entry of its log.
fn reply(state: State, entry: &Entry) -> Reply {
    let text = json::line(entry);
    let note = Checkpoint { generation: 1, size: 1, root: merkle::leaf_hash(text.as_bytes()) }
        .sign(&key("custodian"));
    Reply {
        state,
        releases: entry.releases,
        receipt: Receipt::new(text, 0, &[], &note),
        ready_in: (state == State::Pending).then_some(30 * DAY),
        uncertain: false,
        share: (state == State::Active).then(|| EncryptedShare {
            enc: Hex(bytes("enc")),
            ciphertext: Hex(bytes("ciphertext")),
        }),
        possession: None,
        silent_in: None,
        notices: None,
        address_hash: None,
        lapses_in: None,
        erased_in: None,
        time: None,
    }
}

pub fn all() -> Value {
    let enrolled = entry(Event::Enrolled, &[Action::Enrol]);
    let enrol = EnrolRequest {
        condition: condition(),
        share: Share::new(&bytes("share")),
        transcript: transcript(Action::Enrol),
    };
    let proof = possession().sign(&possession_bytes(
        &path_id(),
        &transcript(Action::Status).body.nonce,
        0,
        State::Dormant,
    ));
    let (name, identity) = ("Example Trust".to_owned(), key("custodian").public());
    let (url, pins) =
        ("https://custodian.example.org".into(), vec![Pin::of(b"current"), Pin::of(b"next")]);
    let token = Token {
        id: Hex(bytes("id")),
        name: "account 1042".into(),
        role: Role::Enrolment,
        created: NOW,
        expires: Some(NOW + DAY),
        quota: Some(3),
        used: 0,
        revoked: false,
    };
    let details = PathDetails {
        releases: 0,
        uncertain: false,
        has_contact: true,
        suspended_by: Vec::new(),
        suspended_by_operator: true,
        ready_in: None,
        lapses_in: None,
        erased_in: None,
        condition: condition(),
    };
    let path = PathView { path_id: path_id(), state: "suspended", details: Some(details) };
    let health = Health {
        name: name.clone(),
        identity: identity.to_string(),
        database: "sqlite",
        time: NOW,
        mirrors: 2,
        mirrors_present: 2,
        ..Health::default()
    };
    let mut examples = json!({
        "path_id": path_id(),
        "SignedCard": Card { name, url, identity, pins, issued: NOW, valid_until: NOW + 90 * DAY }.sign(&key("custodian")),
        "EnrolRequest": json::parse(enrol.to_json().as_bytes()).expect("our own JSON"),
        "ReleaseRequest": ReleaseRequest { claim: transcript(Action::Claim), attestations: vec![transcript(Action::Release)], beacon: None },
        "ContactRequest": ContactRequest { transcript: transcript(Action::Contact), email: EMAIL.into(), salt: Hex(bytes("salt")) },
        "Reply.status": Reply { possession: Some(proof), notices: Some(true), ..reply(State::Dormant, &enrolled) },
        "Checkpoint": Checkpoint { generation: 1, size: 2, root: Hex(bytes("root")) }.sign(&key("custodian")),
        "ConsistencyProof": ConsistencyProof { proof: vec![Hex(bytes("leaf"))] },
        "Status": {"status": "ok"},
        "OpenApi": {"openapi": "3.1.0"},
        "Health": Health { ledger: Some(LedgerHealth { generation: 1, ..LedgerHealth::default() }), ..health },
        "Metrics": "# TYPE ctdap_ready gauge\nctdap_ready 1\n# EOF\n",
        "SealStatus": SealStatus { sealed: true, method: "shares", threshold: 3, progress: 1 },
        "UnsealRequest": {"share": format!("ctdap-share-v1-2-{}", Hex::<32>(bytes("operator")))},
        "TokenRequest": {"name": token.name, "expires_in": DAY, "quota": 3},
        "Token": token,
        "IssuedToken": token,
        "Tokens": {"tokens": [token]},
        "Reason": {"reason": "Court order 2027/114"},
        "Path": path,
        "Paths": {"paths": [path]},
        "Log": LogPage { entries: vec![LogRow { generation: 1, entry: enrolled }], next: None },
        "Time": {"time": NOW},
        "Clock": ClockReport { time: NOW, ..ClockReport::default() },
        "Backups": {"backups": [Backup { id: Hex::<8>(bytes("backup")).to_string(), made: NOW, sound: true, key_destroyed: false }]},
        "BackupKeys": {"backup_keys": 1},
        "Scrub": ScrubReport { running: true, checked: 128, ..ScrubReport::default() },
    });
    examples["IssuedToken"]["token"] = json!(format!("ctdap_{}", Hex::<32>(bytes("token"))));
    let outcomes: [(_, _, &[_]); 9] = [
        (Event::Enrolled, State::Dormant, &[Action::Enrol]),
        (Event::Claimed, State::Pending, &[Action::Claim, Action::Release]),
        (Event::Released, State::Active, &[Action::Claim]),
        (Event::Vetoed, State::Dormant, &[Action::Veto]),
        (Event::CheckedIn, State::Dormant, &[Action::CheckIn]),
        (Event::Suspended, State::Suspended, &[Action::Suspend]),
        (Event::Resumed, State::Dormant, &[Action::Resume]),
        (Event::Revoked, State::Revoked, &[Action::Revoke]),
        (Event::ContactSet, State::Dormant, &[Action::Contact]),
    ];
    for (event, state, actions) in outcomes {
        examples[format!("Reply.{event}")] = json!(reply(state, &entry(event, actions)));
    }
    for action in Action::ALL {
        examples[format!("TranscriptRequest.{action}")] =
            json!(TranscriptRequest { transcript: transcript(*action) });
    }
    examples
}
