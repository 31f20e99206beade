//! The second part of a batch: what it has decided, in memory. Nothing here can reach storage.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::committed::Logged;
use super::notices::Notices;
use super::resources::Duties;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::log::{self, AppendedEntry};
use crate::custodian::ledger::nonces::NonceRow;
use crate::custodian::ledger::paths::PathRow;
use crate::custodian::policy::{Customer, Forwarded, Position};
use crate::protocol::entry::{Cause, Entry, Event};
use crate::protocol::note::Note;
use crate::protocol::{Hash, PathId, PublicKey};

/// What a batch is going to write.
pub struct Changes {
    /// The ledger's head as it will be, with the log's tree and the clock.
    pub head: Head,
    /// The rows that are not written yet.
    pub pending: PendingWrites,
    /// The e-mail and webhooks that are not written yet.
    pub notices: Notices,
    /// Whether syncing the keyring's notes may be left to the next tick. It may while the batch has
    /// only opened and granted claims: a lost note of those undoes no protection, and the mark's
    /// total of releases shows that one is missing. Any other change clears it.
    pub notes_can_wait: bool,
    /// The custodian's identity.
    pub custodian: PublicKey,
    /// Bytes of log a day, for one signer on one path.
    pub log_budget: u64,
}

/// What is to go to the ledger and the keyring.
#[derive(Default)]
pub struct PendingWrites {
    /// The new log entries.
    pub logged: Logged,
    /// The paths whose rows have changed.
    pub paths: BTreeMap<PathId, PathWrite>,
    /// The forwarding note that each of these paths is to have, or `None` for none.
    pub forwarding_notes: BTreeMap<PathId, Option<(Forwarded, Note)>>,
    /// The spent nonces that their paths' rows had no room for.
    pub nonces: Vec<NonceRow>,
    /// The hashes of the loaded tokens that have changed.
    pub tokens: BTreeSet<Hash>,
    /// The paths that were revoked. The ledger lists each until its tombstone is known to be
    /// synced.
    pub revoked: Vec<PathId>,
    /// The paths whose owners have replaced their addresses.
    pub readdressed: Vec<PathId>,
    /// The slots whose keys are to be overwritten.
    pub tombstones: Vec<Tombstone>,
}

/// Where a path's new row comes from.
pub enum PathWrite {
    /// From the path as the batch has it at the time of writing, so that many changes are one row.
    AsLoaded,
    /// This row, unless the batch has the path as enrolled.
    Row(Box<PathRow>),
}

/// The erasure of one share's key.
pub struct Tombstone {
    /// The slot that holds the key.
    pub slot: u64,
    /// The path that the slot belongs to, and goes on naming.
    pub path_id: PathId,
    /// Who or what revoked the path.
    pub cause: Cause,
}

impl Changes {
    /// No changes yet, to a ledger whose head is `head`.
    pub fn new(head: Head, keys: &Arc<Keys>, duties: &Duties) -> Self {
        Self {
            head,
            pending: PendingWrites::default(),
            notices: Notices::new(keys.clone(), duties),
            notes_can_wait: false,
            custodian: keys.identity.public(),
            log_budget: duties.log_budget,
        }
    }

    /// Logs something that is about no enrolled path.
    pub fn log(&mut self, entry: Entry) {
        self.log_about(None, entry);
    }

    /// The same, where the firm's webhook is to name the `customer` whom it concerns.
    pub fn log_about(&mut self, customer: Option<&Customer>, mut entry: Entry) {
        self.append(&mut entry, Position::default(), customer);
    }

    /// Has the row of a loaded path written.
    pub fn write_path(&mut self, path_id: PathId) {
        self.pending.paths.insert(path_id, PathWrite::AsLoaded);
    }

    /// Has `row` written for a path that is not loaded as enrolled.
    pub fn write_row(&mut self, path_id: PathId, row: PathRow) {
        self.pending.paths.insert(path_id, PathWrite::Row(Box::new(row)));
    }

    /// Whether there is neither an entry nor a path's row to write.
    pub fn is_empty(&self) -> bool {
        self.pending.logged.entries.is_empty() && self.pending.paths.is_empty()
    }

    /// Gives `entry` its place in the log. `previous` is the last entry about the same path. Only
    /// the webhook names the `customer`.
    pub(super) fn append(
        &mut self,
        entry: &mut Entry,
        previous: Position,
        customer: Option<&Customer>,
    ) -> &AppendedEntry {
        let appended = log::append(&mut self.head, entry, previous);
        self.notices.tell_firm_of(&self.head, entry, customer);
        let logged = &mut self.pending.logged;
        // Taken from the entry itself, so that it is a second witness beside the grant.
        if let Some(path_id) = entry.path_id.filter(|_| entry.event() == Some(Event::Released)) {
            logged.releases.push((appended.position, path_id));
        }
        logged.entries.push_mut(appended)
    }
}
