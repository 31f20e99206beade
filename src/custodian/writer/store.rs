//! The ledger and the keyring together: starting on them, and running batches against them.

use std::sync::Arc;

use anyhow::Result;

use super::batch::Batch;
use super::circular::send_circular;
use super::committed::Committed;
use super::job::{Jobs, Withheld};
use super::resources::{Duties, Resources, WriterMemory};
use super::tick::tick;
use super::transaction::Transaction;
use super::work::work;
use crate::custodian::keyring::Keyring;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::mirrors::Mirrors;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::{Db, Ledger, erasures, paths};
use crate::custodian::locked;
use crate::custodian::policy::{CardBasis, Clock, Mark, Tick};
use crate::protocol::card::SignedCard;
use crate::system::clock::{self, Reading};

/// An unsealed custodian's two stores. A daemon's writer owns one, and so does a local command
/// that must log something.
pub struct Store {
    /// Where the paths and the log are kept.
    pub ledger: Ledger,
    /// Where the shares' keys are kept.
    pub keyring: Keyring,
    /// The keys that authenticate both.
    pub keys: Arc<Keys>,
    duties: Duties,
    memory: WriterMemory,
    /// Whether a daemon's writer has taken it over. Until then, the card may be out of date.
    pub(super) has_writer: bool,
}

impl Store {
    /// Opens the keyring in `mirrors`. Nothing is checked before [`Self::recover`] or a batch.
    pub fn new(ledger: Ledger, mirrors: Mirrors, keys: Arc<Keys>, duties: Duties) -> Result<Self> {
        let keyring = Keyring::open(mirrors, keys.clone())?;
        Ok(Self {
            ledger,
            keyring,
            keys,
            duties,
            memory: WriterMemory::default(),
            has_writer: false,
        })
    }

    /// Has the first batch see a jump of the clock since `reading` as that, and not as an outage.
    pub fn watch_clock_since(&mut self, reading: Reading) {
        let then = Tick { reading, served_ms: 0 };
        let has_jumped = then.jump_at(clock::read()).is_some();
        self.memory.last_tick = has_jumped.then_some(then);
    }

    /// What to sign a card by, as of the last commit.
    pub fn card_basis(&self) -> CardBasis {
        let last_commit = self.memory.last_commit.as_ref();
        last_commit.map_or_else(|| CardBasis::new(clock::now()), |last| last.card_basis)
    }

    /// Mends the mirrors, and finishes what a crash left. It fails with a `Rollback` if the ledger
    /// is older than the keyring's marks.
    pub async fn recover(&mut self) -> Result<()> {
        let mut db = self.ledger.session().await?;
        self.bring_keyring_up_to_date(&mut db).await?;
        self.compare_clock_with_other_daemons(&mut db).await?;
        self.tick().await?;
        // After the tick, which has refused a ledger that was rolled back.
        self.add_missing_checksums(&mut db).await
    }

    /// Recovers, and stores a checkpoint of all that the ledger has.
    pub async fn store_checkpoint(&mut self) -> Result<()> {
        self.recover().await?;
        self.tick().await
    }

    /// Runs one batch of whatever time alone has made due.
    pub async fn tick(&mut self) -> Result<()> {
        self.run(&mut Jobs::default(), true, &mut Withheld::default()).await.map(drop)
    }

    /// The batch of a restore, which goes on with the transaction that `db` has begun. Its `head`
    /// is new, and is held against no mark.
    pub fn batch_for_restore(&mut self, db: Db, head: Head, reading: Reading) -> Batch<'_> {
        let (transaction, changes) = Transaction::adopt(self.resources(), db, head, reading);
        Batch::new(transaction, changes)
    }

    /// Runs one batch, with a tick if `is_tick_due`. The jobs and their responses are borrowed, so
    /// that the caller can note why a batch failed before their senders see them dropped.
    pub(super) async fn run(
        &mut self,
        jobs: &mut Jobs,
        is_tick_due: bool,
        responses: &mut Withheld,
    ) -> Result<Arc<Committed>> {
        let card = if is_tick_due { self.card_for_circular() } else { None };
        let mut batch = self.begin().await?;
        work(&mut batch, jobs, responses).await?;
        if is_tick_due {
            tick(&mut batch).await?;
        }
        if let Some(card) = card {
            send_circular(&mut batch, &card).await?;
        }
        batch.commit().await
    }

    /// Whether the last tick left paths that were due, so that the next should follow at once.
    pub(super) fn has_paths_due(&self) -> bool {
        self.memory.has_paths_due
    }

    /// A daemon that sends no e-mail leaves every round to one that does, now or later.
    fn card_for_circular(&self) -> Option<SignedCard> {
        let card = locked(&self.duties.card).clone();
        card.filter(|_| self.has_writer && self.duties.sends_email)
    }

    async fn begin(&mut self) -> Result<Batch<'_>> {
        let (transaction, changes) = Transaction::begin(self.resources()).await?;
        Ok(Batch::new(transaction, changes))
    }

    fn resources(&mut self) -> Resources<'_> {
        let Self { ledger, keyring, keys, duties, memory, .. } = self;
        Resources { ledger, keyring, keys, duties, memory }
    }

    /// A keyring that was copied before it was put to use has missed the revocations since. They
    /// are listed as unfinished, and the next tick erases their slots.
    async fn bring_keyring_up_to_date(&mut self, db: &mut Db) -> Result<()> {
        self.memory.volume_check.begin(db, &mut self.keyring).await?;
        self.keyring.reconcile()?;
        let missed = match self.keyring.marks()?.iter().map(Mark::position).max() {
            Some(marked) => erasures::list_revocations_since(db, marked).await?,
            None => 0,
        };
        if missed > 0 {
            db.commit().await?;
        } else {
            db.rollback().await?;
        }
        db.unlock().await
    }

    /// While another daemon serves there was no outage. So if our clock is ahead of the ledger's,
    /// it has jumped.
    async fn compare_clock_with_other_daemons(&mut self, db: &mut Db) -> Result<()> {
        let is_starting = self.memory.last_tick.is_none() && self.memory.db.is_none();
        // Read twice, because a daemon that is itself starting may not have committed yet.
        if is_starting
            && ledgers_clock_if_behind(db, &self.keys).await?.is_some()
            && db.is_served().await?
            && let Some(theirs) = ledgers_clock_if_behind(db, &self.keys).await?
        {
            self.watch_clock_since(theirs);
        }
        Ok(())
    }

    /// The first release's rows have no checksums, which a backup needs to find damage.
    async fn add_missing_checksums(&mut self, db: &mut Db) -> Result<()> {
        let head = Head::read(db, &self.keys).await?;
        if head.has_checksums {
            return Ok(());
        }
        tracing::info!("adding a checksum to each path's row, which is done once");
        paths::add_checksums(db, head.generation, &self.keys).await?;
        let mut batch = self.begin().await?;
        batch.changes.head.has_checksums = true;
        batch.transaction.always_commit();
        batch.commit().await.map(drop)
    }
}

/// The ledger's wall clock, as a reading taken now, if it is well behind this machine's.
async fn ledgers_clock_if_behind(db: &mut Db, keys: &Keys) -> Result<Option<Reading>> {
    let wall = Head::read(db, keys).await?.clock.wall;
    let now = clock::read();
    Ok(Clock::is_behind(wall, now.wall).then_some(Reading { wall, ..now }))
}
