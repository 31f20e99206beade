//! The writer with no thread and no timer of its own, so that the simulator decides when it runs.

use std::convert::Infallible;

use tokio::sync::mpsc::Receiver;

use super::job::Job;
use super::runner::{LARGEST_BATCH, Runner};

/// The other end of a `Writer` that was made by `Writer::manual`.
pub struct ManualWriter {
    runner: Runner,
    queue: Receiver<Job>,
}

impl ManualWriter {
    /// A writer that takes its jobs from `queue`.
    pub(super) fn new(runner: Runner, queue: Receiver<Job>) -> Self {
        Self { runner, queue }
    }

    /// Runs batch after batch. Drop its future only once every job has its response.
    pub async fn work(&mut self) -> Infallible {
        loop {
            let mut jobs = Vec::new();
            self.queue.recv_many(&mut jobs, LARGEST_BATCH).await;
            let is_tick_due = jobs.iter().any(|job| matches!(job, Job::Tick(_)));
            self.runner.run_batch(jobs, is_tick_due).await;
        }
    }

    /// Runs one batch of whatever time alone has made due.
    pub async fn tick(&mut self) {
        self.runner.run_batch(Vec::new(), true).await;
    }
}
