//! The examples of `openapi.yaml`. The real types make them from fixed keys, so their signatures
//! and receipts verify.

use serde::Serialize;
use serde_json::{Value, json};

use super::bodies::{ActRequest, BackupList, ClockConfirmation, IssuedToken};
use super::views::notices::{NoticePage, NoticeView};
use super::views::{LogPage, LogRow, PathDetails, PathPage, PathView, TokenPage};
use crate::custodian::daemon::clock::ClockReport;
use crate::custodian::daemon::health::{Health, LedgerHealth};
use crate::custodian::daemon::scrub_report::ScrubReport;
use crate::custodian::daemon::unsealing::SealStatus;
use crate::custodian::ledger::backups::BackupRecord;
use crate::custodian::notify::payload::Payload;
use crate::custodian::policy::deletion::DELETED_STATEMENT;
use crate::custodian::policy::issuing::TokenRequest;
use crate::custodian::policy::token::{Role, Token};
use crate::protocol::card::{Card, FORWARDING, Pin, SignedCard};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::condition::DAY;
use crate::protocol::entry::{Cause, Entry, Event};
use crate::protocol::message::{
    ConsistencyProof, ContactRequest, EnrolRequest, ForwardRequest, OfferedShare, ReleaseRequest,
    Reply, State, TranscriptRequest, contact_attachment, possession_bytes,
};
use crate::protocol::note::Note;
use crate::protocol::primitives::sha256;
use crate::protocol::receipt::Receipt;
use crate::protocol::secret::Share;
use crate::protocol::transcript::Draft;
use crate::protocol::transport::{EncryptedShare, EnrolmentKey, ReplyKey};
use crate::protocol::{Action, Condition, Hex, PathId, SigningKey, Transcript, json, merkle};

const NOW: u64 = 1_790_000_000;
const CUSTODIAN_NAME: &str = "Example Trust";
const EMAIL: &str = "owner@example.org";

/// The path that all the examples are about.
pub fn path_id() -> PathId {
    PathId(bytes("path"))
}

/// The card of the custodian that signs all the receipts.
pub fn card() -> SignedCard {
    let card = Card {
        name: CUSTODIAN_NAME.into(),
        url: "https://custodian.example.org".into(),
        identity: key("custodian").public(),
        pins: vec![Pin::of(b"current"), Pin::of(b"next")],
        issued: NOW,
        valid_until: NOW + 90 * DAY,
        enrolment_key: Some(EnrolmentKey::new(&bytes("enrolment key")).public()),
        features: vec![FORWARDING.into()],
        closes: None,
        disowned: false,
    };
    card.sign(&key("custodian"))
}

/// The owner's enrolment, as JSON.
pub fn enrol_request() -> Value {
    let request = EnrolRequest {
        condition: condition(),
        share: OfferedShare::Plain(share()),
        transcript: transcript(Action::Enrol),
    };
    json::parse(request.to_json().as_bytes()).expect("our own JSON")
}

/// A claim with the one attestation that the condition demands.
pub fn release_request() -> ReleaseRequest {
    let attestations = vec![transcript(Action::Release)];
    ReleaseRequest { claim: transcript(Action::Claim), attestations, beacon: None }
}

/// A request for `action`, signed by a key that may ask for it.
pub fn transcript_request(action: Action) -> TranscriptRequest {
    TranscriptRequest { transcript: transcript(action) }
}

/// The owner sets an address.
pub fn contact_request() -> ContactRequest {
    let transcript = transcript(Action::Contact);
    ContactRequest { transcript, email: EMAIL.into(), salt: Hex(bytes("salt")) }
}

/// A note is left. It is only bytes, and far shorter than a real one.
pub fn forward_request() -> ForwardRequest {
    ForwardRequest { transcript: transcript(Action::Forward), note: note() }
}

/// The reply to one transcript of `action`, which is logged as `event`.
pub fn reply(action: Action, event: Event) -> Reply {
    let state = match event {
        Event::Suspended => State::Suspended,
        Event::Revoked => State::Revoked,
        _ => State::Dormant,
    };
    reply_with(state, &entry(event, &[action]))
}

/// The reply to [`enrol_request`].
pub fn enrolled() -> Reply {
    reply(Action::Enrol, Event::Enrolled)
}

/// The reply to a claim that has just opened.
pub fn claimed() -> Reply {
    Reply { ready_in: Some(condition().wait), ..reply_with(State::Pending, &claim_entry()) }
}

/// The reply to a claim that is granted. Its share is only bytes of the right length.
pub fn released() -> Reply {
    let entry = entry(Event::Released, &[Action::Claim]);
    let share = EncryptedShare { enc: Hex(bytes("enc")), ciphertext: Hex(bytes("ciphertext")) };
    Reply { share: Some(share), ..reply_with(State::Active, &entry) }
}

/// The reply to a status, when nothing has happened since the enrolment.
pub fn status() -> Reply {
    let nonce = transcript(Action::Status).body.nonce;
    let proof = possession_key().sign(&possession_bytes(&path_id(), &nonce, 0, State::Dormant));
    Reply { possession: Some(proof), notices: Some(true), ..enrolled() }
}

/// The signed checkpoint of a log of two entries.
pub fn checkpoint() -> String {
    Checkpoint { generation: 1, size: 2, root: Hex(bytes("root")) }.sign(&key("custodian"))
}

/// A proof of the right form, which proves nothing.
pub fn consistency_proof() -> ConsistencyProof {
    ConsistencyProof { proof: vec![Hex(bytes("leaf"))] }
}

/// A new custodian with two mirrors.
pub fn health() -> Health {
    Health {
        name: CUSTODIAN_NAME.into(),
        identity: key("custodian").public().to_string(),
        database: "sqlite",
        time: NOW,
        mirrors: 2,
        mirrors_present: 2,
        ledger: Some(LedgerHealth { generation: 1, ..LedgerHealth::default() }),
        ..Health::default()
    }
}

/// One gauge of the many.
pub fn metrics() -> String {
    "# TYPE ctdap_ready gauge\nctdap_ready 1\n# EOF\n".into()
}

/// A daemon that waits for two more shares.
pub fn seal_status() -> SealStatus {
    SealStatus { sealed: true, method: "shares", threshold: 3, progress: 1 }
}

/// The second operator's share, as JSON.
pub fn unseal_request() -> Value {
    json!({"share": format!("ctdap-share-v1-2-{}", Hex::<32>(bytes("operator")))})
}

/// An enrolment token for one client.
pub fn token() -> Token {
    Token {
        id: Hex(bytes("id")),
        name: "account 1042".into(),
        role: Role::Enrolment,
        created: NOW,
        expires: Some(NOW + DAY),
        quota: Some(3),
        used: 0,
        revoked: false,
    }
}

/// The request that brings about [`token`].
pub fn token_request() -> TokenRequest {
    let Token { name, quota, .. } = token();
    TokenRequest { name, role: None, expires_in: Some(DAY), quota }
}

/// The response to [`token_request`].
pub fn issued_token() -> IssuedToken {
    let secret = format!("ctdap_{}", Hex::<32>(bytes("token")));
    IssuedToken { record: token(), token: secret.into(), warning: None }
}

/// A list of just [`token`].
pub fn token_page() -> TokenPage {
    TokenPage { tokens: vec![token()], next: None }
}

/// A reason that names no person.
pub fn act_request() -> ActRequest {
    ActRequest { reason: "Court order 2027/114".into() }
}

/// The path, after an operator has suspended it.
pub fn path() -> PathView {
    let details = PathDetails {
        releases: 0,
        uncertain: false,
        has_contact: true,
        suspended_by: Vec::new(),
        suspended_by_operator: true,
        ready_in: None,
        lapses_in: None,
        erased_in: None,
        mail_undeliverable: false,
        can_be_mailed: true,
        has_note: false,
        statement_deleted: false,
        condition: condition(),
    };
    PathView {
        path_id: path_id(),
        state: State::Suspended.name(),
        customer: token().customer(),
        was_revoked: false,
        details: Some(details),
    }
}

/// A list of just [`path`].
pub fn path_page() -> PathPage {
    PathPage { paths: vec![path()], next: None, winding_down: None }
}

/// A log of just the enrolment.
pub fn log_page() -> LogPage {
    let row = LogRow { generation: 1, entry: entry(Event::Enrolled, &[Action::Enrol]) };
    LogPage { entries: vec![row], next: None }
}

/// The path, once it is revoked and its statement deleted.
pub fn path_without_statement() -> PathView {
    let mut path = PathView { state: State::Revoked.name(), ..path() };
    if let Some(details) = &mut path.details {
        details.has_contact = false;
        details.can_be_mailed = false;
        details.statement_deleted = true;
        details.condition.statement = DELETED_STATEMENT.into();
    }
    path
}

/// One e-mail that the owner's provider has refused.
pub fn notice_page() -> NoticePage {
    let notice = NoticeView {
        id: Hex(bytes("notice")),
        channel: "email",
        about: "claimed".into(),
        path_id: Some(path_id()),
        customer: token().customer(),
        created: NOW,
        attempts: 1,
        given_up: true,
        next_try: None,
        problem: Some("the SMTP server answered the recipient with 550 5.1.1 no such user".into()),
    };
    NoticePage { notices: vec![notice], next: None }
}

/// The webhook of a `kind` of event about the path, with `data`.
pub fn webhook<T: Serialize>(kind: &str, data: T) -> Value {
    json!(Payload::new(kind, NOW, token().customer().as_ref(), data))
}

/// The entry of a claim that has just opened.
pub fn claim_entry() -> Entry {
    entry(Event::Claimed, &[Action::Claim, Action::Release])
}

/// A clock that is trusted.
pub fn clock() -> ClockReport {
    ClockReport { time: NOW, ..ClockReport::default() }
}

/// A confirmation that agrees with [`clock`].
pub fn clock_confirmation() -> ClockConfirmation {
    ClockConfirmation { time: NOW }
}

/// One sound backup, whose key still exists.
pub fn backups() -> BackupList {
    let id = Hex::<8>(bytes("backup")).to_string();
    BackupList { backups: vec![BackupRecord { id, made: NOW, sound: true, key_destroyed: false }] }
}

/// A scrub that has done its first page.
pub fn scrub() -> ScrubReport {
    ScrubReport { running: true, checked: 128, ..ScrubReport::default() }
}

/// Bytes that look random, and are the same for the same `label`.
fn bytes<const N: usize>(label: &str) -> [u8; N] {
    std::array::from_fn(|n| sha256(&[label.as_bytes(), &[n as u8]])[0])
}

fn key(role: &str) -> SigningKey {
    SigningKey::from_seed(&bytes(role))
}

fn share() -> Share {
    Share::new(&bytes("share"))
}

fn note() -> Note {
    Note::from_bytes(bytes::<48>("note").into()).expect("a note may have 48 bytes")
}

fn possession_key() -> SigningKey {
    SigningKey::possession(&path_id(), &share())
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
    let signer = match action {
        Action::Claim | Action::Forward => "recipient",
        Action::Release => "verifier",
        Action::Suspend | Action::Resume => "supervisor",
        _ => "owner",
    };
    let attachment = match action {
        Action::Enrol => Some(Hex(*possession_key().public().as_bytes())),
        Action::Claim => Some(ReplyKey::new(&bytes("reply")).public()),
        Action::Contact => Some(contact_attachment(&Hex(bytes("salt")), EMAIL)),
        Action::Forward => Some(note().hash()),
        _ => None,
    };
    let draft = Draft {
        action,
        path_id: path_id(),
        condition_hash: condition().hash(),
        timestamp: NOW,
        nonce: Hex(bytes(action.name())),
        custodian: action.names_custodian().then(|| key("custodian").public()),
        attachment,
    };
    draft.sign(&key(signer))
}

/// An entry of `event` that holds a transcript of each of `actions`.
fn entry(event: Event, actions: &[Action]) -> Entry {
    let is_erasure = event == Event::Revoked;
    Entry {
        time: NOW,
        path_id: Some(path_id()),
        transcripts: actions.iter().copied().map(transcript).collect(),
        releases: (event == Event::Released).into(),
        served_ms: Some(0),
        cause: is_erasure.then_some(Cause::Owner),
        backup_keys: is_erasure.then_some(0),
        ..Entry::new(event)
    }
}

/// A reply whose receipt shows `entry` as the only one of its log.
fn reply_with(state: State, entry: &Entry) -> Reply {
    let text = json::line(entry);
    let root = merkle::leaf_hash(text.as_bytes());
    let checkpoint = Checkpoint { generation: 1, size: 1, root }.sign(&key("custodian"));
    Reply {
        note: None,
        state,
        releases: entry.releases,
        receipt: Receipt::new(text, 0, &[], &checkpoint),
        ready_in: None,
        uncertain: false,
        share: None,
        possession: None,
        silent_in: None,
        notices: None,
        undeliverable: false,
        address_hash: None,
        lapses_in: None,
        erased_in: None,
        time: None,
    }
}
