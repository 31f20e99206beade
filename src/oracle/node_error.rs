//! What an EVM node says when it refuses a call, made fit to show and to keep.

use serde_json::Value;

use super::secrets::Secrets;
use crate::protocol::json;
use crate::system::text;

const MAX_SHOWN_CHARS: usize = 200;

/// The node's own words, on one line and with no secret. `None` if it gave none.
///
/// `body` is a JSON-RPC error, or whatever a provider's gateway sends in place of one.
pub fn words(body: &[u8], secrets: &Secrets) -> Option<String> {
    let said = match json::parse(body) {
        Ok(reply) => message_in(&reply)?,
        Err(_) => String::from_utf8_lossy(body).into_owned(),
    };
    let said = said.trim();
    let beginning: String = said.chars().take(MAX_SHOWN_CHARS).collect();
    let safe = text::printable(&secrets.hide_in(&beginning));
    let mut shown: String = safe.chars().take(MAX_SHOWN_CHARS).collect();
    if shown.len() < safe.len() || beginning.len() < said.len() {
        shown.push('…');
    }
    (!shown.is_empty()).then_some(shown)
}

fn message_in(reply: &Value) -> Option<String> {
    let error = reply.get("error").unwrap_or(reply);
    let message = error.as_str().or(error["message"].as_str());
    match (message, error["code"].as_i64()) {
        (Some(message), Some(code)) => Some(format!("{message} (code {code})")),
        (Some(message), None) => Some(message.into()),
        (None, code) => code.map(|code| format!("code {code}")),
    }
}
