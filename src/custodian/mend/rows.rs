//! Putting a path's row together again, from its own columns and those of its older copies.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use crate::custodian::keyring::SlotKey;
use crate::custodian::keyring::cell::Note;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::slots::SlotFiles;
use crate::custodian::ledger::paths::{self, AuthenticRow, LostPath, PathRow, StoredPath};
use crate::custodian::ledger::{Db, log};
use crate::custodian::notify::Email;
use crate::custodian::policy::Position;
use crate::custodian::writer::{EnrolledPath, PathLookup};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::{PathId, json};

/// A path whose share opens, but whose state is gone. Only a restore can give it a new one.
pub struct Restorable {
    /// A row with the slot, the condition and the share that open together. It is not authentic.
    pub row: StoredPath,
    /// Whether the path had no row, or a lost one, so that its owner could not reach it.
    pub was_gone: bool,
}

/// An authentic row, to be written in place of a damaged or missing one.
pub(super) struct RowRepair {
    /// The path's true id.
    pub id: PathId,
    /// What the ledger had when it was read, if anything.
    pub damaged: Option<StoredPath>,
    /// What it should have.
    pub sound: PathRow,
}

/// What can be done for the unsound paths. One that is in neither list stays as it is.
#[derive(Default)]
pub(super) struct Remedies {
    /// The rows that can be made authentic again.
    pub repairs: Vec<RowRepair>,
    /// Of the rest, those whose share opens.
    pub restorable: Vec<Restorable>,
}

/// The paths whose rows are damaged, lost or missing, with all that has been seen of each.
pub(super) struct UnsoundPaths(BTreeMap<PathId, Candidates>);

/// The values that one path's columns have had in the ledger, the keyring or any older file.
#[derive(Default)]
struct Candidates {
    /// Its row as the ledger has it. The id may be what is damaged.
    in_ledger: Option<StoredPath>,
    slots: BTreeSet<u64>,
    conditions: BTreeSet<String>,
    shares: BTreeSet<Vec<u8>>,
    older_rows: Vec<StoredPath>,
}

impl UnsoundPaths {
    /// Reads every row, and every note in the keyring, for the paths that need mending.
    pub(super) async fn find(
        db: &mut Db,
        generation: u64,
        slots: &SlotFiles,
        keys: &Keys,
    ) -> Result<Self> {
        let mut unsound = Self(BTreeMap::new());
        for missing in paths::missing_rows(db, slots, u64::MAX, Some(keys)).await? {
            unsound.0.entry(missing.path_id).or_default().slots.insert(missing.slot);
        }
        let mut pages = paths::Pages::all();
        while let Some(rows) = pages.next(db).await? {
            for row in rows {
                let is_sound = row.is_authentic(generation, keys)
                    && row.checksum_holds(generation) != Some(false);
                if !is_sound || row.is_lost() {
                    unsound.add_ledger_row(row, slots, keys)?;
                }
            }
        }
        if unsound.0.values().any(|path| path.in_ledger.is_some()) {
            unsound.add_noted_slots(slots, keys)?;
        }
        Ok(unsound)
    }

    /// Keeps an older archive's row, if its path needs mending.
    pub(super) fn offer_row(&mut self, row: StoredPath) {
        if let Some(path) = self.0.get_mut(&row.id) {
            path.add_columns(&row);
            path.older_rows.push(row);
        }
    }

    /// Keeps an older export's condition, if its path needs mending.
    pub(super) fn offer_condition(&mut self, id: PathId, condition: &serde_json::Value) {
        if let Some(path) = self.0.get_mut(&id) {
            path.conditions.insert(json::canonical(condition));
        }
    }

    /// Finds the best remedy for each path. `current` is the ledger's own checkpoint.
    pub(super) async fn choose_remedies(
        self,
        db: &mut Db,
        current: Checkpoint,
        slots: &SlotFiles,
        keys: &Keys,
    ) -> Result<Remedies> {
        let generation = current.generation;
        let mut remedies = Remedies::default();
        for (id, path) in self.0 {
            let lost = path.as_lost(generation, keys);
            let sound = match &lost {
                // A lost path stays lost until a restore, so only its checksum can be mended.
                Some(_) if path.has_bad_checksum(generation) => {
                    path.piece_together(id, generation, keys)
                }
                Some(_) => None,
                None => match path.piece_together(id, generation, keys) {
                    Some(row) => Some(row),
                    None => path.up_to_date_copy(db, current, slots, keys).await?,
                },
            };
            if let Some(sound) = sound {
                remedies.repairs.push(RowRepair { id, damaged: path.in_ledger, sound });
                continue;
            }
            let is_revoked = lost.as_ref().is_some_and(|lost| lost.revoked.is_some());
            if !is_revoked && let Some(row) = path.row_whose_share_opens(id, slots, keys)? {
                let was_gone = lost.is_some() || path.in_ledger.is_none();
                remedies.restorable.push(Restorable { row, was_gone });
            }
        }
        Ok(remedies)
    }

    fn add_ledger_row(&mut self, row: StoredPath, slots: &SlotFiles, keys: &Keys) -> Result<()> {
        let lacks_row = |id| self.0.get(&id).is_some_and(|path| path.in_ledger.is_none());
        let id = match slots.slot(row.slot, keys)?.note {
            // Its slot is that of a path with no row, so it is that path's row under a damaged id.
            Some(Note::Enrolled(note)) if lacks_row(note.path_id) => note.path_id,
            _ => row.id,
        };
        let path = self.0.entry(id).or_default();
        path.add_columns(&row);
        // It may be a revoked row, which has no share.
        path.shares.insert(Vec::new());
        path.in_ledger = Some(row);
        Ok(())
    }

    /// If a row's slot is what is damaged, the keyring's note of its path is in the true one.
    fn add_noted_slots(&mut self, slots: &SlotFiles, keys: &Keys) -> Result<()> {
        for page in slots.path_notes(u64::MAX, Some(keys))? {
            for (slot, note) in page? {
                if let Some(path) = self.0.get_mut(&note.path_id) {
                    path.slots.insert(slot);
                }
            }
        }
        Ok(())
    }
}

impl Candidates {
    fn add_columns(&mut self, row: &StoredPath) {
        self.slots.insert(row.slot);
        self.conditions.insert(row.condition.clone());
        self.shares.insert(row.sealed.clone());
    }

    /// What the ledger's row says, if it is the authentic row of a lost path.
    fn as_lost(&self, generation: u64, keys: &Keys) -> Option<LostPath> {
        match self.in_ledger.as_ref()?.authenticate(generation, keys)? {
            AuthenticRow::Lost(lost) => Some(lost),
            AuthenticRow::Path(_) => None,
        }
    }

    fn has_bad_checksum(&self, generation: u64) -> bool {
        self.in_ledger.as_ref().is_some_and(|row| row.checksum_holds(generation) == Some(false))
    }

    /// The ledger's own state and MAC, with whichever other columns make that MAC hold.
    fn piece_together(&self, id: PathId, generation: u64, keys: &Keys) -> Option<PathRow> {
        let in_ledger = self.in_ledger.as_ref()?;
        let mut pieced = self.combinations(id).map(|bare| in_ledger.with_columns_of(bare));
        pieced.find_map(|row| row.renewed(generation, keys))
    }

    /// A whole older row, if the path has not changed since.
    async fn up_to_date_copy(
        &self,
        db: &mut Db,
        current: Checkpoint,
        slots: &SlotFiles,
        keys: &Keys,
    ) -> Result<Option<PathRow>> {
        for copy in &self.older_rows {
            if let Some(mut enrolled) = if_up_to_date(db, copy, current, slots, keys).await? {
                mark_if_undeliverable(db, &mut enrolled, keys).await?;
                return Ok(Some(enrolled.path.row(current.generation, keys)));
            }
        }
        Ok(None)
    }

    /// A slot, a condition and a share that open together, with what is left of the ledger's state.
    fn row_whose_share_opens(
        &self,
        id: PathId,
        slots: &SlotFiles,
        keys: &Keys,
    ) -> Result<Option<StoredPath>> {
        for bare in self.combinations(id) {
            if share_opens(&bare, slots, keys)? {
                return Ok(Some(match &self.in_ledger {
                    Some(in_ledger) => in_ledger.with_columns_of(bare),
                    None => bare,
                }));
            }
        }
        Ok(None)
    }

    /// Every choice among the values that were seen for each column. There are a few at most.
    fn combinations(&self, id: PathId) -> impl Iterator<Item = StoredPath> {
        let mut rows = Vec::new();
        for slot in &self.slots {
            for condition in &self.conditions {
                for sealed in &self.shares {
                    rows.push(StoredPath::bare(id, *slot, condition.clone(), sealed.clone()));
                }
            }
        }
        rows.into_iter()
    }
}

fn share_opens(row: &StoredPath, slots: &SlotFiles, keys: &Keys) -> Result<bool> {
    let SlotKey::Live(key) = slots.slot(row.slot, keys)?.key else { return Ok(false) };
    let Some(path) = row.without_state() else { return Ok(false) };
    Ok(key.unseal(&path.sealed, &path.id, &path.condition_hash).is_some())
}

/// Giving up on an e-mail is in no log, so an older row may not know of it. The outbox does.
async fn mark_if_undeliverable(
    db: &mut Db,
    enrolled: &mut EnrolledPath,
    keys: &Keys,
) -> Result<()> {
    let address = enrolled.owners_address();
    for (notice, email) in Email::all_about(db, enrolled.path.id, keys).await? {
        let is_to_owner = address.as_ref() == Some(&email.to);
        enrolled.path.state.address_mail.is_undeliverable |=
            is_to_owner && notice.next_try.is_none();
    }
    Ok(())
}

/// The path in a whole copy, if that can stand in: the keyring and the log must both know of no
/// later change.
async fn if_up_to_date(
    db: &mut Db,
    copy: &StoredPath,
    current: Checkpoint,
    slots: &SlotFiles,
    keys: &Keys,
) -> Result<Option<Box<EnrolledPath>>> {
    let read_slot = || slots.slot(copy.slot, keys);
    let lookup = PathLookup::inspect(copy, current.generation, keys, read_slot)?;
    if lookup.problem().is_some() {
        return Ok(None);
    }
    let PathLookup::Enrolled(enrolled) = lookup else { return Ok(None) };
    let last_logged = enrolled.path.state.logged;
    let has_note = enrolled.noted() != Position::default();
    if !has_note || last_logged >= Position::after(current) {
        return Ok(None);
    }
    let has_changed = log::has_change_after(db, copy.id, last_logged).await?;
    Ok((!has_changed).then_some(enrolled))
}
