//! The JSON Schemas of `openapi.yaml`. Enumerations and limits come from the types themselves.

use serde_json::{Value, json};

use super::views::STATES;
use crate::custodian::ledger::tokens::Role;
use crate::protocol::Action;
use crate::protocol::condition::{DAY, MAX_KEYS};
use crate::protocol::entry::{Cause, Event};
use crate::protocol::json::NUMBER_LIMIT;
use crate::protocol::message::State;
use crate::protocol::refusal::Code;

/// An object. A field is optional if its name ends in `?`. A request's may have no other fields.
macro_rules! object {
    (request $($field:literal: $schema:expr),* $(,)?) => {{
        let mut schema = object!($($field: $schema),*);
        schema["additionalProperties"] = json!(false);
        schema
    }};
    ($($field:literal: $schema:expr),* $(,)?) => { object(vec![$(($field, $schema)),*]) };
}

pub fn all() -> Value {
    let mut schemas = protocol();
    if let (Some(schemas), Value::Object(admin)) = (schemas.as_object_mut(), admin()) {
        schemas.extend(admin);
    }
    schemas
}

fn protocol() -> Value {
    let key = || named("PublicKey");
    let keys =
        || json!({"type": "array", "items": key(), "maxItems": MAX_KEYS, "uniqueItems": true});
    json!({
        "PublicKey": {"type": "string", "pattern": "^ed25519:[0-9a-fA-F]{64}$"},
        "Number": {"type": "integer", "minimum": 0, "maximum": NUMBER_LIMIT - 1, "description": "Instants are Unix seconds, and durations seconds"},
        "Condition": object!(request
            "statement": line(2000), "owner": key(), "recipient": key(), "verifiers": keys(), "guardians": keys(), "supervisors": keys(),
            "threshold": between(0, MAX_KEYS as u64), "wait": number(), "collect": between(1, NUMBER_LIMIT - 1), "max_age": between(1, 90 * DAY),
            "silence?": number(), "not_before?": number(), "beacon_round?": number(), "expires?": number(),
        ),
        "Transcript": object!(request
            "action": one_of(Action::ALL), "path_id": hex(32), "condition_hash": hex(32), "timestamp": number(), "nonce": hex(16),
            "custodian?": key(), "attachment?": hex(32), "signer": key(), "signature": hex(64),
        ),
        "EnrolRequest": object!(request "condition": named("Condition"), "share": hex(32), "transcript": named("Transcript")),
        "ReleaseRequest": object!(request
            "claim": named("Transcript"),
            "attestations": json!({"type": "array", "items": named("Transcript"), "maxItems": MAX_KEYS}),
            "beacon?": hex(48),
        ),
        "TranscriptRequest": object!(request "transcript": named("Transcript")),
        "ContactRequest": object!(request "transcript": named("Transcript"), "email": json!({"type": "string", "maxLength": 254}), "salt": hex(16)),
        "Reply": object!(
            "state": one_of(State::ALL),
            "releases": about(number(), "How often the share has left"),
            "receipt": object!("entry": about(text(), "The log entry's exact text"), "proof": about(text(), "A C2SP tlog-proof")),
            "ready_in?": about(number(), "Served seconds until the claim is granted"),
            "uncertain?": about(flag(), "A restore may have missed a release, so `releases` is a lower bound"),
            "share?": about(object!("enc": hex(32), "ciphertext": hex(48)), "HPKE, to the claim's attachment"),
            "possession?": hex(64),
            "silent_in?": about(number(), "Served seconds until the owner's silence has lasted"),
            "notices?": about(flag(), "Whether this custodian will e-mail the owner"),
            "address_hash?": about(hex(32), "In the owner's status, a hash of the address for notices"),
            "lapses_in?": about(number(), "Served seconds until the open claim lapses"),
            "erased_in?": about(number(), "Served seconds until an erasure that an operator has scheduled"),
            "time?": about(number(), "The custodian's clock"),
        ),
        "SignedCard": object!(
            "card": object!("name": text(), "url": text(), "identity": key(), "pins": list(text()), "issued": number(), "valid_until": number()),
            "signature": hex(64),
        ),
        "ConsistencyProof": object!("proof": list(hex(32))),
        "Status": object!("status": text()),
        "Problem": object!("title": text(), "status": number(), "code": one_of(Code::ALL), "detail": text()),
    })
}

fn admin() -> Value {
    let next = || about(text(), "The `cursor` of the next page, if there is one");
    json!({
        "Health": object!(
            "name": text(), "identity": named("PublicKey"), "database": one_of(&["sqlite", "postgres"]), "time": number(), "sealed": flag(),
            "not_ready?": text(), "mirrors": number(), "mirrors_present": number(), "certificate_expires": number(),
            "card_valid_until": number(), "damaged_paths": number(), "damaged_log_entries": number(),
            "ledger?": object!(
                "generation": number(), "log_entries": number(), "served_seconds": number(), "clock_in_doubt": flag(), "pending_claims": number(),
                "active_claims": number(), "expired_paths": number(),
                "outbox": number(), "outbox_age": number(), "backup_keys": number(), "backup_age?": number(),
                "scrub_age?": number(),
            ),
        ),
        "SealStatus": object!("sealed": flag(), "method": one_of(&["passphrase", "shares", "pkcs11"]), "threshold": number(), "progress": number()),
        "UnsealRequest": {"oneOf": [object!(request "share": text()), object!(request "passphrase": text())]},
        "TokenRequest": object!(request
            "name": line(100), "role?": one_of(Role::ALL), "expires_in?": number(), "quota?": about(number(), "How many paths it may enrol"),
        ),
        "Token": object!(
            "id": hex(8), "name": text(), "role": one_of(Role::ALL), "created": number(), "expires?": number(), "quota?": number(),
            "used": number(), "revoked": flag(),
        ),
        "IssuedToken": {"allOf": [named("Token"), object!("token": about(text(), "Shown this once"))]},
        "Tokens": object!("tokens": list(named("Token")), "next?": next()),
        "Reason": object!(request "reason": about(line(500), "It stays in the log for good, so name no person")),
        "Path": object!(
            "path_id": hex(32), "state": one_of(&[&State::ALL.iter().map(|state| state.name()).collect::<Vec<_>>()[..], &["lost", "damaged"]].concat()),
            "releases?": number(), "uncertain?": flag(), "has_contact?": flag(), "suspended_by?": list(named("PublicKey")),
            "suspended_by_operator?": flag(), "ready_in?": number(), "lapses_in?": number(), "erased_in?": number(), "condition?": named("Condition"),
        ),
        "Paths": object!("paths": list(named("Path")), "next?": next()),
        "Log": object!(
            "entries": list(object!(
                "generation": number(), "index": number(), "time": number(), "event": text(), "path_id?": hex(32),
                "transcripts": list(named("Transcript")), "releases": number(), "served_ms": number(), "cause?": one_of(Cause::ALL),
                "backup_keys?": number(), "code?": text(), "via?": text(), "operator?": text(), "reason?": text(), "subject?": text(),
                "judged_at?": number(),
            )),
            "next?": next(),
        ),
        "Time": object!(request "time": number()),
        "Clock": object!(
            "time": number(), "in_doubt": flag(), "trusted_until?": about(number(), "The last time that was not in doubt"),
            "expired_paths": about(number(), "Paths that have expired by `time`, and are not erased"),
            "erased_in": about(number(), "Served seconds until they are, counted from the confirmation if one is needed"),
        ),
        "Backups": object!("backups": list(object!("id": hex(8), "made": number(), "sound": flag(), "key_destroyed": flag()))),
        "BackupKeys": object!("backup_keys": about(number(), "How many are not yet recorded as destroyed")),
        "Scrub": object!(
            "running": flag(), "checked": number(), "repaired": number(), "damaged": about(number(), "Paths"),
            "damaged_entries": about(number(), "Rows of the log"), "log_problem?": text(),
            "problems": list(object!("path_id": hex(32), "problem": text())), "finished?": number(), "error?": text(),
        ),
    })
}

pub fn parameter(name: &str, place: &str, examples: &Value) -> Value {
    let (schema, example, description) = match name {
        "path_id" | "path" => (hex(32), examples["path_id"].clone(), "A PathID"),
        "id" => (hex(8), examples["Token"]["id"].clone(), "As listed"),
        "from" => (number(), json!(0), "The older size"),
        "to" => (number(), json!(1), "The newer size"),
        "state" => (one_of(&STATES), json!("pending"), "`open` is `pending` or `active`"),
        "event" => (one_of(Event::ALL), json!("released"), "Only entries of this event"),
        "q" => (text(), json!("probate"), "Text to look for, or the start of a PathID"),
        "limit" => (between(1, 500), json!(50), "The size of a page"),
        "cursor" => (text(), Value::Null, "`next` from the page before"),
        _ => panic!("the parameter {name} has no schema"),
    };
    let required = place == "path" || ["from", "to"].contains(&name);
    let mut parameter = json!({"name": name, "in": place, "required": required, "description": description, "schema": schema});
    if !example.is_null() {
        parameter["example"] = example;
    }
    parameter
}

pub fn named(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

fn object(fields: Vec<(&str, Value)>) -> Value {
    let required: Vec<_> =
        fields.iter().map(|(name, _)| *name).filter(|name| !name.ends_with('?')).collect();
    let properties = Value::from_iter(
        fields.into_iter().map(|(name, schema)| (name.trim_end_matches('?'), schema)),
    );
    json!({"type": "object", "required": required, "properties": properties})
}

fn about(mut schema: Value, description: &str) -> Value {
    schema["description"] = json!(description);
    schema
}

fn hex(bytes: usize) -> Value {
    json!({"type": "string", "pattern": format!("^[0-9a-fA-F]{{{}}}$", 2 * bytes)})
}

fn one_of(names: &[impl serde::Serialize]) -> Value {
    json!({"type": "string", "enum": names})
}

fn between(least: u64, most: u64) -> Value {
    json!({"type": "integer", "minimum": least, "maximum": most})
}

fn line(most: usize) -> Value {
    json!({"type": "string", "minLength": 1, "maxLength": most})
}

fn list(items: Value) -> Value {
    json!({"type": "array", "items": items})
}

fn number() -> Value {
    named("Number")
}

fn text() -> Value {
    json!({"type": "string"})
}

fn flag() -> Value {
    json!({"type": "boolean"})
}
