//! Writing what a [`LogCheck`] has found the log should hold. Every value was checked against a
//! signed or authentic root, so this changes no entry and needs no new generation.

use anyhow::Result;

use super::log::{self, checkpoint_mac};
use super::log_check::{Correction, Heading, LogCheck};
use super::{Db, values};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::Position;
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
    // Only now, because a receipt's checkpoint is made from the stored hashes.
    for position in std::mem::take(&mut check.bad_receipts) {
        repaired.push(position);
        renew_receipt(db, position, keys).await?;
    }
    repaired.sort_unstable();
    repaired.dedup();
    let unsigned = std::mem::take(&mut check.unsigned);
    for checkpoint in &unsigned {
        log::store_checkpoint(db, *checkpoint, keys).await?;
    }
    Ok((repaired.len() + unsigned.len()) as u64)
}

async fn correct(db: &mut Db, correction: Correction) -> Result<()> {
    let Correction { position, text, hashes } = correction;
    let Some(text) = text else {
        let sql = "UPDATE log SET hashes = ? WHERE pos = ?";
        return db.execute(sql, values![hashes, position]).await.map(drop);
    };
    let copies = Heading::columns(&text);
    let path = copies[2].clone();
    let columns = [copies, values![text, hashes, position]].concat();
    let update =
        "UPDATE log SET time = ?, event = ?, path = ?, entry = ?, hashes = ? WHERE pos = ?";
    if db.execute(update, columns.clone()).await? > 0 {
        return Ok(());
    }
    let last_of_path = "SELECT pos FROM log WHERE path = ? AND length(path) > 0 AND pos < ? \
        ORDER BY pos DESC LIMIT 1";
    let previous = db.fetch(last_of_path, vec![path, position.into()]).await?.pop();
    let previous = previous.map_or(Ok(0), |mut row| row.number())?;
    let row = [columns, values![previous, 0, Vec::new()]].concat();
    let table = "log (time, event, path, entry, hashes, pos, prev, tree_size, tree_mac)";
    db.insert(table, vec![row], "").await
}

/// Which checkpoint the first receipt had cannot be told any more. So it gets the earliest one that
/// holds the entry, which is the same unless the entry shared its batch with later ones.
async fn renew_receipt(db: &mut Db, position: Position, keys: &Keys) -> Result<()> {
    let generation = position.generation();
    let size = position.index() + 1;
    let root = log::hashes(db, generation, &[Span(0..size)]).await?[0];
    let mac = checkpoint_mac(Checkpoint { generation, size, root }, keys);
    let sql = "UPDATE log SET tree_size = ?, tree_mac = ? WHERE pos = ?";
    db.execute(sql, values![size, mac, position]).await.map(drop)
}

/// Deletes rows from `end` on. Only damage puts one there, and a later entry would collide with it.
pub async fn delete_strays(db: &mut Db, end: Position) -> Result<u64> {
    db.execute("DELETE FROM log WHERE pos >= ? OR pos < ?", values![end, Position::new(1, 0)]).await
}
