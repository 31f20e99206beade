//! What a tick does with no request: erasures, reminders, pruning, and local commands' entries.

use anyhow::Result;

use super::batch::Batch;
use super::found::Found;
use crate::custodian::ledger::inbox::{self, Announcement};
use crate::custodian::ledger::{checkpoints, nonces, paths};
use crate::custodian::policy;
use crate::protocol::entry::{Entry, Event};

/// Of each kind, in one tick.
const MOST: u64 = 512;

impl Batch<'_> {
    pub(super) async fn upkeep(&mut self) -> Result<()> {
        (self.unless_written, self.notes_can_wait) = (None, false);
        self.store_checkpoint().await?;
        for Announcement { event, subject } in inbox::take(&mut self.db).await? {
            self.head.backups_made += u64::from(event == Event::BackupMade);
            self.log(Entry {
                operator: Some("local".into()),
                subject: Some(subject),
                ..Entry::new(event)
            });
        }
        self.prune_nonces(MOST).await?;

        let at = self.head.moment();
        let mut due = paths::due(&mut self.db, &at.clock, MOST).await?;
        due.retain(|id| !self.store.erased.contains(id));
        self.store.is_behind = due.len() as u64 >= MOST;
        self.load_paths(due.clone()).await?;
        for id in due {
            if !matches!(self.paths.get(&id), Some(Found::Held(_))) {
                // A damaged row must not fill every tick and keep the sound ones waiting.
                paths::clear_timers(&mut self.db, id).await?;
                continue;
            }
            let _ = self.with_path(id, |batch, held| {
                batch.erase(held);
                if let Some(reminder) =
                    policy::reminder_due(&held.path.condition, &held.path.state, at.served_ms)
                {
                    held.path.state.reminded_ms = at.served_ms;
                    batch.remind(held, reminder);
                }
                batch.writes.paths.insert(id, None);
                Ok(())
            });
        }
        Ok(())
    }

    pub(super) async fn prune_nonces(&mut self, limit: u64) -> Result<()> {
        let cutoff = self.head.clock.settled_now().saturating_sub(policy::NONCE_MARGIN);
        let pruned = nonces::prune(&mut self.db, cutoff, limit).await?;
        if pruned > 0 {
            self.head.pruned_until = self.head.pruned_until.max(cutoff);
        }
        self.store.has_lapsed_nonces = pruned == limit;
        Ok(())
    }

    /// Stores the last commit's checkpoint, which is marked in the keyring and so safe to sign.
    /// Another daemon may have stored a later one.
    async fn store_checkpoint(&mut self) -> Result<()> {
        let Some(last) = self.store.last.as_ref().map(|last| last.checkpoint) else {
            return Ok(());
        };
        if self.store.stored_checkpoint != Some(last) {
            let stored =
                checkpoints::verified(&mut self.db, &self.store.keys.identity.public()).await?;
            if stored.last().is_none_or(|last_stored| {
                let stored = last_stored.checkpoint;
                (stored.generation, stored.size) < (last.generation, last.size)
            }) {
                checkpoints::store(&mut self.db, last, &self.store.keys).await?;
            }
            self.stored_checkpoint = Some(last);
        }
        Ok(())
    }
}
