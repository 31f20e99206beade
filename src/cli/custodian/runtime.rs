//! The asynchronous runtime that the custodian's commands run on.

use std::time::Duration;

use crate::cli::Outcome;

/// Runs a command to its end, and then gives what it left running a second to stop.
pub fn block_on(command: impl Future<Output = Outcome>) -> Outcome {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .on_thread_start(give_way_to_writer)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(command);
    runtime.shutdown_timeout(Duration::from_secs(1));
    outcome
}

/// Every request waits for the one writer, so the threads that check signatures give way to it.
/// Only on Linux does `nice` mean the calling thread alone.
fn give_way_to_writer() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(5);
}
