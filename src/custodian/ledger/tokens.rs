//! Enrolment and operator tokens. Only their hashes are stored.

use anyhow::Result;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Db, Row, Value, values};
use crate::custodian::keyring::keys::Keys;
use crate::protocol::bytes::named_enum;
use crate::protocol::primitives::sha256;
use crate::protocol::{Hash, Hex, json, secret};
use crate::system::rng;

named_enum!(
    Role {
        Enrolment = "enrolment",
        Operator = "operator",
        ReadOnly = "read-only",
    }
);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Token {
    /// Names it in the log and in the admin API. It is no secret.
    pub id: Hex<8>,
    pub name: String,
    pub role: Role,
    pub created: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub quota: Option<u64>,
    /// Paths enrolled with it.
    pub used: u64,
    pub revoked: bool,
}

impl Token {
    /// How the log names it. An enrolment token's name may be a client's, so that stays out.
    pub fn subject(&self) -> String {
        match self.role {
            Role::Enrolment => format!("enrolment {}", self.id),
            role => format!("{role} {} for {}", self.id, self.name),
        }
    }

    pub fn is_good(&self, now: u64) -> bool {
        !self.revoked && self.expires.is_none_or(|expires| now < expires)
    }
}

/// A token has 256 random bits, so a fast hash is enough.
pub fn hash(token: &str) -> Hash {
    Hex(sha256(&[token.as_bytes()]))
}

pub fn generate() -> Zeroizing<String> {
    Zeroizing::new(["ctdap_", &secret::random_hex(32, &mut rng())].concat())
}

/// Those of `hashes` that have an authentic row.
pub async fn read(db: &mut Db, hashes: &[Hash], keys: &Keys) -> Result<Vec<(Hash, Token)>> {
    let rows = db.fetch_in(
        "SELECT hash, record, mac FROM tokens WHERE hash IN",
        hashes.iter().map(|hash| hash.0.into()).collect(),
    );
    Ok(rows.await?.into_iter().filter_map(|row| authenticate(row, keys)).collect())
}

/// Tokens in the order of their ids, from the first whose id is at least `from`.
pub async fn page(db: &mut Db, from: &[u8], limit: u64, keys: &Keys) -> Result<Vec<(Hash, Token)>> {
    let rows = db.fetch(
        "SELECT hash, record, mac FROM tokens WHERE hash >= ? ORDER BY hash LIMIT ?",
        values![from.to_vec(), limit],
    );
    Ok(rows.await?.into_iter().filter_map(|row| authenticate(row, keys)).collect())
}

pub fn row(hash: &Hash, token: &Token, keys: &Keys) -> Vec<Value> {
    let record = json::line(token);
    let mac = keys.mac("token", &[&hash.0, record.as_bytes()]);
    values![hash.0, record, mac]
}

pub async fn write(db: &mut Db, rows: Vec<Vec<Value>>) -> Result<()> {
    db.insert(
        "tokens",
        rows,
        "ON CONFLICT (hash) DO UPDATE SET record = excluded.record, mac = excluded.mac",
    )
    .await
}

fn authenticate(mut row: Row, keys: &Keys) -> Option<(Hash, Token)> {
    let (hash, record, mac) = (Hex(row.array().ok()?), row.text().ok()?, row.bytes().ok()?);
    keys.verify("token", &[&hash.0, record.as_bytes()], &mac).then_some(())?;
    Some((hash, serde_json::from_str(&record).ok()?))
}
