//! What a daemon does in the background: it renews certificates, probes its own URL, scrubs, and
//! watches its peers.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::sleep;

use super::state::Daemon;
use super::{scrub, watching};
use crate::client::tls::{PinVerifier, pinned};
use crate::client::web;
use crate::custodian::acme::{self, Pace};
use crate::custodian::locked;
use crate::custodian::settings::Acme;

/// Between two reloads, and between two probes.
const PAUSE: Duration = Duration::from_secs(1);
const PROBE_TIMEOUT: Duration = Duration::from_secs(3);

/// Starts the background tasks. They run until the result is dropped.
pub fn start(daemon: &Arc<Daemon>) -> JoinSet<()> {
    let mut tasks = JoinSet::new();
    tasks.spawn(keep_reloading(daemon.clone()));
    if let Some(acme) = daemon.network.acme.clone() {
        tasks.spawn(keep_ordering(daemon.clone(), acme));
    }
    if daemon.folder.settings.require_reachable {
        tasks.spawn(keep_probing(daemon.clone()));
    }
    tasks.spawn(scrub::keep_scrubbing(daemon.clone()));
    for peer in &daemon.peers {
        tasks.spawn(watching::keep_watching(daemon.clone(), peer.clone()));
    }
    tasks
}

/// Logs a problem once, and not every second that it lasts.
async fn keep_reloading(daemon: Arc<Daemon>) {
    let mut reported = None;
    loop {
        sleep(PAUSE).await;
        let daemon = daemon.clone();
        let problem = match spawn_blocking(move || daemon.reload()).await {
            Ok(Err(error)) => Some(format!("{error:#}")),
            _ => None,
        };
        if problem != reported
            && let Some(problem) = &problem
        {
            tracing::warn!(problem, "keeping the certificate and card in use");
        }
        reported = problem;
    }
}

/// Whatever goes wrong with the authority is reported, and the certificate in use is served on.
async fn keep_ordering(daemon: Arc<Daemon>, acme: Acme) {
    let mut pace = Pace::Eager;
    loop {
        let renewed = acme::renew_if_due(&daemon.folder, &acme, &mut pace).await;
        let problem = renewed.unwrap_or_else(|error| Some(format!("{error:#}")));
        let reported = std::mem::replace(&mut *locked(&daemon.acme_problem), problem.clone());
        if problem != reported
            && let Some(problem) = problem
        {
            tracing::warn!(problem, "keeping the certificate in use");
        }
        sleep(PAUSE).await;
    }
}

/// An owner who cannot reach the custodian cannot veto, so time then does not count as served.
async fn keep_probing(daemon: Arc<Daemon>) {
    let url = format!("{}/healthz", daemon.folder.url());
    loop {
        let reached = probe(&daemon, &url).await.is_ok();
        if daemon.serving.swap(reached, Ordering::Relaxed) != reached {
            tracing::warn!(url, reached, "served time counts only while the public URL is reached");
        }
        sleep(PAUSE).await;
    }
}

/// Succeeds only if whatever responds at `url` has one of the daemon's own TLS keys.
async fn probe(daemon: &Daemon, url: &str) -> reqwest::Result<()> {
    let tls = pinned(Arc::new(PinVerifier::new(daemon.tls().pins.clone())));
    let client = web::async_builder(url, PROBE_TIMEOUT).tls_backend_preconfigured(tls).build()?;
    client.get(url).send().await?.error_for_status()?;
    Ok(())
}
