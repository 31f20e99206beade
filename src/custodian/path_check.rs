//! Reads every path's row and says which are damaged, beside a running daemon or not.

use anyhow::Result;

use super::keyring::keys::Keys;
use super::keyring::slots::SlotFiles;
use super::keyring::{Slot, SlotKey};
use super::ledger::Db;
use super::ledger::head::Head;
use super::ledger::paths::{self, Stored};
use super::writer::found::Found;
use crate::protocol::PathId;

#[derive(Default)]
pub struct PathCheck {
    pub sound: u64,
    /// A restore found no share for them, and they are not revoked.
    pub lost: u64,
    /// With what is wrong.
    pub damaged: Vec<(PathId, &'static str)>,
}

enum Health {
    Sound,
    Lost,
    Damaged(&'static str),
}

/// Unseals every share.
pub async fn check_paths(
    db: &mut Db,
    head: &Head,
    keys: &Keys,
    slots: &SlotFiles,
) -> Result<PathCheck> {
    let judge = |row: &Stored| {
        let found = Found::inspect(row, head.generation, keys, || slots.slot(row.slot, keys))?;
        let has_bad_checksum = row.checksum_holds(head.generation) == Some(false);
        let problem = found.problem().or(has_bad_checksum.then_some("its checksum is damaged"));
        Ok(match (problem, found) {
            (Some(problem), _) => Health::Damaged(problem),
            (_, Found::Lost { remains: Slot { key: SlotKey::Erased(..), .. }, .. }) => {
                Health::Sound
            }
            (_, Found::Lost { .. }) => Health::Lost,
            _ => Health::Sound,
        })
    };
    let mut check = check_rows(db, judge).await?;
    let missing = paths::missing(db, slots, head.next_slot, Some(keys)).await?;
    check.damaged.extend(missing.iter().map(|(_, guard)| (guard.path_id, "its row is missing")));
    Ok(check)
}

/// Goes by the rows' checksums alone, and takes for sound what they do not show to be damaged.
pub async fn check_paths_without_keys(db: &mut Db, head: &Head) -> Result<PathCheck> {
    let judge = |row: &Stored| match row.looks_sound(head) {
        Some(false) => Ok(Health::Damaged("its row in the ledger is damaged")),
        _ => Ok(Health::Sound),
    };
    check_rows(db, judge).await
}

async fn check_rows(db: &mut Db, judge: impl Fn(&Stored) -> Result<Health>) -> Result<PathCheck> {
    let mut check = PathCheck::default();
    let mut after = None;
    loop {
        let rows = paths::page(db, after, 512).await?;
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
                Health::Damaged(problem) => check.damaged.push((row.id, problem)),
            }
        }
        let Some(last) = rows.last() else { return Ok(check) };
        after = Some(last.id);
    }
}
