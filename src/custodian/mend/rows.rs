//! Putting a path's row together again from its own columns and those of its copies.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::Restorable;
use crate::custodian::keyring::cell::Note;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::slots::SlotFiles;
use crate::custodian::keyring::{Slot, SlotKey};
use crate::custodian::ledger::paths::{self, Authentic, Stored};
use crate::custodian::ledger::{Db, Value, values};
use crate::custodian::policy::Position;
use crate::custodian::writer::found::Found;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::{PathId, json};

/// An authentic row, to be written in place of `found`.
pub struct RowRepair {
    pub found: Option<Stored>,
    pub id: PathId,
    pub row: Vec<Value>,
}

/// The paths whose rows are damaged, lost or missing, and what the sources have of each.
pub struct RowCopies(BTreeMap<PathId, Wanted>);

#[derive(Default)]
struct Wanted {
    /// As the ledger has it. Its id may be what is damaged.
    found: Option<Stored>,
    slots: BTreeSet<u64>,
    conditions: BTreeSet<String>,
    shares: BTreeSet<Vec<u8>>,
    rows: Vec<Stored>,
}

impl RowCopies {
    pub async fn wanted(
        db: &mut Db,
        generation: u64,
        slots: &SlotFiles,
        keys: &Keys,
    ) -> Result<Self> {
        let mut wanted = BTreeMap::<PathId, Wanted>::new();
        for (slot, guard) in paths::missing(db, slots, u64::MAX, Some(keys)).await? {
            wanted.entry(guard.path_id).or_default().slots.insert(slot);
        }
        let mut after = None;
        loop {
            let rows = paths::page(db, after, 512).await?;
            let Some(last) = rows.last() else { break };
            after = Some(last.id);
            for row in rows {
                let is_sound = row.is_authentic(generation, keys)
                    && row.checksum_holds(generation) != Some(false);
                if is_sound && !row.is_lost() {
                    continue;
                }
                // If its slot is that of a path with no row, it is that path's row under a damaged id.
                let is_missing = |id: &PathId| wanted.get(id).is_some_and(|it| it.found.is_none());
                let id =
                    noted_id(&slots.slot(row.slot, keys)?).filter(is_missing).unwrap_or(row.id);
                let path = wanted.entry(id).or_default();
                path.add(&row);
                // A revoked row has none.
                path.shares.insert(Vec::new());
                path.found = Some(row);
            }
        }
        // If its slot is what is damaged, the keyring's note names the true one.
        if wanted.values().any(|path| path.found.is_some()) {
            for page in slots.guards(u64::MAX, Some(keys))? {
                for (slot, guard) in page? {
                    if let Some(path) = wanted.get_mut(&guard.path_id) {
                        path.slots.insert(slot);
                    }
                }
            }
        }
        Ok(Self(wanted))
    }

    pub fn offer_row(&mut self, row: Stored) {
        if let Some(path) = self.0.get_mut(&row.id) {
            path.add(&row);
            path.rows.push(row);
        }
    }

    pub fn offer_condition(&mut self, id: PathId, condition: &serde_json::Value) {
        if let Some(path) = self.0.get_mut(&id) {
            path.conditions.insert(json::canonical(condition));
        }
    }

    /// Gives the rows that can be made authentic again, and of the rest those whose share opens.
    pub async fn decide(
        self,
        db: &mut Db,
        current: Checkpoint,
        slots: &SlotFiles,
        keys: &Keys,
    ) -> Result<(Vec<RowRepair>, Vec<Restorable>)> {
        let generation = current.generation;
        let mut repairs = Vec::new();
        let mut restorable = Vec::new();
        for (id, path) in self.0 {
            let found = path.found.as_ref();
            let lost = match found.and_then(|row| row.authenticate(generation, keys)) {
                Some(Authentic::Lost(lost)) => Some(lost),
                _ => None,
            };
            let is_lost = lost.is_some();
            let mut row = None;
            if !is_lost || found.is_some_and(|row| row.checksum_holds(generation) == Some(false)) {
                let pieced =
                    path.combinations(id).filter_map(|bare| Some(found?.with_columns_of(bare)));
                row = pieced.into_iter().find_map(|row| row.renewed(generation, keys));
            }
            for copy in path.rows.iter().filter(|_| !is_lost) {
                if row.is_none() && is_up_to_date(db, copy, current, slots, keys).await? {
                    row = copy.renewed(generation, keys);
                }
            }
            if let Some(row) = row {
                repairs.push(RowRepair { found: path.found, id, row });
                continue;
            }
            if lost.is_some_and(|lost| lost.revoked.is_some()) {
                continue;
            }
            for bare in path.combinations(id) {
                if opens(&bare, slots, keys)? {
                    let row = found.map_or(bare.clone(), |found| found.with_columns_of(bare));
                    restorable.push(Restorable { row, was_gone: is_lost || found.is_none() });
                    break;
                }
            }
        }
        Ok((repairs, restorable))
    }
}

impl Wanted {
    fn add(&mut self, row: &Stored) {
        self.slots.insert(row.slot);
        self.conditions.insert(row.condition.clone());
        self.shares.insert(row.sealed.clone());
    }

    /// Every choice among the values that were seen for each column. There are a few at most.
    fn combinations(&self, id: PathId) -> impl Iterator<Item = Stored> {
        self.slots.iter().flat_map(move |slot| {
            self.conditions.iter().flat_map(move |condition| {
                let bare = move |sealed: &Vec<u8>| {
                    Stored::bare(id, *slot, condition.clone(), sealed.clone())
                };
                self.shares.iter().map(bare)
            })
        })
    }
}

fn noted_id(slot: &Slot) -> Option<PathId> {
    match slot.note {
        Some(Note::Held(guard)) => Some(guard.path_id),
        _ => None,
    }
}

fn opens(row: &Stored, slots: &SlotFiles, keys: &Keys) -> Result<bool> {
    let SlotKey::Live(key) = slots.slot(row.slot, keys)?.key else { return Ok(false) };
    let unseal = |path: paths::Path| key.unseal(&path.sealed, &path.id, &path.condition_hash);
    Ok(row.without_state().and_then(unseal).is_some())
}

/// Whether a whole copy can stand in: the keyring and the log must both know of no later change.
async fn is_up_to_date(
    db: &mut Db,
    copy: &Stored,
    current: Checkpoint,
    slots: &SlotFiles,
    keys: &Keys,
) -> Result<bool> {
    let found = Found::inspect(copy, current.generation, keys, || slots.slot(copy.slot, keys))?;
    let (None, Found::Held(held)) = (found.problem(), &found) else { return Ok(false) };
    let logged = held.path.state.logged;
    if held.noted == Position::default() || logged >= Position::after(current) {
        return Ok(false);
    }
    let later = "SELECT pos FROM log WHERE pos > ? AND path = ? AND event <> 'refused' LIMIT 1";
    Ok(db.fetch(later, values![logged, copy.id.0]).await?.is_empty())
}
