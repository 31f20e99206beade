//! The `tokens` table: enrolment and operator tokens. Only their hashes are stored.

use anyhow::Result;
use zeroize::Zeroizing;

use super::db::Db;
use super::value::{Row, Value, values};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::token::Token;
use crate::protocol::primitives::sha256;
use crate::protocol::{Hash, Hex, json, secret};
use crate::system::rng;

const MAC_PURPOSE: &str = "token";

/// A new token, as its bearer will present it.
pub fn generate() -> Zeroizing<String> {
    Zeroizing::new(["ctdap_", &secret::random_hex(32, &mut rng())].concat())
}

/// The key of a token's row. A token has 256 random bits, so a fast hash is enough.
pub fn hash(token: &str) -> Hash {
    Hex(sha256(&[token.as_bytes()]))
}

/// The records of those of `hashes` that have an authentic row, each with its hash.
pub async fn read(db: &mut Db, hashes: &[Hash], keys: &Keys) -> Result<Vec<(Hash, Token)>> {
    let hashes = hashes.iter().map(|hash| hash.0.into()).collect();
    let rows = db.fetch_in("SELECT hash, record, tag FROM tokens WHERE hash IN", hashes).await?;
    Ok(rows.into_iter().filter_map(|row| authenticate(row, keys)).collect())
}

/// The authentic ones among the first `limit` rows whose hash is at least `from`, in that order.
/// A token's id is the start of its hash, so `from` may be an id.
pub async fn page(db: &mut Db, from: &[u8], limit: u64, keys: &Keys) -> Result<Vec<(Hash, Token)>> {
    select(db, "hash >= ? ORDER BY hash LIMIT ?", values![from.to_vec(), limit], keys).await
}

/// The authentic ones among the rows that meet `filter`, which may end in an order and a limit.
pub(super) async fn select(
    db: &mut Db,
    filter: &str,
    arguments: Vec<Value>,
    keys: &Keys,
) -> Result<Vec<(Hash, Token)>> {
    let sql = format!("SELECT hash, record, tag FROM tokens WHERE {filter}");
    let rows = db.fetch(&sql, arguments).await?;
    Ok(rows.into_iter().filter_map(|row| authenticate(row, keys)).collect())
}

/// Stores records, each under its token's hash and in place of any that was there.
pub async fn write(db: &mut Db, tokens: &[(Hash, Token)], keys: &Keys) -> Result<()> {
    let rows = tokens.iter().map(|(hash, token)| row(hash, token, keys)).collect();
    let replace = "ON CONFLICT (hash) DO UPDATE SET record = excluded.record, tag = excluded.tag";
    db.insert("tokens", rows, replace).await
}

fn row(hash: &Hash, token: &Token, keys: &Keys) -> Vec<Value> {
    let record = json::line(token);
    let mac = keys.mac(MAC_PURPOSE, &[&hash.0, record.as_bytes()]);
    values![hash.0, record, mac]
}

fn authenticate(mut row: Row, keys: &Keys) -> Option<(Hash, Token)> {
    let hash = Hex(row.array().ok()?);
    let record = row.text().ok()?;
    let mac = row.bytes().ok()?;
    if !keys.verify(MAC_PURPOSE, &[&hash.0, record.as_bytes()], &mac) {
        return None;
    }
    Some((hash, serde_json::from_str(&record).ok()?))
}
