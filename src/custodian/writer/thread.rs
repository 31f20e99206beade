//! The loop of the writer's thread: wait for jobs or for the next tick, and run a batch.

use tokio::sync::mpsc::Receiver;
use tokio::time::{Instant, timeout, timeout_at};

use super::gather::Gather;
use super::job::Job;
use super::runner::{LARGEST_BATCH, Runner, STORAGE_TIMEOUT, TICK};
use crate::system::fault;

/// How many jobs go by before SQLite's write-ahead log is folded into its database.
const JOBS_BETWEEN_FOLDS: usize = 1500;

/// Runs batches until it is told to stop, or nobody is left to send jobs.
pub async fn run(mut runner: Runner, mut queue: Receiver<Job>) {
    let mut next_tick = Instant::now();
    let mut jobs_since_fold = 0;
    loop {
        let mut jobs = Vec::new();
        let received = timeout_at(next_tick, queue.recv_many(&mut jobs, LARGEST_BATCH)).await;
        let is_closed = received == Ok(0);
        let is_stopping = is_closed || jobs.iter().any(|job| matches!(job, Job::Stop));
        // A test that makes the n-th write fail needs the same writes in every run, so no ticks.
        if fault::is_planned() {
            next_tick = Instant::now() + TICK;
            if jobs.is_empty() && !is_stopping {
                continue;
            }
        }
        let is_tick_asked_for = jobs.iter().any(|job| matches!(job, Job::Tick(_)));
        let is_tick_due = is_stopping || is_tick_asked_for || Instant::now() >= next_tick;

        let job_count = jobs.len();
        if job_count > 0 {
            runner.metrics.batch(job_count);
        }
        jobs_since_fold += job_count;
        if jobs_since_fold >= JOBS_BETWEEN_FOLDS {
            jobs_since_fold = 0;
            tokio::spawn(runner.store.ledger.clone().fold_wal());
        }
        let is_committed = runner.run_batch(jobs, is_tick_due).await;

        if is_stopping {
            // Once more, to store the checkpoint of whatever that batch wrote.
            let _ = timeout(STORAGE_TIMEOUT, runner.store.tick()).await;
            return;
        }
        if is_tick_due {
            let has_more_to_do = is_committed && runner.store.has_paths_due();
            next_tick = if has_more_to_do { Instant::now() } else { Instant::now() + TICK };
        }
        let gather = Gather::after(job_count, Instant::now().into_std());
        while let Some(pause) = gather.pause(queue.len(), Instant::now().into_std()) {
            std::thread::sleep(pause);
        }
    }
}
