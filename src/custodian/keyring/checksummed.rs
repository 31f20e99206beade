//! The form of the keyring's JSON files: a format, a body, and a checksum of both. So a damaged
//! format is not taken for a newer one.

use serde::Serialize;
use serde_json::Value;

use crate::protocol::json::{self, Fields, Json};
use crate::protocol::primitives::sha256;
use crate::protocol::{Hash, Hex};

/// A file's format, and its body from the field `body_field`, if its checksum holds.
pub fn parse(bytes: &[u8], body_field: &str) -> Option<(String, Value)> {
    let mut fields = Fields::from_bytes(bytes).ok()?;
    let body: Value = fields.required(body_field).ok()?;
    let format: String = fields.required("format").ok()?;
    let stored: Hash = fields.required("checksum").ok()?;
    (stored == checksum(&format, &body)).then_some((format, body))
}

/// What a file's field `checksum` holds.
pub fn checksum(format: &str, body: &impl Serialize) -> Hash {
    Hex(sha256(&[format.as_bytes(), json::canonical(body).as_bytes()]))
}
