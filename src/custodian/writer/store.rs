//! The ledger and the keyring together, and what a daemon remembers between batches.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::Committed;
use super::batch::Batch;
use super::job::{Jobs, Withheld};
use crate::custodian::keyring::Keyring;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::mirrors::Mirrors;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::{Db, Ledger, erasures, log, paths};
use crate::custodian::policy::{Clock, Tick};
use crate::protocol::PathId;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::{Entry, Event};
use crate::system::clock::{self, Reading};

/// A daemon that has not committed for this long was paused or stuck, and was not serving.
const LONGEST_GAP: Duration = Duration::from_secs(5);

/// What a running daemon does beyond keeping the ledger. A local command does none of it.
#[derive(Clone, Default)]
pub struct Duties {
    pub sends_email: bool,
    pub sends_webhooks: bool,
    /// Bytes of log a day, for one signer on one path.
    pub log_budget: u64,
    /// Whether the public can reach this daemon, so that time counts as served.
    pub serving: Arc<AtomicBool>,
}

pub struct Store {
    pub ledger: Ledger,
    pub keyring: Keyring,
    pub keys: Arc<Keys>,
    pub duties: Duties,
    /// Away while a batch has it, and never given back by one that fails.
    pub(super) db: Option<Db>,
    pub(super) last_tick: Option<Tick>,
    /// When the last commit began, if the daemon was serving then and nothing has failed since.
    pub(super) serving_since: Option<Instant>,
    /// The last commit, whose checkpoint is in the keyring.
    pub(super) last: Option<Arc<Committed>>,
    pub(super) stored_checkpoint: Option<Checkpoint>,
    /// Marks that the log at `last` is known to extend.
    pub(super) checked_marks: Vec<Checkpoint>,
    /// Erasures that are durable, and still listed as unfinished.
    pub(super) erased: Vec<PathId>,
    /// Whether upkeep has more due paths than it took.
    pub(super) is_behind: bool,
    /// Whether there are more lapsed nonces than were pruned.
    pub(super) has_lapsed_nonces: bool,
}

impl Store {
    pub fn new(ledger: Ledger, mirrors: Mirrors, keys: Arc<Keys>, duties: Duties) -> Result<Self> {
        Ok(Self {
            ledger,
            keyring: Keyring::open(mirrors, keys.clone())?,
            keys,
            duties,
            db: None,
            last_tick: None,
            serving_since: None,
            last: None,
            stored_checkpoint: None,
            checked_marks: Vec::new(),
            erased: Vec::new(),
            is_behind: false,
            has_lapsed_nonces: false,
        })
    }

    /// Has the first batch see a jump of the clock since `reading` as that, and not as an outage.
    pub fn watch_clock_since(&mut self, reading: Reading) {
        let then = Tick { reading, served_ms: 0 };
        self.last_tick = then.jump_at(clock::read()).map(|_| then);
    }

    /// The time to sign a card by, as of the last commit.
    pub fn card_time(&self) -> u64 {
        self.last.as_ref().map_or_else(clock::now, |last| last.card_time)
    }

    /// Mends the mirrors, refuses a ledger that was rolled back, and finishes what a crash left.
    pub async fn recover(&mut self) -> Result<()> {
        let mut db = self.ledger.session().await?;
        db.begin().await?;
        self.keyring.reconcile()?;
        // A keyring that was copied before it was put to use has missed the revocations since.
        match self.keyring.marks()?.iter().map(|mark| mark.position()).max() {
            Some(since) if erasures::list_revocations_since(&mut db, since).await? > 0 => {
                db.commit().await?
            }
            _ => db.rollback().await?,
        }
        db.unlock().await?;
        self.compare_clock_with_other_daemons(&mut db).await?;
        self.tick().await?;

        // After the tick, which has refused a ledger that was rolled back.
        let head = Head::read(&mut db, &self.keys).await?;
        if !head.has_checksums {
            tracing::info!("adding a checksum to each path's row, which is done once");
            paths::add_checksums(&mut db, head.generation, &self.keys).await?;
            let mut batch = self.begin().await?;
            batch.head.has_checksums = true;
            batch.unless_written = None;
            batch.commit().await?;
        }
        Ok(())
    }

    /// While another daemon serves there was no outage, so a clock that is ahead of the ledger's has jumped.
    async fn compare_clock_with_other_daemons(&mut self, db: &mut Db) -> Result<()> {
        let lag = async |db: &mut Db| {
            let wall = Head::read(db, &self.keys).await?.clock.wall;
            let now = clock::read();
            anyhow::Ok(Clock::is_behind(wall, now.wall).then_some(Reading { wall, ..now }))
        };
        let is_starting = self.last_tick.is_none() && self.db.is_none();
        // Asked twice, because a daemon that is itself starting may not have committed yet.
        if is_starting
            && lag(db).await?.is_some()
            && db.is_served().await?
            && let Some(theirs) = lag(db).await?
        {
            self.watch_clock_since(theirs);
        }
        Ok(())
    }

    /// Recovers, and stores a checkpoint of all that the ledger has.
    pub async fn store_checkpoint(&mut self) -> Result<()> {
        self.recover().await?;
        self.tick().await
    }

    pub async fn tick(&mut self) -> Result<()> {
        self.run(&mut Jobs::default(), true, &mut Vec::new()).await.map(drop)
    }

    /// One batch: the jobs, and with `tick` whatever time alone has made due. The jobs are
    /// borrowed, so that the caller can note why a batch failed before their senders see them dropped.
    pub async fn run(
        &mut self,
        jobs: &mut Jobs,
        tick: bool,
        replies: &mut Vec<Withheld>,
    ) -> Result<Arc<Committed>> {
        let mut batch = self.begin().await?;
        batch.work(jobs, replies).await?;
        if tick {
            batch.upkeep().await?;
        }
        batch.commit().await
    }

    async fn begin(&mut self) -> Result<Batch<'_>> {
        let was_serving = self.serving_since.take();
        self.ledger.check_present()?;
        self.keyring.check_present()?;
        let mut db = match self.db.take() {
            Some(db) => db,
            None => self.ledger.writer_session().await?,
        };
        db.begin().await?;
        self.keyring.begin()?;
        let mut head = Head::read(&mut db, &self.keys).await?;
        let stored = head.clone();
        let marks = self.check_marks(&mut db, &mut head).await?;

        if head.counts_since == 0 {
            head.counts_since = head.generation;
        }

        let served = self.duties.serving.load(Ordering::Relaxed)
            && was_serving.is_some_and(|since| since.elapsed() < LONGEST_GAP || clock::is_mocked());
        let reading = clock::read();
        head.clock.advance(self.last_tick, reading, served);
        let doubt_began =
            stored.clock.trusted_until.is_none() && head.clock.trusted_until.is_some();
        // A batch that only reads need not be synced, as long as little time is at stake.
        let must_commit = !served
            || head.clock.runs_behind != stored.clock.runs_behind
            || head.clock.served_ms >= stored.clock.served_ms + 1000
            || head.clock.wall.abs_diff(stored.clock.wall) > 1;

        let mut batch = Batch::new(self, db, head, reading);
        (batch.marks, batch.notes_can_wait) = (marks, true);
        batch.unless_written = was_serving.filter(|_| !must_commit);
        if doubt_began {
            tracing::warn!(
                "the clock is in doubt: expiries and not_before wait for `ctdap admin confirm-clock`"
            );
            batch.log(Entry::new(Event::ClockDoubted));
        }
        Ok(batch)
    }

    async fn check_marks(&mut self, db: &mut Db, head: &mut Head) -> Result<Vec<Checkpoint>> {
        let marks = self.keyring.marks()?;
        ensure!(
            !marks.is_empty(),
            "the keyring has lost its marks, so a rollback could go unseen; run `ctdap restore`"
        );
        let current = head.checkpoint();
        let last = self.last.as_ref().map(|last| last.checkpoint);
        // Our own last commit is a mark too, and vouches for those that were checked before it.
        let unchecked = marks
            .iter()
            .map(|mark| mark.checkpoint)
            .filter(|mark| !self.checked_marks.contains(mark));
        let mut to_check: Vec<_> = unchecked.chain(last).filter(|mark| *mark != current).collect();
        to_check.sort_by_key(|mark| (mark.generation, mark.size));
        to_check.dedup();
        for mark in to_check {
            ensure!(
                log::extends(db, head, mark).await?,
                "the ledger was rolled back: answers were given from generation {} at {} entries, and it has \
                 generation {} with {}. Put the newer ledger back, or accept the loss with `ctdap restore`",
                mark.generation,
                mark.size,
                current.generation,
                current.size
            );
        }

        // An older head with the same log must not turn served time back.
        head.clock.served_ms =
            marks.iter().fold(head.clock.served_ms, |most, mark| most.max(mark.served_ms));
        Ok(marks.iter().map(|mark| mark.checkpoint).collect())
    }
}
