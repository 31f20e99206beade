//! Running a batch where the rest of the daemon can see how it goes.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use anyhow::Context;
use tokio::time::{Instant, sleep, timeout};

use super::job::{Job, Withheld};
use super::store::Store;
use crate::custodian::locked;
use crate::custodian::metrics::Metrics;
use crate::custodian::policy::CardBasis;

/// The most jobs in one batch.
pub const LARGEST_BATCH: usize = 256;
/// The most served time that a kill can lose, and the longest that an expiry waits.
pub const TICK: Duration = Duration::from_millis(if cfg!(debug_assertions) { 250 } else { 900 });
/// A batch that takes longer counts as failed, and its connection to PostgreSQL is given up.
pub const STORAGE_TIMEOUT: Duration = Duration::from_secs(20);
const STORAGE_SILENT: &str = "storage does not answer";

/// How the writer is getting on.
pub struct Progress {
    /// Why the last batch failed, in words that anyone may be told.
    pub trouble: Option<String>,
    /// What to sign a card by.
    pub card_basis: CardBasis,
    /// When the batch in hand began.
    busy_since: Option<Instant>,
}

/// A store, with the means to report on its batches.
pub struct Runner {
    /// What the batches run against.
    pub store: Store,
    /// Where their outcome is reported.
    pub progress: Arc<Mutex<Progress>>,
    /// Where they are counted.
    pub metrics: Arc<Metrics>,
}

impl Runner {
    /// A runner that has had no trouble yet.
    pub fn new(mut store: Store, metrics: Arc<Metrics>) -> Self {
        store.has_writer = true;
        let progress = Progress { trouble: None, card_basis: store.card_basis(), busy_since: None };
        Self { store, progress: Arc::new(Mutex::new(progress)), metrics }
    }

    /// Works through one batch and responds to its jobs. Says whether it was committed.
    pub async fn run_batch(&mut self, jobs: Vec<Job>, is_tick_due: bool) -> bool {
        let mut jobs = jobs.into_iter();
        let mut responses = Withheld::default();
        locked(&self.progress).busy_since = Some(Instant::now());
        let running = self.store.run(&mut jobs, is_tick_due, &mut responses);
        let outcome = timeout(STORAGE_TIMEOUT, running).await.context(STORAGE_SILENT).flatten();

        self.report(outcome.as_ref().err());
        self.metrics.repairs(std::mem::take(&mut self.store.keyring.repairs));
        // If the batch failed, its jobs and responses are dropped here, which tells their senders.
        let Ok(committed) = outcome else { return false };
        responses.send(&committed);
        true
    }

    /// Notes how a batch ended, and logs that if it is news.
    fn report(&self, error: Option<&anyhow::Error>) {
        let trouble = error.map(|error| error.root_cause().to_string());
        let card_basis = self.store.card_basis();
        let idle = Progress { trouble: trouble.clone(), card_basis, busy_since: None };
        let before = std::mem::replace(&mut *locked(&self.progress), idle);
        match error {
            _ if before.trouble == trouble => {}
            Some(error) => {
                tracing::error!(error = ?format!("{error:#}"), "storage failed; answering 503");
            }
            None => tracing::info!("storage works again"),
        }
    }
}

/// No timeout can end a sync that hangs, so this tells of one from outside the writer's thread.
pub async fn watch_for_hang(progress: Weak<Mutex<Progress>>) {
    while let Some(progress) = progress.upgrade() {
        if has_just_hung(&mut locked(&progress)) {
            tracing::error!(error = STORAGE_SILENT, "storage failed; answering 503");
        }
        sleep(TICK).await;
    }
}

/// Notes a batch that is overdue as the writer's trouble, and says whether that is news.
fn has_just_hung(progress: &mut Progress) -> bool {
    let is_hung = progress.busy_since.is_some_and(|since| since.elapsed() > STORAGE_TIMEOUT);
    if !is_hung {
        return false;
    }
    let before = progress.trouble.replace(STORAGE_SILENT.into());
    before.as_deref() != Some(STORAGE_SILENT)
}
