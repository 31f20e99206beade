//! The third part of a batch: its hold on the ledger and the keyring, and the writing of both.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::changes::{Changes, PathWrite, PendingWrites, Tombstone};
use super::committed::{Committed, Logged};
use super::lookup::PathLookup;
use super::read::Loaded;
use super::resources::{Duties, Resources, WriterMemory};
use super::rollback;
use crate::custodian::keyring::Keyring;
use crate::custodian::keyring::cell::Note;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::forwarding_notes::{self, StoredNote};
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::{Db, checkpoints, erasures, log, nonces, outbox, paths, tokens};
use crate::custodian::policy::{self, Clock, Position, Tick};
use crate::protocol::PathId;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::merkle::Frontier;
use crate::system::clock::{self, Reading};

/// A daemon that has not committed for this long was paused or stuck, and was not serving.
const LONGEST_GAP: Duration = Duration::from_secs(5);

/// An open transaction on the ledger, under the lock that also covers the keyring. Dropping it
/// drops its connection, which rolls it back.
pub struct Transaction<'s> {
    /// The connection that has the transaction.
    pub db: Db,
    /// The keyring, whose staged cells are written after the ledger's commit.
    pub keyring: &'s mut Keyring,
    /// The keys that authenticate both.
    pub keys: &'s Arc<Keys>,
    /// What earlier batches have left.
    pub(super) memory: &'s mut WriterMemory,
    duties: &'s Duties,
    start: Start,
    /// The paths whose tombstones are staged in the keyring.
    erased: Vec<PathId>,
    /// The checkpoint that this transaction has stored, or found to be passed.
    stored_checkpoint: Option<Checkpoint>,
}

/// How things stood as a transaction began.
struct Start {
    reading: Reading,
    instant: Instant,
    tree: Frontier,
    /// The marks that the log was found to extend.
    marks: Vec<Checkpoint>,
    /// If this is set, a batch that changes nothing is rolled back, which saves its syncs. The
    /// daemon has then been serving since this instant, with none of that time stored.
    idle_since: Option<Instant>,
}

impl<'s> Transaction<'s> {
    /// Takes the lock, reads the head, refuses a rollback, and moves the clock on.
    pub(super) async fn begin(resources: Resources<'s>) -> Result<(Self, Changes)> {
        // Taken first, so that the time around a batch that fails never counts as served.
        let serving_since = resources.memory.serving_since.take();
        resources.ledger.check_present()?;
        resources.keyring.check_present()?;
        let mut db = match resources.memory.db.take() {
            Some(db) => db,
            None => resources.ledger.writer_session().await?,
        };
        resources.memory.volume_check.begin(&mut db, resources.keyring).await?;
        resources.keyring.begin()?;

        let mut head = Head::read(&mut db, resources.keys).await?;
        rollback::check_peer_marks(&mut db, &head, resources.keyring.peer_marks()?).await?;
        let marks = resources.keyring.marks()?;
        let last_commit = resources.memory.last_commit.as_ref().map(|last| last.checkpoint);
        rollback::check(&mut db, &head, &marks, last_commit, &resources.memory.checked_marks)
            .await?;
        let stored_clock = head.clock;
        // An older head with the same log must not turn served time back.
        for mark in &marks {
            head.clock.served_ms = head.clock.served_ms.max(mark.served_ms);
        }
        // The first release kept no count of releases, so the count begins here.
        if head.counts_since == 0 {
            head.counts_since = head.generation;
        }

        let is_recent = |since: Instant| since.elapsed() < LONGEST_GAP || clock::is_mocked();
        let has_served = resources.duties.is_serving() && serving_since.is_some_and(is_recent);
        let reading = clock::read();
        head.clock.advance(resources.memory.last_tick, reading, has_served);
        let can_be_idle = has_served && !is_worth_storing(&stored_clock, &head.clock);

        let (mut transaction, mut changes) = Self::adopt(resources, db, head, reading);
        transaction.start.marks = marks.iter().map(|mark| mark.checkpoint).collect();
        transaction.start.idle_since = serving_since.filter(|_| can_be_idle);
        changes.notes_can_wait = true;
        if changes.head.clock.is_in_doubt() && !stored_clock.is_in_doubt() {
            tracing::warn!(
                "the clock is in doubt: expiries and not_before wait for \
                 `ctdap admin confirm-clock`"
            );
            changes.log(Entry::new(Event::ClockDoubted));
        }
        Ok((transaction, changes))
    }

    /// Takes over the transaction that `db` has begun, with a `head` that was made at `reading`.
    pub(super) fn adopt(
        resources: Resources<'s>,
        db: Db,
        head: Head,
        reading: Reading,
    ) -> (Self, Changes) {
        let Resources { keyring, keys, duties, memory, .. } = resources;
        let start = Start {
            reading,
            instant: Instant::now(),
            tree: head.tree.clone(),
            marks: Vec::new(),
            idle_since: None,
        };
        let transaction = Self {
            db,
            keyring,
            keys,
            memory,
            duties,
            start,
            erased: Vec::new(),
            stored_checkpoint: None,
        };
        (transaction, Changes::new(head, keys, duties))
    }

    /// Has the head stored even if nothing is logged and no path changes.
    pub(super) fn always_commit(&mut self) {
        self.start.idle_since = None;
    }

    /// Sends the pending changes to the database and stages those of the keyring. None is durable
    /// before [`Self::commit`]. The loaded paths are forgotten, and the new entries given back.
    pub(super) async fn write(
        &mut self,
        loaded: &mut Loaded,
        changes: &mut Changes,
    ) -> Result<Logged> {
        let pending = std::mem::take(&mut changes.pending);
        let PendingWrites {
            logged,
            paths,
            forwarding_notes,
            nonces,
            tokens,
            revoked,
            readdressed,
            tombstones,
        } = pending;
        let loaded_paths = std::mem::take(&mut loaded.paths);

        let mut rows = Vec::with_capacity(paths.len());
        for (path_id, write) in paths {
            match (loaded_paths.get(&path_id), write) {
                (Some(PathLookup::Enrolled(enrolled)), _) => {
                    rows.push(enrolled.path.row(changes.head.generation, self.keys));
                }
                (_, PathWrite::Row(row)) => rows.push(*row),
                (_, PathWrite::AsLoaded) => {}
            }
        }
        let tokens: Vec<_> =
            tokens.iter().map(|hash| (*hash, loaded.tokens[hash].clone())).collect();

        paths::write(&mut self.db, rows).await?;
        for (path_id, kept) in forwarding_notes {
            match kept.map(|(named, note)| StoredNote::new(path_id, named, &note, self.keys)) {
                Some(stored) => forwarding_notes::write(&mut self.db, stored).await?,
                None => forwarding_notes::delete(&mut self.db, path_id).await?,
            }
        }
        nonces::write(&mut self.db, nonces).await?;
        log::write(&mut self.db, &logged.entries, changes.head.checkpoint(), self.keys).await?;
        tokens::write(&mut self.db, &tokens, self.keys).await?;
        for path_id in readdressed {
            outbox::drop_given_up_email(&mut self.db, path_id, self.keys).await?;
        }
        outbox::write(&mut self.db, changes.notices.take_rows()).await?;
        erasures::list(&mut self.db, &revoked).await?;
        if !revoked.is_empty() {
            changes.head.last_erasure = Some(changes.head.position());
        }

        for lookup in loaded_paths.values() {
            if let PathLookup::Enrolled(enrolled) = lookup
                && let Some(note) = enrolled.new_note()
            {
                self.keyring.note(enrolled.path.slot, Note::Enrolled(note));
            }
        }
        for Tombstone { slot, path_id, cause } in tombstones {
            self.keyring.erase(slot, path_id, cause);
            self.erased.push(path_id);
        }
        Ok(logged)
    }

    /// Makes the batch durable, in the ledger and then in the keyring, and lets go of the lock.
    pub(super) async fn commit(
        mut self,
        mut loaded: Loaded,
        mut changes: Changes,
    ) -> Result<Arc<Committed>> {
        // A busy daemon prunes faster than it spends, or its ticks alone would fall behind.
        let spent = changes.pending.nonces.len() as u64;
        if self.memory.has_lapsed_nonces && spent > 0 {
            self.prune_nonces(&mut changes.head, 2 * spent).await?;
        }
        let idle_since = self.start.idle_since.filter(|_| changes.is_empty());
        let logged = self.write(&mut loaded, &mut changes).await?;
        let head = &changes.head;
        match idle_since {
            Some(_) => self.db.rollback().await?,
            None => self.commit_ledger(head).await?,
        }

        // A crash here leaves the ledger ahead of the keyring, with nothing answered. The next
        // tick finds the erasures listed; the next look at a path brings its note up to date.
        let checkpoint = head.checkpoint();
        let same = self.memory.last_commit.clone().filter(|last| last.checkpoint == checkpoint);
        if idle_since.is_none() || same.is_none() {
            self.keyring.mark(head.mark());
        }
        if changes.notes_can_wait {
            self.keyring.flush_mark()?;
        } else {
            self.keyring.flush()?;
        }
        self.memory.volume_check.announce(&mut self.db, self.keyring).await?;
        self.db.unlock().await?;

        let committed = Committed::new(head, &self.start.tree, logged, same.as_deref(), self.keys);
        let committed = Arc::new(committed);
        let serving_since = idle_since.unwrap_or(self.start.instant);
        self.memory.serving_since = self.duties.is_serving().then_some(serving_since);
        self.memory.finished_erasures.extend(self.erased);
        self.memory.checked_marks = self.start.marks;
        self.memory.db = Some(self.db);
        self.memory.last_commit = Some(committed.clone());
        Ok(committed)
    }

    /// Deletes up to `limit` nonces whose transcripts have lapsed.
    pub(super) async fn prune_nonces(&mut self, head: &mut Head, limit: u64) -> Result<()> {
        let cutoff = policy::nonce_cutoff(&head.clock);
        let pruned = nonces::prune(&mut self.db, cutoff, limit).await?;
        if pruned > 0 {
            head.pruned_until = head.pruned_until.max(cutoff);
        }
        self.memory.has_lapsed_nonces = pruned == limit;
        Ok(())
    }

    /// Stores the last commit's checkpoint, which is marked in the keyring and so safe to sign.
    pub(super) async fn store_last_checkpoint(&mut self) -> Result<()> {
        let Some(last) = self.memory.last_commit.as_ref().map(|last| last.checkpoint) else {
            return Ok(());
        };
        if self.memory.stored_checkpoint == Some(last) {
            return Ok(());
        }
        // Another daemon may have stored a later one.
        let stored = checkpoints::verified(&mut self.db, &self.keys.identity.public()).await?;
        let furthest = stored.last().map(|stored| Position::after(stored.checkpoint));
        if furthest < Some(Position::after(last)) {
            checkpoints::store(&mut self.db, last, self.keys).await?;
        }
        self.stored_checkpoint = Some(last);
        Ok(())
    }

    async fn commit_ledger(&mut self, head: &Head) -> Result<()> {
        erasures::finish(&mut self.db, &self.memory.finished_erasures).await?;
        head.write(&mut self.db, self.keys).await?;
        self.db.commit().await?;

        let memory = &mut *self.memory;
        memory.finished_erasures.clear();
        memory.stored_checkpoint = self.stored_checkpoint.or(memory.stored_checkpoint);
        memory.last_tick =
            Some(Tick { reading: self.start.reading, served_ms: head.clock.served_ms });
        Ok(())
    }
}

/// Whether the clock has moved so far that even a batch which only reads must store it.
fn is_worth_storing(stored: &Clock, current: &Clock) -> bool {
    current.runs_behind != stored.runs_behind
        || current.served_ms >= stored.served_ms + 1000
        || current.wall.abs_diff(stored.wall) > 1
}
