//! Running work that blocks on a peer or on the folder, where it holds up nothing else.

use anyhow::{Context, Result};
use tokio::sync::oneshot;

use crate::system::simulated;

/// Runs `work` on a thread of its own. Unlike the runtime's threads for blocking work, those
/// cannot run out, and a daemon that stops does not wait for them.
pub async fn apart<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    if simulated::is_active() {
        return work();
    }
    let (sender, receiver) = oneshot::channel();
    std::thread::Builder::new().name("peer".into()).spawn(move || drop(sender.send(work())))?;
    receiver.await.context("its thread has panicked")?
}
