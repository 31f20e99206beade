//! Reads every path's row and says which are damaged, beside a running daemon or not.

use anyhow::Result;

use super::keyring::keys::Keys;
use super::keyring::slots::SlotFiles;
use super::keyring::{Slot, SlotKey};
use super::ledger::Db;
use super::ledger::head::Head;
use super::ledger::paths::{self, StoredPath};
use super::writer::PathLookup;
use crate::protocol::PathId;

/// How a ledger's paths stand.
#[derive(Default)]
pub struct PathCheck {
    /// How many showed no damage, revoked ones included.
    pub sound: u64,
    /// How many a restore found no share for, and are not revoked.
    pub lost: u64,
    /// The rest.
    pub damaged: Vec<DamagedPath>,
}

/// A path that needs mending or a restore.
pub struct DamagedPath {
    /// The id that its row has, or else the keyring's note of it.
    pub id: PathId,
    /// What is wrong, in words that follow the id in a message.
    pub problem: &'static str,
}

enum Health {
    Sound,
    Lost,
    Damaged(&'static str),
}

/// Authenticates every row, unseals every share, and looks for paths that have lost their row.
pub async fn check_paths(
    db: &mut Db,
    head: &Head,
    keys: &Keys,
    slots: &SlotFiles,
) -> Result<PathCheck> {
    let mut check = check_rows(db, |row| judge(row, head.generation, keys, slots)).await?;
    for missing in paths::missing_rows(db, slots, head.next_slot, Some(keys)).await? {
        check.damaged.push(DamagedPath { id: missing.path_id, problem: "its row is missing" });
    }
    Ok(check)
}

/// Goes by the rows' checksums alone, and takes for sound what they do not show to be damaged.
pub async fn check_paths_without_keys(db: &mut Db, head: &Head) -> Result<PathCheck> {
    let judge = |row: &StoredPath| match row.looks_sound(head) {
        Some(false) => Ok(Health::Damaged("its row in the ledger is damaged")),
        _ => Ok(Health::Sound),
    };
    check_rows(db, judge).await
}

async fn check_rows(
    db: &mut Db,
    judge: impl Fn(&StoredPath) -> Result<Health>,
) -> Result<PathCheck> {
    let mut check = PathCheck::default();
    let mut pages = paths::Pages::all();
    while let Some(rows) = pages.next(db).await? {
        for row in &rows {
            let mut health = judge(row)?;
            // A daemon may have changed the path since its row was read, so look twice.
            if let Health::Damaged(_) = health
                && let Some(again) = paths::read(db, &[row.id]).await?.pop()
            {
                health = judge(&again)?;
            }
            match health {
                Health::Sound => check.sound += 1,
                Health::Lost => check.lost += 1,
                Health::Damaged(problem) => check.damaged.push(DamagedPath { id: row.id, problem }),
            }
        }
    }
    Ok(check)
}

fn judge(row: &StoredPath, generation: u64, keys: &Keys, slots: &SlotFiles) -> Result<Health> {
    let lookup = PathLookup::inspect(row, generation, keys, || slots.slot(row.slot, keys))?;
    if let Some(problem) = lookup.problem() {
        return Ok(Health::Damaged(problem));
    }
    if row.checksum_holds(generation) == Some(false) {
        return Ok(Health::Damaged("its checksum is damaged"));
    }
    Ok(match lookup {
        // It is revoked too, so nobody misses its share.
        PathLookup::Lost { remains: Slot { key: SlotKey::Erased(..), .. }, .. } => Health::Sound,
        PathLookup::Lost { .. } => Health::Lost,
        _ => Health::Sound,
    })
}
