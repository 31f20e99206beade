//! The `nonces` table: spent transcripts that their path's row does not hold, kept for as long as
//! they could be accepted again.

use std::collections::HashSet;

use anyhow::Result;

use super::db::Db;
use super::value::{Value, values};
use crate::protocol::Transcript;
use crate::protocol::primitives::sha256;

/// Stands for a transcript's path, signer and nonce together.
pub type NonceId = [u8; 24];

/// A spent nonce that is ready for [`write()`].
pub struct NonceRow {
    id: NonceId,
    /// When its transcript lapses, so that it may be pruned.
    spent_until: u64,
}

/// The id under which a transcript is spent. It begins with the path's, so that one request's
/// nonces land on one page of the database.
pub fn id(transcript: &Transcript) -> NonceId {
    let path = &transcript.body.path_id.0;
    let digest = sha256(&[path, transcript.signer.as_bytes(), &transcript.body.nonce.0]);
    std::array::from_fn(|n| if n < 8 { path[n] } else { digest[n] })
}

/// The row that keeps a transcript spent until the time `spent_until`.
pub fn row(transcript: &Transcript, spent_until: u64) -> NonceRow {
    NonceRow { id: id(transcript), spent_until }
}

/// Adds spent nonces. One that is there already is no error, which would fail every other request
/// of the batch.
pub async fn write(db: &mut Db, rows: Vec<NonceRow>) -> Result<()> {
    let rows = rows.into_iter().map(|row| values![row.id, row.spent_until]).collect();
    db.insert("nonces", rows, "ON CONFLICT (id) DO NOTHING").await
}

/// Those of `ids` that the table has.
pub async fn spent(db: &mut Db, ids: Vec<NonceId>) -> Result<HashSet<NonceId>> {
    let ids = ids.into_iter().map(Value::from).collect();
    let rows = db.fetch_in("SELECT id FROM nonces WHERE id IN", ids).await?;
    rows.into_iter().map(|mut row| row.array()).collect()
}

/// Forgets up to `limit` nonces whose transcripts lapsed before `cutoff`, and says how many.
pub async fn prune(db: &mut Db, cutoff: u64, limit: u64) -> Result<u64> {
    let sql = "DELETE FROM nonces WHERE id IN \
        (SELECT id FROM nonces WHERE spent_until < ? ORDER BY spent_until LIMIT ?)";
    db.execute(sql, values![cutoff, limit]).await
}
