//! Reads every path's row and says which are damaged, beside a running daemon or not.

use std::collections::HashSet;

use anyhow::Result;

use super::keyring::keys::Keys;
use super::keyring::slots::SlotFiles;
use super::keyring::{Slot, SlotKey};
use super::ledger::head::Head;
use super::ledger::paths::{self, StoredPath};
use super::ledger::{Db, forwarding_notes};
use super::writer::PathLookup;
use crate::protocol::{Hash, PathId};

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

/// A path whose row is sound, and whose forwarding note is not the one that the row names.
pub struct DamagedNote {
    /// The path.
    pub id: PathId,
    /// The hash of the note that it should have. `None` if its row names no note.
    pub wanted: Option<Hash>,
}

enum Health {
    Sound,
    Lost,
    Damaged(&'static str),
}

impl DamagedNote {
    /// What is wrong, in words that follow the path's id in a message.
    pub fn problem(&self) -> &'static str {
        match self.wanted {
            Some(_) => "its forwarding note is missing or damaged",
            None => "it has a forwarding note that its row does not name",
        }
    }
}

/// Authenticates every row, unseals every share, and looks for paths that have lost their row.
pub async fn check_paths(
    db: &mut Db,
    head: &Head,
    keys: &Keys,
    slots: &SlotFiles,
) -> Result<PathCheck> {
    let mut check = check_rows(db, head, |row| judge(row, head.generation, keys, slots)).await?;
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
    check_rows(db, head, judge).await
}

/// Compares each forwarding note with the hash in its path's row, which takes no key. A path whose
/// row is damaged is left out, since there is nothing to compare with.
pub async fn damaged_notes(db: &mut Db, head: &Head) -> Result<Vec<DamagedNote>> {
    let mut damaged = Vec::new();
    let mut pages = paths::Pages::with_forwarding_notes();
    while let Some(rows) = pages.next(db).await? {
        for row in rows {
            damaged.extend(damaged_note(db, head, row).await?);
        }
    }
    Ok(damaged)
}

async fn damaged_note(
    db: &mut Db,
    head: &Head,
    mut row: StoredPath,
) -> Result<Option<DamagedNote>> {
    loop {
        let state = row.unauthenticated_state().filter(|_| row.looks_sound(head) != Some(false));
        let Some(state) = state else { return Ok(None) };
        let wanted = state.forwarded.map(|named| named.hash);
        if forwarding_notes::read(db, row.id).await?.map(|stored| stored.hash()) == wanted {
            return Ok(None);
        }
        // A daemon writes a row and its note together, and may have done so since the row was read.
        let Some(again) = paths::read(db, &[row.id]).await?.pop() else { return Ok(None) };
        if again.unauthenticated_state().and_then(|state| state.forwarded) == state.forwarded {
            return Ok(Some(DamagedNote { id: row.id, wanted }));
        }
        row = again;
    }
}

async fn check_rows(
    db: &mut Db,
    head: &Head,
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
    let counted: HashSet<_> = check.damaged.iter().map(|path| path.id).collect();
    for note in damaged_notes(db, head).await? {
        if !counted.contains(&note.id) {
            check.sound = check.sound.saturating_sub(1);
            check.damaged.push(DamagedPath { id: note.id, problem: note.problem() });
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
