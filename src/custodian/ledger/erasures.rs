//! The `erasures` table: revocations that are committed in the ledger, and perhaps not yet in every
//! mirror of the keyring.
//!
//! A path is listed in the transaction that revokes it, and struck off only after its slot has been
//! overwritten. So whatever a crash leaves undone in between, the next tick finds here.

use anyhow::Result;

use super::db::Db;
use super::value::{Value, values};
use crate::custodian::policy::Position;
use crate::protocol::PathId;

/// Lists the paths that the caller's transaction revokes.
pub async fn list(db: &mut Db, ids: &[PathId]) -> Result<()> {
    let rows = ids.iter().map(|id| values![*id]).collect();
    db.insert("erasures", rows, "ON CONFLICT (path) DO NOTHING").await
}

/// Lists every revocation that was logged at `since` or later, for a keyring that may have missed
/// them. Says how many were not listed yet.
pub async fn list_revocations_since(db: &mut Db, since: Position) -> Result<u64> {
    let revoked = "SELECT path FROM log WHERE pos >= ? AND event = 'revoked' \
        AND EXISTS (SELECT 1 FROM paths WHERE id = path AND standing = 'revoked')";
    // Asked first, so that nothing is written in the usual case.
    if db.fetch(&format!("{revoked} LIMIT 1"), values![since]).await?.is_empty() {
        return Ok(0);
    }
    let insert = format!("INSERT INTO erasures {revoked} ON CONFLICT (path) DO NOTHING");
    db.execute(&insert, values![since]).await
}

/// Strikes off paths whose slots are overwritten and synced in every mirror.
pub async fn finish(db: &mut Db, ids: &[PathId]) -> Result<()> {
    let ids = ids.iter().copied().map(Value::from).collect();
    db.fetch_in("DELETE FROM erasures WHERE path IN", ids).await.map(drop)
}
