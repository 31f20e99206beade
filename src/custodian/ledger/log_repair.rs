//! Writes what a [`LogCheck`] has found that the log should hold.
//!
//! Every value was checked against a signed or authentic root, so this changes no entry and needs
//! no new generation.

use anyhow::Result;

use super::checkpoints;
use super::db::Db;
use super::log::{checkpoint_mac, span_hashes};
use super::log_check::LogCheck;
use super::log_row::Heading;
use super::log_walk::Correction;
use super::value::values;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::Position;
use crate::protocol::PathId;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::merkle::Span;

/// Makes the corrections of `check`, inside the caller's transaction, and takes them out of it.
/// Gives the number of rows put right.
pub async fn repair(db: &mut Db, check: &mut LogCheck, keys: &Keys) -> Result<u64> {
    let mut repaired = Vec::new();
    for correction in std::mem::take(&mut check.corrections) {
        repaired.push(correction.position);
        correct(db, correction).await?;
    }
    // These come second, because a receipt's checkpoint is made from the stored hashes.
    for position in std::mem::take(&mut check.bad_receipts) {
        repaired.push(position);
        renew_receipt(db, position, keys).await?;
    }
    repaired.sort_unstable();
    repaired.dedup();
    let unsigned = std::mem::take(&mut check.unsigned);
    for checkpoint in &unsigned {
        checkpoints::store(db, *checkpoint, keys).await?;
    }
    Ok((repaired.len() + unsigned.len()) as u64)
}

/// Deletes rows from `end` on, and before the first generation, and says how many. Only damage
/// puts one there, and a later entry might collide with it.
pub async fn delete_strays(db: &mut Db, end: Position) -> Result<u64> {
    let start = Position::new(1, 0);
    db.execute("DELETE FROM log WHERE pos >= ? OR pos < ?", values![end, start]).await
}

async fn correct(db: &mut Db, correction: Correction) -> Result<()> {
    let Correction { position, text, hashes } = correction;
    let Some(text) = text else {
        let sql = "UPDATE log SET hashes = ? WHERE pos = ?";
        return db.execute(sql, values![hashes, position]).await.map(drop);
    };
    let heading = Heading::of(&text);
    let path_id = heading.path_id;
    let columns = [heading.into_columns(), values![text, hashes, position]].concat();
    let update =
        "UPDATE log SET time = ?, event = ?, path = ?, entry = ?, hashes = ? WHERE pos = ?";
    if db.execute(update, columns.clone()).await? > 0 {
        return Ok(());
    }

    // The row is missing. It is put back with no receipt, which `repair` then renews.
    let previous = previous_entry(db, path_id, position).await?;
    let row = [columns, values![previous, 0, Vec::new()]].concat();
    let table = "log (time, event, path, entry, hashes, pos, prev, tree_size, tree_mac)";
    db.insert(table, vec![row], "").await
}

/// What the `prev` column holds at `position`: the same path's last entry before it, or else 0.
async fn previous_entry(db: &mut Db, path_id: Option<PathId>, position: Position) -> Result<u64> {
    let sql = "SELECT pos FROM log WHERE path = ? AND length(path) > 0 AND pos < ? \
        ORDER BY pos DESC LIMIT 1";
    let row = db.fetch(sql, values![path_id, position]).await?.pop();
    row.map_or(Ok(0), |mut row| row.number())
}

/// There is no telling which checkpoint the first receipt had. So the row gets the earliest one
/// that holds its entry, which is the same unless the entry shared its batch with later ones.
async fn renew_receipt(db: &mut Db, position: Position, keys: &Keys) -> Result<()> {
    let generation = position.generation();
    let size = position.index() + 1;
    let root = span_hashes(db, generation, &[Span(0..size)]).await?[0];
    let mac = checkpoint_mac(Checkpoint { generation, size, root }, keys);
    let sql = "UPDATE log SET tree_size = ?, tree_mac = ? WHERE pos = ?";
    db.execute(sql, values![size, mac, position]).await.map(drop)
}
