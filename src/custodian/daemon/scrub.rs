//! The scrub: unseals every share and reads the whole log, so that damage is found while an older
//! archive can still mend it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;
use serde_json::{Value, json};
use tokio::time::sleep;

use super::Daemon;
use crate::custodian::keyring::mirrors::Sharing;
use crate::custodian::keyring::slots::SlotFiles;
use crate::custodian::ledger::head::{Head, ScrubResult};
use crate::custodian::ledger::log_check::{LogCheck, Reference};
use crate::custodian::ledger::paths;
use crate::custodian::locked;
use crate::custodian::writer::{Job, Operation};
use crate::protocol::PathId;
use crate::protocol::condition::DAY;
use crate::system::clock;

/// How often a daemon looks whether a scrub is due. It goes by the ledger, which a restart keeps.
const LOOK_EVERY: Duration = Duration::from_secs(600);

/// The scrub that is running, or the last one.
#[derive(Clone, Default, Serialize)]
pub struct ScrubReport {
    pub running: bool,
    pub checked: u64,
    pub repaired: u64,
    /// Paths.
    pub damaged: u64,
    /// The first hundred.
    pub problems: Vec<Value>,
    /// Rows of the log, and where they are.
    pub damaged_entries: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_problem: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finished: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

impl ScrubReport {
    fn add_problem(&mut self, path_id: PathId, problem: &str) {
        tracing::error!(%path_id, problem, "the scrub found a damaged path");
        self.damaged += 1;
        if self.problems.len() < 100 {
            self.problems.push(json!({"path_id": path_id, "problem": problem}));
        }
    }
}

impl Daemon {
    pub fn scrub_report(&self) -> ScrubReport {
        locked(&self.scrub).clone()
    }

    /// Starts a scrub, unless one is under way.
    pub fn start_scrub(self: &Arc<Self>, operator: String) {
        let mut report = locked(&self.scrub);
        if !report.running {
            *report = ScrubReport { running: true, ..ScrubReport::default() };
            let daemon = self.clone();
            tokio::spawn(async move {
                let error = daemon.scrub(operator).await.err().map(|error| format!("{error:#}"));
                let mut report = locked(&daemon.scrub);
                report.running = false;
                report.finished = Some(clock::now());
                report.error = error;
            });
        }
    }

    /// Starts a scrub whenever the last one, by any daemon, is a day old.
    pub(super) async fn keep_scrubbing(self: Arc<Self>) {
        loop {
            sleep(LOOK_EVERY).await;
            let head = async { Head::read_unauthenticated(&mut self.ledger.db().await?).await };
            let last = head.await.ok().and_then(|head| head.last_scrub);
            if last.is_none_or(|last| clock::now().abs_diff(last.time) >= DAY) {
                self.start_scrub("schedule".into());
            }
        }
    }

    async fn scrub(&self, operator: String) -> Result<()> {
        self.scrub_shares().await?;
        self.scrub_ledger().await?;
        let ScrubReport { checked, repaired, damaged, damaged_entries, .. } = self.scrub_report();
        let mut summary = format!("{checked} checked, {repaired} repaired, {damaged} damaged");
        if damaged_entries > 0 {
            summary += &format!(", and {damaged_entries} in the log");
        }
        let result = ScrubResult { time: clock::now(), damaged_paths: damaged, damaged_entries };
        let job = |reply| Job::Operate(operator, Operation::Scrubbed(result, summary), reply);
        self.unsealed()?.writer.ask(job).await?;
        Ok(())
    }

    /// A page a batch, in the writer, because reading a slot mends its mirrors.
    async fn scrub_shares(&self) -> Result<()> {
        let repairs_before = self.metrics.repairs_so_far();
        let mut after = None;
        loop {
            let page = self.unsealed()?.writer.ask(|reply| Job::Scrub(after, reply)).await?.value;
            let mut report = locked(&self.scrub);
            report.checked += page.checked;
            report.repaired = self.metrics.repairs_so_far() - repairs_before;
            for (path_id, problem) in page.problems {
                report.add_problem(path_id, problem);
            }
            after = page.last;
            if after.is_none() {
                return Ok(());
            }
        }
    }

    /// Beside the writer: entries never change, and a path's note is written after its row.
    async fn scrub_ledger(&self) -> Result<()> {
        // A seal must be able to drop the keys, so it ends this at once.
        let unsealed = self.unsealed()?;
        let mut sealing = unsealed.withdrawn.subscribe();
        let keys = unsealed.keys.clone();
        drop(unsealed);
        let read = async {
            let mut db = self.ledger.db().await?;
            let head = Head::read(&mut db, &keys).await?;
            let slots = SlotFiles::open(&self.folder.mirrors(Sharing::Shared)?, false)?;
            for (_, guard) in paths::missing(&mut db, &slots, head.next_slot, Some(&keys)).await? {
                locked(&self.scrub).add_problem(guard.path_id, "its row is missing");
            }
            let identity = keys.identity.public();
            let reference = Reference { current: head.checkpoint(), identity, keys: Some(&keys) };
            anyhow::Ok(LogCheck::run(&mut db, reference).await?.damage(&head.unvouched))
        };
        let damage = tokio::select! {
            damage = read => damage?,
            _ = sealing.wait_for(|withdrawn| *withdrawn) => anyhow::bail!("the custodian was sealed"),
        };
        let problem = damage.describe();
        if let Some(problem) = &problem {
            tracing::error!(problem, "the scrub found damage in the log; run `ctdap mend`");
        }
        let mut report = locked(&self.scrub);
        report.damaged_entries = damage.count();
        report.log_problem = problem;
        Ok(())
    }
}
