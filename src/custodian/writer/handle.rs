//! The rest of the daemon's way to the writer.

use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use anyhow::Result;
use tokio::sync::{mpsc, oneshot};

use super::committed::{Committed, Durable};
use super::job::{Job, Responder};
use super::manual::ManualWriter;
use super::reply::PendingReply;
use super::request::{Deletion, LinkView, LinkVisit, Operation, PathRequest, ScrubPage};
use super::runner::{LARGEST_BATCH, Progress, Runner, watch_for_hang};
use super::store::Store;
use super::thread;
use crate::custodian::locked;
use crate::custodian::metrics::Metrics;
use crate::custodian::notify::{Delivery, Email};
use crate::custodian::policy::CardBasis;
use crate::custodian::policy::token::Token;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Hex, PathId};

/// How many jobs can wait. Whoever sends another waits for room.
const QUEUE_LENGTH: usize = 2 * LARGEST_BATCH;

/// Hands jobs to the writer. Each method that does returns once its job's batch is durable, or
/// refuses with `unavailable` if that batch failed.
pub struct Writer {
    jobs: mpsc::Sender<Job>,
    progress: Arc<Mutex<Progress>>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Writer {
    /// Starts the writer on `store`. It has a thread to itself, because it blocks on syncs.
    pub fn start(store: Store, metrics: Arc<Metrics>) -> Result<Self> {
        let (jobs, queue) = mpsc::channel(QUEUE_LENGTH);
        let runner = Runner::new(store, metrics);
        let progress = runner.progress.clone();
        tokio::spawn(watch_for_hang(Arc::downgrade(&progress)));

        let runtime = tokio::runtime::Handle::current();
        let work = move || runtime.block_on(thread::run(runner, queue));
        let thread = std::thread::Builder::new().name("writer".into()).spawn(work)?;
        Ok(Self { jobs, progress, thread: Mutex::new(Some(thread)) })
    }

    /// A writer with no thread, whose jobs wait until its other end is run.
    pub fn manual(store: Store, metrics: Arc<Metrics>) -> (Self, ManualWriter) {
        let (jobs, queue) = mpsc::channel(QUEUE_LENGTH);
        let runner = Runner::new(store, metrics);
        let handle = Self { jobs, progress: runner.progress.clone(), thread: Mutex::default() };
        (handle, ManualWriter::new(runner, queue))
    }

    /// Decides a signed request about a path.
    pub async fn instruct(
        &self,
        path_id: PathId,
        request: PathRequest,
    ) -> Result<Durable<PendingReply>, Refusal> {
        let request = Box::new(request);
        self.send(|responder| Job::Instruct { path_id, request, responder }).await
    }

    /// Shows the claim behind an e-mail's link, and vetoes it if the button was pressed.
    pub async fn visit_link(&self, visit: LinkVisit) -> Result<LinkView, Refusal> {
        let job = |responder| Job::VisitLink { visit, responder };
        Ok(self.send(job).await?.value)
    }

    /// Carries out and logs what `operator` asks for.
    pub async fn operate(&self, operator: &str, operation: Operation) -> Result<(), Refusal> {
        let job = |responder| Job::Operate { operator: operator.into(), operation, responder };
        self.send(job).await.map(drop)
    }

    /// Revokes the token with this `id`, and gives its record.
    pub async fn revoke_token(&self, operator: &str, id: Hex<8>) -> Result<Token, Refusal> {
        let job = |responder| Job::RevokeToken { operator: operator.into(), id, responder };
        Ok(self.send(job).await?.value)
    }

    /// Records that the key of the backup `id` was destroyed, and says how many keys are left.
    pub async fn destroy_backup_key(&self, operator: &str, id: Hex<8>) -> Result<u64, Refusal> {
        let id = id.to_string();
        let job = |responder| Job::DestroyBackupKey { operator: operator.into(), id, responder };
        Ok(self.send(job).await?.value)
    }

    /// Deletes a revoked path's statement, and the e-mail about it that was never sent.
    pub async fn delete_statement(&self, wanted: Deletion) -> Result<(), Refusal> {
        self.send(|responder| Job::DeleteStatement { wanted, responder }).await.map(drop)
    }

    /// Records how `email` ended, so that the owner and the firm learn of it.
    pub async fn record_delivery(&self, email: Email, delivery: Delivery) -> Result<(), Refusal> {
        let email = Box::new(email);
        self.send(|responder| Job::RecordDelivery { email, delivery, responder }).await.map(drop)
    }

    /// Unseals the shares of the page of paths that follows `after`, or of the first page.
    pub async fn scrub_page(&self, after: Option<PathId>) -> Result<ScrubPage, Refusal> {
        let job = |responder| Job::ScrubPage { after, responder };
        Ok(self.send(job).await?.value)
    }

    /// Does at once whatever time alone has made due.
    pub async fn tick(&self) -> Result<(), Refusal> {
        self.send(Job::Tick).await.map(drop)
    }

    /// A commit that has the log's current checkpoint, whichever daemon wrote last.
    pub async fn latest_commit(&self) -> Result<Arc<Committed>, Refusal> {
        Ok(self.send(Job::LatestCommit).await?.committed)
    }

    /// Why nothing can be written just now, in words that anyone may be told.
    pub fn trouble(&self) -> Option<String> {
        if self.jobs.is_closed() {
            return Some("the custodian has stopped writing".into());
        }
        locked(&self.progress).trouble.clone()
    }

    /// What to sign a card by. It is the writer's, because only the writer tells a jump of the
    /// clock from the passing of time.
    pub fn card_basis(&self) -> CardBasis {
        locked(&self.progress).card_basis
    }

    /// Finishes the waiting jobs, records the served time, and lets go of the keyring.
    pub async fn stop(&self) {
        let _ = self.jobs.send(Job::Stop).await;
        let thread = locked(&self.thread).take();
        let _ = tokio::task::spawn_blocking(|| thread.map(JoinHandle::join)).await;
    }

    async fn send<T>(&self, job: impl FnOnce(Responder<T>) -> Job) -> Result<Durable<T>, Refusal> {
        let (responder, response) = oneshot::channel();
        // A writer that has stopped drops the responder, as a batch that fails does.
        let _ = self.jobs.send(job(responder)).await;
        response.await.unwrap_or_else(|_| {
            let why = self.trouble().unwrap_or_else(|| "storage failed".into());
            Err(Code::Unavailable.because(format!("{why}; try again later")))
        })
    }
}
