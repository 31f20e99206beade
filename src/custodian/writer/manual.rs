//! The writer with no thread and no timer of its own, so that the simulator decides when it runs.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};

use tokio::sync::mpsc;

use super::{Job, LARGEST_BATCH, Progress, Store, Writer, run_batch};
use crate::custodian::metrics::Metrics;

/// The other end of a [`Writer`] that was made by [`Writer::manual`].
pub struct ManualWriter {
    store: Store,
    queue: mpsc::Receiver<Job>,
    progress: Arc<Mutex<Progress>>,
    metrics: Arc<Metrics>,
}

impl Writer {
    /// A writer whose jobs wait until its other end is run.
    pub fn manual(store: Store, metrics: Arc<Metrics>) -> (Self, ManualWriter) {
        let (jobs, queue) = mpsc::channel(2 * LARGEST_BATCH);
        let progress = Progress { card_time: store.card_time(), ..Progress::default() };
        let progress = Arc::new(Mutex::new(progress));
        let handle = Self { jobs, progress: progress.clone(), thread: Mutex::default() };
        (handle, ManualWriter { store, queue, progress, metrics })
    }
}

impl ManualWriter {
    /// Takes batch after batch. Drop it only once every job has its answer.
    pub async fn work(&mut self) -> Infallible {
        loop {
            let mut jobs = Vec::new();
            self.queue.recv_many(&mut jobs, LARGEST_BATCH).await;
            let tick = jobs.iter().any(|job| matches!(job, Job::Tick(_)));
            run_batch(&mut self.store, jobs, tick, &self.progress, &self.metrics).await;
        }
    }

    /// One batch of whatever time alone has made due.
    pub async fn tick(&mut self) {
        run_batch(&mut self.store, Vec::new(), true, &self.progress, &self.metrics).await;
    }
}
