//! What a daemon does in the background: reload certificates, reach itself, and scrub.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use serde::Serialize;
use serde_json::{Value, json};
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::sleep;

use super::Daemon;
use crate::client::tls::{PinVerifier, pinned};
use crate::client::web;
use crate::custodian::locked;
use crate::custodian::writer::Job;
use crate::protocol::condition::DAY;
use crate::protocol::entry::Event;
use crate::protocol::refusal::Refusal;
use crate::system::clock;

const PAUSE: Duration = Duration::from_secs(1);

/// The scrub that is running, or the last one.
#[derive(Clone, Default, Serialize)]
pub struct ScrubReport {
    pub running: bool,
    pub checked: u64,
    pub repaired: u64,
    pub damaged: u64,
    /// The first hundred.
    pub problems: Vec<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finished: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

impl Daemon {
    /// They run until the result is dropped.
    pub(super) fn start_chores(self: &Arc<Self>) -> JoinSet<()> {
        let mut chores = JoinSet::new();
        chores.spawn(self.clone().keep_reloading());
        if self.folder.settings.require_reachable {
            chores.spawn(self.clone().keep_probing());
        }
        let daemon = self.clone();
        chores.spawn(async move {
            loop {
                sleep(Duration::from_secs(DAY)).await;
                daemon.start_scrub("schedule".into());
            }
        });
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

    pub fn scrub_report(&self) -> ScrubReport {
        locked(&self.scrub).clone()
    }

    /// Starts to unseal every share, a page a batch, unless that is under way.
    pub fn start_scrub(self: &Arc<Self>, operator: String) {
        let mut report = locked(&self.scrub);
        if !report.running {
            *report = ScrubReport { running: true, ..ScrubReport::default() };
            let daemon = self.clone();
            tokio::spawn(async move {
                let error = daemon.scrub(&operator).await.err().map(|refusal| refusal.detail);
                let mut report = locked(&daemon.scrub);
                (report.running, report.finished, report.error) =
                    (false, Some(clock::now()), error);
            });
        }
    }

    async fn scrub(&self, operator: &str) -> Result<(), Refusal> {
        let (repairs_before, mut after) = (self.metrics.repairs_so_far(), None);
        loop {
            let page = self.unsealed()?.writer.ask(|reply| Job::Scrub(after, reply)).await?.value;
            let mut report = locked(&self.scrub);
            report.checked += page.checked;
            report.repaired = self.metrics.repairs_so_far() - repairs_before;
            for (path_id, problem) in page.problems {
                tracing::error!(%path_id, problem, "the scrub found a damaged path");
                report.damaged += 1;
                if report.problems.len() < 100 {
                    report.problems.push(json!({"path_id": path_id, "problem": problem}));
                }
            }
            after = page.last;
            if after.is_none() {
                break;
            }
        }
        let ScrubReport { checked, repaired, damaged, .. } = self.scrub_report();
        self.unsealed()?
            .record(
                operator,
                Event::Scrubbed,
                Some(format!("{checked} checked, {repaired} repaired, {damaged} damaged")),
            )
            .await
    }
}
