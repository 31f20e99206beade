//! The `webhooks` part of `openapi.yaml`: what the custodian sends to the firm's receiver.

use schemars::{JsonSchema, SchemaGenerator};
use serde::Serialize;
use serde_json::{Value, json};

use crate::custodian::http::examples;
use crate::custodian::http::schema::Schemas;
use crate::custodian::notify::payload::{Countdown, Payload, Undelivered};
use crate::protocol::condition::DAY;
use crate::protocol::entry::Event;

/// Each header of Standard Webhooks, with its meaning and its pattern.
const HEADERS: [(&str, &str, &str); 3] = [
    ("webhook-id", "The same for every try, so that repeats can be dropped", "^msg_[0-9a-f]{32}$"),
    ("webhook-timestamp", "When this try was made, in Unix seconds", "^[0-9]+$"),
    (
        "webhook-signature",
        "HMAC-SHA256 of the id, the timestamp and the body, joined by full stops",
        "^v1,[A-Za-z0-9+/]{43}=$",
    ),
];

/// Refusals are left out, and only a restore writes the other two. It runs with no daemon.
const NEVER_SENT: [Event; 3] = [Event::Refused, Event::Restored, Event::Recovered];

/// Every kind of webhook, by its name.
pub fn describe(schemas: &mut Schemas) -> Value {
    let path_id = examples::path_id();
    let mut logged: Vec<_> = Event::ALL.iter().map(|event| event.name()).collect();
    logged.retain(|name| !NEVER_SENT.iter().any(|event| event.name() == *name));
    logged.sort_by_key(|name| *name != Event::Claimed.name());
    json!({
        "log-entry": operation(
            "log-entry",
            "An entry was logged. Refusals are not sent, nor the entries that a restore writes",
            &logged,
            examples::claim_entry(),
            schemas,
        ),
        "countdown": operation(
            "countdown",
            "A claim's wait, or an owner's silence, is running out",
            &["claim-waiting", "silence-ending"],
            Countdown { path_id, seconds_left: DAY },
            schemas,
        ),
        "email-undelivered": operation(
            "email-undelivered",
            "An e-mail to an owner was given up on",
            &["email-undelivered"],
            Undelivered { path_id, about: "claimed" },
            schemas,
        ),
    })
}

/// The webhooks of these `kinds`, whose data is a `T`. The example is of the first kind.
fn operation<T: JsonSchema + Serialize + 'static>(
    id: &str,
    summary: &str,
    kinds: &[&str],
    example: T,
    schemas: &mut Schemas,
) -> Value {
    let types: Vec<_> = kinds.iter().map(|kind| format!("ctdap.{kind}")).collect();
    let summary_of_types = format!("`type` is one of: {}.", types.join(", "));
    let headers = HEADERS.map(|(name, description, pattern)| {
        let schema = json!({"type": "string", "pattern": pattern});
        json!({
            "name": name,
            "in": "header",
            "required": true,
            "description": description,
            "schema": schema,
        })
    });
    let body = json!({
        "schema": schemas.get(SchemaGenerator::subschema_for::<Payload<'static, T>>),
        "example": examples::webhook(kinds[0], example),
    });
    json!({"post": {
        "operationId": format!("webhook-{id}"),
        "summary": summary,
        "description": summary_of_types,
        "tags": ["webhooks"],
        "security": [],
        "parameters": headers,
        "requestBody": {"required": true, "content": {"application/json": body}},
        "responses": {
            "2XX": {"description": "It is delivered"},
            "410": {"description": "No webhook is sent until an operator asks, or a restart"},
            "429": {"description": "None is sent for 5 seconds, or as `Retry-After` says"},
            "default": {"description": "It is tried again, for about 30 days"},
        },
    }})
}
