//! The nonce table: what has been spent and is not in its path's row, for as long as it could be accepted.

use std::collections::HashSet;

use anyhow::Result;

use super::{Db, Value, values};
use crate::protocol::primitives::sha256;
use crate::protocol::{Condition, Transcript};

pub type NonceId = [u8; 24];

/// It begins with the path, so that one request's nonces land on one page of the database.
pub fn id(transcript: &Transcript) -> NonceId {
    let path = &transcript.body.path_id.0;
    let digest = sha256(&[path, transcript.signer.as_bytes(), &transcript.body.nonce.0]);
    std::array::from_fn(|n| if n < 8 { path[n] } else { digest[n] })
}

pub fn row(transcript: &Transcript, condition: &Condition) -> Vec<Value> {
    let body = &transcript.body;
    values![
        id(transcript),
        if body.action.only_protects() { u64::MAX } else { body.in_date_until(condition) }
    ]
}

/// A nonce that is there already is no error: it would fail every other request of the batch.
pub async fn write(db: &mut Db, rows: Vec<Vec<Value>>) -> Result<()> {
    db.insert("nonces", rows, "ON CONFLICT (id) DO NOTHING").await
}

pub async fn spent(db: &mut Db, ids: Vec<NonceId>) -> Result<HashSet<NonceId>> {
    let rows = db
        .fetch_in("SELECT id FROM nonces WHERE id IN", ids.into_iter().map(Value::from).collect())
        .await?;
    rows.into_iter().map(|mut row| row.array()).collect()
}

/// Forgets up to `limit` nonces whose transcripts lapsed before `cutoff`, and says how many.
pub async fn prune(db: &mut Db, cutoff: u64, limit: u64) -> Result<u64> {
    let sql = "DELETE FROM nonces WHERE id IN (SELECT id FROM nonces WHERE spent_until < ? ORDER BY spent_until LIMIT ?)";
    db.execute(sql, values![cutoff, limit]).await
}
