//! Counting the releases that the keyring's notes know of and the ledger does not.

use anyhow::Result;

use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::slots::SlotFiles;
use crate::custodian::ledger::Db;
use crate::custodian::ledger::paths::{self, AuthenticRow};
use crate::custodian::policy::restore::Evidence;
use crate::custodian::restore::old_ledger::OldLedger;

/// Whether the ledger and the notes together know of every release.
pub async fn are_kept(
    db: &mut Db,
    old: &OldLedger,
    evidence: &Evidence,
    slot_files: &SlotFiles,
    keys: &Keys,
) -> Result<bool> {
    match evidence.releases_to_find_in_notes() {
        None => Ok(false),
        Some(0) => Ok(true),
        Some(wanted) => Ok(releases_only_in_notes(db, old, slot_files, keys).await? >= wanted),
    }
}

async fn releases_only_in_notes(
    db: &mut Db,
    old: &OldLedger,
    slot_files: &SlotFiles,
    keys: &Keys,
) -> Result<u64> {
    let mut found = 0;
    for page in slot_files.path_notes(u64::MAX, Some(keys))? {
        let mut later_notes = page?;
        later_notes.retain(|(_, note)| note.position >= old.position() && note.releases > 0);
        let ids: Vec<_> = later_notes.iter().map(|(_, note)| note.path_id).collect();
        let rows = paths::read(db, &ids).await?;
        for (slot, note) in later_notes {
            let row = rows.iter().find(|row| row.id == note.path_id);
            let in_ledger = match row.map(|row| row.authenticate(old.checkpoint.generation, keys)) {
                Some(Some(AuthenticRow::Path(path))) => path.state.releases,
                // It was enrolled after the ledger, so all of its releases are new.
                None if slot >= old.head.next_slot => 0,
                // There is no telling which of its releases are new, so none counts.
                _ => note.releases,
            };
            found += note.releases.saturating_sub(in_ledger);
        }
    }
    Ok(found)
}
