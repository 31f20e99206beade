//! What a daemon does in the background: reload certificates, reach itself, and scrub.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::sleep;

use super::Daemon;
use crate::client::tls::{PinVerifier, pinned};
use crate::client::web;

const PAUSE: Duration = Duration::from_secs(1);

impl Daemon {
    /// They run until the result is dropped.
    pub(super) fn start_chores(self: &Arc<Self>) -> JoinSet<()> {
        let mut chores = JoinSet::new();
        chores.spawn(self.clone().keep_reloading());
        if self.folder.settings.require_reachable {
            chores.spawn(self.clone().keep_probing());
        }
        chores.spawn(self.clone().keep_scrubbing());
        chores
    }

    async fn keep_reloading(self: Arc<Self>) {
        let mut reported = None;
        loop {
            sleep(PAUSE).await;
            let daemon = self.clone();
            let problem = spawn_blocking(move || daemon.reload())
                .await
                .ok()
                .and_then(Result::err)
                .map(|error| format!("{error:#}"));
            if let Some(problem) = problem.as_ref().filter(|_| problem != reported) {
                tracing::warn!(problem, "keeping the certificate and card in use");
            }
            reported = problem;
        }
    }

    /// An owner who cannot reach us cannot veto, so time then does not count as served.
    async fn keep_probing(self: Arc<Self>) {
        let url = format!("{}/healthz", self.folder.url());
        loop {
            let tls = pinned(Arc::new(PinVerifier::new(self.tls().pins.clone())));
            let probe = async {
                web::async_builder(&url, 3 * PAUSE)
                    .tls_backend_preconfigured(tls)
                    .build()?
                    .get(&url)
                    .send()
                    .await?
                    .error_for_status()
            };
            let reached = probe.await.is_ok();
            if self.serving.swap(reached, Ordering::Relaxed) != reached {
                tracing::warn!(
                    url,
                    reached,
                    "served time counts only while the public URL is reached"
                );
            }
            sleep(PAUSE).await;
        }
    }
}
