//! What a tick does with no request: erasures, reminders, pruning, and local commands' entries.

use anyhow::Result;

use super::batch::Batch;
use super::decide::{operation, overdue};
use super::editor::PathEditor;
use super::lookup::PathLookup;
use crate::custodian::ledger::{inbox, paths};
use crate::custodian::policy::access::LOCAL_OPERATOR;
use crate::protocol::entry::Event;

/// The most nonces, and the most paths of each kind, that one tick sees to. Requests wait for it.
const MAX_PER_TICK: u64 = 512;

/// Adds to `batch` whatever time alone has made due.
pub async fn tick(batch: &mut Batch<'_>) -> Result<()> {
    // A tick is what stores served time, and syncs the notes that claims have left unsynced.
    batch.transaction.always_commit();
    batch.changes.notes_can_wait = false;

    batch.transaction.store_last_checkpoint().await?;
    log_local_commands(batch).await?;
    batch.transaction.prune_nonces(&mut batch.changes.head, MAX_PER_TICK).await?;
    see_to_due_paths(batch).await
}

/// A command that runs beside the daemon has no key to log with, and leaves word in the inbox.
async fn log_local_commands(batch: &mut Batch<'_>) -> Result<()> {
    for announcement in inbox::take(&mut batch.transaction.db).await? {
        if announcement.event == Event::BackupMade {
            batch.changes.head.backups_made += 1;
        }
        operation::log(
            &mut batch.changes,
            LOCAL_OPERATOR,
            announcement.event,
            Some(announcement.subject),
        );
    }
    Ok(())
}

async fn see_to_due_paths(batch: &mut Batch<'_>) -> Result<()> {
    let transaction = &mut batch.transaction;
    let mut due = paths::due(&mut transaction.db, &batch.changes.head.clock, MAX_PER_TICK).await?;
    due.retain(|path_id| !transaction.memory.finished_erasures.contains(path_id));
    transaction.memory.has_paths_due = due.len() as u64 >= MAX_PER_TICK;

    batch.load_paths(due.clone()).await?;
    for path_id in due {
        if !matches!(batch.loaded.paths.get(&path_id), Some(PathLookup::Enrolled(_))) {
            // A damaged row must not fill every tick and keep the sound ones waiting.
            paths::clear_timers(&mut batch.transaction.db, path_id).await?;
            continue;
        }
        let mut path = PathEditor::open(path_id, &mut batch.loaded, &mut batch.changes)?;
        overdue::timers(&mut path);
    }
    Ok(())
}
