//! The writer: the one thread of a daemon that changes anything.
//!
//! It takes whatever jobs are waiting, decides them in order in one transaction, makes that
//! durable, and only then answers them all.

pub mod batch;
mod committed;
pub mod found;
pub use self::found::Found as PathLookup;
mod gather;
mod instructions;
mod job;
mod manual;
mod notices;
mod operations;
mod store;
mod upkeep;

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, timeout, timeout_at};

pub use self::committed::{Committed, Durable, Envelope};
use self::gather::Gather;
pub use self::instructions::{Ask, Enrolment, Outcome};
pub use self::instructions::{Ask as PathRequest, Outcome as PendingReply};
pub use self::job::{Job, Reply};
pub use self::manual::ManualWriter;
pub use self::operations::{Link, Link as LinkVisit, LinkView, Operation, ScrubPage};
pub use self::store::{Duties, Store};
use super::locked;
use super::metrics::Metrics;
use super::policy::token::Token;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Hex, PathId};
use crate::system::fault;

const LARGEST_BATCH: usize = 256;
/// Jobs between two background checkpoints of SQLite.
const FOLD_EVERY: usize = 1500;
/// The most served time that a kill can lose, and the longest that an expiry waits.
const TICK: Duration = Duration::from_millis(if cfg!(debug_assertions) { 250 } else { 900 });
/// After this, storage counts as failed, and a connection to PostgreSQL is given up.
const PATIENCE: Duration = Duration::from_secs(20);
const SILENT: &str = "storage does not answer";

pub struct Writer {
    jobs: mpsc::Sender<Job>,
    progress: Arc<Mutex<Progress>>,
    thread: Mutex<Option<std::thread::JoinHandle<()>>>,
}

#[derive(Default)]
struct Progress {
    /// Why the last batch failed, in words for anyone.
    trouble: Option<String>,
    /// When the batch in hand began.
    busy_since: Option<Instant>,
    card_time: u64,
}

impl Writer {
    pub fn start(store: Store, metrics: Arc<Metrics>) -> Result<Self> {
        let (jobs, queue) = mpsc::channel(2 * LARGEST_BATCH);
        let progress = Progress { card_time: store.card_time(), ..Progress::default() };
        let progress = Arc::new(Mutex::new(progress));
        tokio::spawn(watch(Arc::downgrade(&progress)));
        let (runtime, reported) = (tokio::runtime::Handle::current(), progress.clone());
        // Its own thread, because it blocks on SQLite and on the keyring's syncs.
        let work = move || runtime.block_on(run(store, queue, &reported, &metrics));
        let thread = std::thread::Builder::new().name("writer".into()).spawn(work)?;
        Ok(Self { jobs, progress, thread: Mutex::new(Some(thread)) })
    }

    /// Hands over a job, and waits until its answer is durable.
    pub async fn ask<T>(&self, job: impl FnOnce(Reply<T>) -> Job) -> Result<Durable<T>, Refusal> {
        let (reply, answer) = oneshot::channel();
        let _ = self.jobs.send(job(reply)).await;
        // A batch that fails drops its replies.
        answer.await.unwrap_or_else(|_| {
            let why = self.trouble().unwrap_or_else(|| "storage failed".into());
            Err(Code::Unavailable.because(format!("{why}; try again later")))
        })
    }

    /// Decides a signed request about a path.
    pub async fn instruct(
        &self,
        path_id: PathId,
        request: PathRequest,
    ) -> Result<Durable<PendingReply>, Refusal> {
        self.ask(|reply| Job::Path(path_id, Box::new(request), reply)).await
    }

    /// Shows the claim behind an e-mail's link, and vetoes it if the button was pressed.
    pub async fn visit_link(&self, visit: LinkVisit) -> Result<LinkView, Refusal> {
        Ok(self.ask(|reply| Job::Link(visit, reply)).await?.value)
    }

    /// Carries out and logs what `operator` asks for.
    pub async fn operate(&self, operator: &str, operation: Operation) -> Result<(), Refusal> {
        self.ask(|reply| Job::Operate(operator.into(), operation, reply)).await.map(drop)
    }

    /// Revokes a token, and gives its record.
    pub async fn revoke_token(&self, operator: &str, id: Hex<8>) -> Result<Token, Refusal> {
        let job = |reply| Job::Operate(operator.into(), Operation::RevokeToken(id), reply);
        Ok(serde_json::from_value(self.ask(job).await?.value).expect("a token's record"))
    }

    /// Records that a backup's key was destroyed, and says how many such keys are left.
    pub async fn destroy_backup_key(&self, operator: &str, id: Hex<8>) -> Result<u64, Refusal> {
        let operation = Operation::DestroyBackupKey(id.to_string());
        let left = self.ask(|reply| Job::Operate(operator.into(), operation, reply)).await?.value;
        Ok(left["backup_keys"].as_u64().expect("a count"))
    }

    /// Unseals the shares of the next page of paths.
    pub async fn scrub_page(&self, after: Option<PathId>) -> Result<ScrubPage, Refusal> {
        Ok(self.ask(|reply| Job::Scrub(after, reply)).await?.value)
    }

    /// Does at once whatever time alone has made due.
    pub async fn tick(&self) -> Result<(), Refusal> {
        self.ask(Job::Tick).await.map(drop)
    }

    /// The latest commit, which has the current checkpoint.
    pub async fn latest_commit(&self) -> Result<Arc<Committed>, Refusal> {
        Ok(self.ask(Job::Head).await?.committed)
    }

    pub fn trouble(&self) -> Option<String> {
        if self.jobs.is_closed() {
            return Some("the custodian has stopped writing".into());
        }
        locked(&self.progress).trouble.clone()
    }

    /// The time to sign a card by. It is the writer's, because only the writer tells a jump of the
    /// clock from the passing of time.
    pub fn card_time(&self) -> u64 {
        locked(&self.progress).card_time
    }

    /// Finishes the waiting jobs, records the served time, and lets go of the keyring.
    pub async fn stop(&self) {
        let _ = self.jobs.send(Job::Stop).await;
        let thread = locked(&self.thread).take();
        let _ = tokio::task::spawn_blocking(|| thread.map(std::thread::JoinHandle::join)).await;
    }
}

/// No timeout can end a sync that hangs, so this tells of it from outside the writer's thread.
async fn watch(progress: Weak<Mutex<Progress>>) {
    while let Some(progress) = progress.upgrade() {
        let newly_hung = {
            let mut progress = locked(&progress);
            progress.busy_since.is_some_and(|since| since.elapsed() > PATIENCE)
                && progress.trouble.replace(SILENT.into()).as_deref() != Some(SILENT)
        };
        if newly_hung {
            tracing::error!(error = SILENT, "storage failed; answering 503");
        }
        sleep(TICK).await;
    }
}

async fn run(
    mut store: Store,
    mut queue: mpsc::Receiver<Job>,
    progress: &Mutex<Progress>,
    metrics: &Metrics,
) {
    let (mut next_tick, mut unfolded) = (Instant::now(), 0);
    loop {
        let mut jobs = Vec::new();
        let closed =
            timeout_at(next_tick, queue.recv_many(&mut jobs, LARGEST_BATCH)).await == Ok(0);
        let stopping = closed || jobs.iter().any(|job| matches!(job, Job::Stop));
        if fault::is_planned() {
            next_tick = Instant::now() + TICK;
            if jobs.is_empty() && !stopping {
                continue;
            }
        }
        let tick = stopping
            || Instant::now() >= next_tick
            || jobs.iter().any(|job| matches!(job, Job::Tick(_)));
        if !jobs.is_empty() {
            metrics.batch(jobs.len());
        }
        unfolded += jobs.len();
        if unfolded >= FOLD_EVERY {
            unfolded = 0;
            tokio::spawn(store.ledger.clone().fold_wal());
        }
        let count = jobs.len();
        let is_done = run_batch(&mut store, jobs, tick, progress, metrics).await;

        if stopping {
            // Once more, to store the checkpoint of whatever that batch wrote.
            let _ = timeout(PATIENCE, store.tick()).await;
            return;
        }
        if tick {
            next_tick =
                Instant::now() + if is_done && store.is_behind { Duration::ZERO } else { TICK };
        }
        let gather = Gather::after(count, Instant::now().into_std());
        while let Some(pause) = gather.pause(queue.len(), Instant::now().into_std()) {
            std::thread::sleep(pause);
        }
    }
}

/// Works through one batch and answers it. Says whether it was committed.
async fn run_batch(
    store: &mut Store,
    jobs: Vec<Job>,
    tick: bool,
    progress: &Mutex<Progress>,
    metrics: &Metrics,
) -> bool {
    let mut jobs = jobs.into_iter();
    let mut replies = Vec::new();
    locked(progress).busy_since = Some(Instant::now());
    let done = timeout(PATIENCE, store.run(&mut jobs, tick, &mut replies)).await;
    let done = done.context(SILENT).and_then(|done| done);
    let now = done.as_ref().err().map(|error| error.root_cause().to_string());
    let idle = Progress { trouble: now.clone(), busy_since: None, card_time: store.card_time() };
    if std::mem::replace(&mut *locked(progress), idle).trouble != now {
        match &done {
            Ok(_) => tracing::info!("storage works again"),
            Err(error) => {
                tracing::error!(error = ?format!("{error:#}"), "storage failed; answering 503")
            }
        }
    }
    metrics.repairs(std::mem::take(&mut store.keyring.repairs));
    match &done {
        Ok(committed) => replies.into_iter().for_each(|reply| reply(committed)),
        Err(_) => drop((jobs, replies)),
    }
    done.is_ok()
}
