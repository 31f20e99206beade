//! Working out what can be put right in a ledger, for `ctdap mend` and for a restore.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;

use super::copies::{self, OlderCopy};
use super::notes::MissingNotes;
use super::rows::{Restorable, RowRepair, UnsoundPaths};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::slots::SlotFiles;
use crate::custodian::ledger::log_check::{self, LogCheck, Reference};
use crate::custodian::ledger::{Db, paths};
use crate::custodian::policy::Position;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::merkle::leaf_hash;
use crate::protocol::{Hash, PathId};

/// What can be put right in a ledger, worked out before anything is written.
pub struct Mending {
    /// The check of the log, with the corrections that the older files allow.
    pub log: LogCheck,
    repairs: Vec<RowRepair>,
    notes: MissingNotes,
    /// Rows whose share opens, and that have no authentic state.
    pub restorable: Vec<Restorable>,
    /// Older files that could not be read to their end, and why.
    pub unread: Vec<String>,
}

/// Gathers texts to try in place of the entries that a log's check does not vouch for.
struct Replacements<'a> {
    log: &'a LogCheck,
    /// The hashes of the texts that are in place, in the generations that do not add up.
    stored_leaves: BTreeMap<Position, Hash>,
    texts: BTreeMap<Position, String>,
}

impl Mending {
    /// Finds the ledger's damage, and looks for remedies in `older_files`, which are archives or
    /// exports. `current` is the ledger's own checkpoint. Nothing is written.
    pub async fn prepare(
        db: &mut Db,
        current: Checkpoint,
        slots: &SlotFiles,
        keys: &Keys,
        older_files: &[PathBuf],
    ) -> Result<Self> {
        let reference = Reference::with_keys(current, keys);
        let mut log = LogCheck::run(db, reference).await?;
        let mut unsound = UnsoundPaths::find(db, current.generation, slots, keys).await?;
        let mut notes = MissingNotes::find(db, keys).await?;
        let mut replacements = Replacements::new(db, &log).await?;

        let mut unread = Vec::new();
        for file in older_files {
            let stopped_early = copies::read(file, &reference.identity, |copy| match copy {
                OlderCopy::Entry(entry) => replacements.offer(entry.position, entry.text),
                OlderCopy::Row(row) => unsound.offer_row(row),
                OlderCopy::Note(note) => notes.offer(note),
                OlderCopy::Condition(id, condition) => unsound.offer_condition(id, &condition),
            })?;
            unread.extend(stopped_early);
        }

        let texts = replacements.texts;
        if !texts.is_empty() {
            log = LogCheck::run_with(db, reference, &texts).await?;
        }
        let remedies = unsound.choose_remedies(db, current, slots, keys).await?;
        Ok(Self { log, repairs: remedies.repairs, notes, restorable: remedies.restorable, unread })
    }

    /// Writes the rows that came out authentic and the notes that were found, inside the caller's
    /// transaction. Gives the ids of their paths.
    pub async fn repair_rows(&mut self, db: &mut Db, keys: &Keys) -> Result<Vec<PathId>> {
        let mut mended = Vec::new();
        for RowRepair { id, damaged, sound } in std::mem::take(&mut self.repairs) {
            // The damaged row may stand under another id than the path's own.
            let mut ids = vec![id];
            ids.extend(damaged.as_ref().map(|row| row.id).filter(|other| *other != id));
            // A daemon may have written the path since it was read.
            let is_unchanged = paths::read(db, &ids).await? == damaged.as_slice();
            if !is_unchanged {
                continue;
            }
            for id in ids {
                paths::delete(db, id).await?;
            }
            paths::write(db, vec![sound]).await?;
            mended.push(id);
        }
        mended.extend(std::mem::take(&mut self.notes).repair(db, keys).await?);
        mended.sort_unstable();
        mended.dedup();
        Ok(mended)
    }
}

impl<'a> Replacements<'a> {
    async fn new(db: &mut Db, log: &'a LogCheck) -> Result<Self> {
        let mut stored_leaves = BTreeMap::new();
        for range in &log.broken {
            stored_leaves.append(&mut log_check::stored_leaves(db, *range).await?);
        }
        Ok(Self { log, stored_leaves, texts: BTreeMap::new() })
    }

    /// Keeps the first text for each position that may be of use.
    fn offer(&mut self, position: Position, text: String) {
        if self.log.vouches_for(position) {
            return;
        }
        let leaf = leaf_hash(text.as_bytes());
        let is_of_use = match self.log.lost.get(&position) {
            Some(true_leaf) => *true_leaf == leaf,
            // Where the true hash is not known, whatever differs is worth a try.
            None => self.stored_leaves.get(&position) != Some(&leaf),
        };
        if is_of_use {
            self.texts.entry(position).or_insert(text);
        }
    }
}
