//! A restore that is under way.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use crate::audit::history::{PathHistory, Replay};
use crate::custodian::keyring::Slot;
use crate::custodian::ledger::log_check::LogCheck;
use crate::custodian::ledger::{Db, log};
use crate::custodian::notify::Topic;
use crate::custodian::policy::restore::NewGeneration;
use crate::custodian::policy::{Customer, PathNote, Position};
use crate::custodian::restore::old_ledger::OldLedger;
use crate::custodian::restore::report::RestoreReport;
use crate::custodian::writer::Batch;
use crate::protocol::entry::Entry;
use crate::protocol::{Hex, PathId};

/// How many paths are kept in memory before their rows are written.
const PATHS_PER_WRITE: usize = 512;

/// What the steps of a restore share.
pub struct Restorer<'a, 's> {
    /// The batch whose commit is the restore.
    pub batch: Batch<'s>,
    /// Where the ledger had come to.
    pub old: OldLedger,
    /// How the new generation begins.
    pub generation: NewGeneration,
    /// What the ledger's log and the export say.
    pub logs: Logs<'a>,
    /// For each of the keyring's slots, whether a row has been found for it.
    pub is_slot_taken: Vec<bool>,
    /// The paths that had no share here until a copy brought it back.
    pub revived: HashSet<PathId>,
    /// The customers that the ledger's tokens stand for, by the tokens' ids.
    pub customers: HashMap<Hex<8>, Customer>,
    /// The paths that the table of forwarding notes has a row for.
    pub with_notes: HashSet<PathId>,
    /// What the operator is told.
    pub report: &'a mut RestoreReport,
}

/// The two logs that a restore can learn from: the ledger's own, and an export.
pub struct Logs<'a> {
    check: LogCheck,
    /// How many entries the ledger has of each generation.
    generation_sizes: HashMap<u64, u64>,
    /// What the ledger's log says of the paths whose rows are damaged, lost or missing.
    histories: HashMap<PathId, PathHistory>,
    replay: Option<&'a Replay>,
    /// The export's paths that have been asked for, since the ledger or the keyring has them too.
    replayed: HashSet<PathId>,
}

impl Restorer<'_, '_> {
    /// Reads a slot of the keyring.
    pub fn slot(&mut self, slot: u64) -> Result<Slot> {
        self.batch.transaction.keyring.slot(slot)
    }

    /// Whose path `note` is about. The ledger has the whole name, unless it has lost the token.
    pub fn customer_in(&self, note: Option<PathNote>) -> Option<Customer> {
        let noted = note?.customer?;
        Some(self.customers.get(&noted.token_id).cloned().unwrap_or_else(|| noted.customer()))
    }

    /// Puts a path in the report's `list`, and says there whose it is.
    pub fn report_path(
        &mut self,
        list: fn(&mut RestoreReport) -> &mut Vec<PathId>,
        path_id: PathId,
        customer: Option<&Customer>,
    ) {
        list(self.report).push(path_id);
        self.report.customers.extend(customer.map(|customer| (path_id, customer.clone())));
    }

    /// Puts a notice for the owner of `path_id` in the outbox.
    pub fn tell_owner(&mut self, path_id: PathId, address: String, topic: Topic) {
        let changes = &mut self.batch.changes;
        changes.notices.tell_of_restore(&changes.head, path_id, address, topic);
        self.report.owners_mailed += 1;
    }

    /// Writes the rows that have gathered, if they are many.
    pub async fn write_if_full(&mut self) -> Result<()> {
        if self.batch.changes.pending.paths.len() >= PATHS_PER_WRITE {
            self.batch.write_so_far().await?;
        }
        Ok(())
    }
}

impl<'a> Logs<'a> {
    /// `check` says which of the ledger's entries are sound.
    pub fn new(
        check: LogCheck,
        generation_sizes: HashMap<u64, u64>,
        replay: Option<&'a Replay>,
    ) -> Self {
        Self {
            check,
            generation_sizes,
            histories: HashMap::new(),
            replay,
            replayed: HashSet::new(),
        }
    }

    /// Whether the ledger's entry at `position` is sound, so that its receipt can still be made.
    pub fn has_receipt_for(&self, position: Position) -> bool {
        self.check.vouches_for(position)
    }

    /// Reads the ledger's whole log, once, for what it says of the paths `ids`.
    pub async fn read_histories(&mut self, db: &mut Db, ids: &HashSet<PathId>) -> Result<()> {
        let follow = |position: Position, entry: Entry| {
            if let Some(id) = entry.path_id.filter(|_| self.check.vouches_for(position)) {
                self.histories.entry(id).or_default().follow(position.generation(), &entry);
            }
        };
        log::each_about(db, ids, follow).await
    }

    /// What the ledger's log says of a path that [`Self::read_histories`] was asked about.
    pub fn take_logged(&mut self, id: PathId) -> Option<PathHistory> {
        self.histories.remove(&id)
    }

    /// Whether the export knows that a path's statement was deleted.
    pub fn export_has_deletion(&self, id: PathId) -> bool {
        let history = self.replay.and_then(|replay| replay.paths.get(&id));
        history.is_some_and(|history| history.is_statement_deleted)
    }

    /// Where the export's last `forwarded` entry about a path stands, if it has one.
    pub fn last_exported_note(&self, id: PathId) -> Option<Position> {
        let (generation, index) = self.replay?.paths.get(&id)?.last_forwarded?;
        Some(Position::new(generation, index))
    }

    /// What the export says of a path.
    pub fn take_exported(&mut self, id: PathId) -> Option<PathHistory> {
        let history = self.replay?.paths.get(&id)?;
        self.replayed.insert(id);
        Some(history.clone())
    }

    /// The same, if that is a revocation or goes beyond the ledger's log.
    pub fn take_exported_if_later(&mut self, id: PathId) -> Option<PathHistory> {
        let history = self.take_exported(id)?;
        let (generation, index) = history.last;
        let is_in_ledger = self.generation_sizes.get(&generation).is_some_and(|size| index < *size);
        (history.revoked.is_some() || !is_in_ledger).then_some(history)
    }

    /// The export's paths that have not been taken.
    pub fn only_in_export(&self) -> Vec<(PathId, &'a PathHistory)> {
        let all = self.replay.into_iter().flat_map(|replay| &replay.paths);
        all.filter(|(id, _)| !self.replayed.contains(id)).map(|(id, it)| (*id, it)).collect()
    }
}
