//! One batch: what it has read, what it has decided, and the transaction that writes it.

use std::sync::Arc;

use anyhow::Result;

use super::changes::Changes;
use super::committed::Committed;
use super::decide::overdue;
use super::editor::PathEditor;
use super::lookup::PathLookup;
use super::read::Loaded;
use super::transaction::Transaction;
use crate::custodian::ledger::paths::{self, StoredPath};
use crate::protocol::PathId;

/// The three parts of a batch. Code that needs only one or two of them is given only those.
pub struct Batch<'s> {
    /// What has been read.
    pub loaded: Loaded,
    /// What has been decided.
    pub changes: Changes,
    /// What reads and writes.
    pub transaction: Transaction<'s>,
}

impl<'s> Batch<'s> {
    /// A batch that has read nothing but the head.
    pub(super) fn new(transaction: Transaction<'s>, changes: Changes) -> Self {
        Self { loaded: Loaded::default(), changes, transaction }
    }

    /// Reads those of the paths `ids` that are not loaded yet, as [`Self::load_rows`] does.
    pub(super) async fn load_paths(&mut self, mut ids: Vec<PathId>) -> Result<()> {
        ids.retain(|id| !self.loaded.paths.contains_key(id));
        let rows = paths::read(&mut self.transaction.db, &ids).await?;
        self.load_rows(&rows).await
    }

    /// Checks each row against its slot, and does what is overdue for it before any job asks.
    pub(super) async fn load_rows(&mut self, rows: &[StoredPath]) -> Result<()> {
        let Self { loaded, changes, transaction } = self;
        for row in rows {
            if loaded.paths.contains_key(&row.id) {
                continue;
            }
            let read_slot = || transaction.keyring.slot(row.slot);
            let mut lookup =
                PathLookup::inspect(row, changes.head.generation, transaction.keys, read_slot)?;
            if let PathLookup::Enrolled(enrolled) = &mut lookup {
                let due = overdue::revocation(&mut PathEditor::of_new(enrolled, loaded, changes));
                if let Some(revocation) = due {
                    loaded.read_backups(&mut transaction.db).await?;
                    PathEditor::of_new(enrolled, loaded, changes).apply(revocation);
                }
                overdue::keyring_writes(&mut PathEditor::of_new(enrolled, loaded, changes));
            }
            loaded.paths.insert(row.id, lookup);
        }
        Ok(())
    }

    /// Writes what is decided so far and forgets the loaded paths, without committing. It keeps
    /// the memory of a restore small.
    pub async fn write_so_far(&mut self) -> Result<()> {
        self.transaction.write(&mut self.loaded, &mut self.changes).await.map(drop)
    }

    /// Makes the batch durable.
    pub async fn commit(self) -> Result<Arc<Committed>> {
        self.transaction.commit(self.loaded, self.changes).await
    }
}
