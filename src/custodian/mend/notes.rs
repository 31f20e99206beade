//! Putting back forwarding notes, from older archives.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;

use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::forwarding_notes::{self, StoredNote};
use crate::custodian::ledger::{Db, paths};
use crate::custodian::policy::{Forwarded, forwarding};
use crate::protocol::PathId;

/// The notes that rows name and the ledger lacks, with the copies that have been found of them.
#[derive(Default)]
pub(super) struct MissingNotes {
    wanted: HashMap<PathId, Forwarded>,
    found: BTreeMap<PathId, StoredNote>,
}

impl MissingNotes {
    /// Reads every row that names a note. A damaged row counts too, since it may yet be mended.
    pub(super) async fn find(db: &mut Db, keys: &Keys) -> Result<Self> {
        let mut missing = Self::default();
        let mut pages = paths::Pages::with_forwarding_notes();
        while let Some(rows) = pages.next(db).await? {
            for row in rows {
                let named = row.unauthenticated_state().and_then(|state| state.forwarded);
                if let Some(named) = named
                    && lacks_note(db, row.id, named, keys).await?
                {
                    missing.wanted.insert(row.id, named);
                }
            }
        }
        Ok(missing)
    }

    /// Keeps an older archive's note, if it is one that is wanted.
    pub(super) fn offer(&mut self, copy: StoredNote) {
        if self.wanted.get(&copy.path_id).is_some_and(|named| named.hash == copy.hash()) {
            self.found.insert(copy.path_id, copy);
        }
    }

    /// Writes the notes that were found, inside the caller's transaction. Gives their paths.
    pub(super) async fn repair(self, db: &mut Db, keys: &Keys) -> Result<Vec<PathId>> {
        let mut mended = Vec::new();
        for (path_id, copy) in self.found {
            // A daemon may have stored a later note since the row was read.
            if lacks_note(db, path_id, self.wanted[&path_id], keys).await? {
                forwarding_notes::write(db, copy).await?;
                mended.push(path_id);
            }
        }
        Ok(mended)
    }
}

/// Whether the ledger has neither the note `named`, nor a later one of the same path.
async fn lacks_note(db: &mut Db, path_id: PathId, named: Forwarded, keys: &Keys) -> Result<bool> {
    let Some(stored) = forwarding_notes::read(db, path_id).await? else { return Ok(true) };
    Ok(forwarding::own_note(Some(named), stored.hash(), stored.authenticate(keys)).is_none())
}
