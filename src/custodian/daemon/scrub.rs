//! The scrub: unseals every share and reads the whole log, so that damage is found while an older
//! archive can still mend it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use tokio::time::sleep;

use super::scrub_report::ScrubReport;
use super::state::Daemon;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::mirrors::Sharing;
use crate::custodian::ledger::head::{Head, ScrubResult};
use crate::custodian::ledger::log_check::{LogCheck, Reference};
use crate::custodian::ledger::paths;
use crate::custodian::locked;
use crate::custodian::path_check::damaged_notes;
use crate::custodian::policy::access::SCHEDULE_OPERATOR;
use crate::custodian::writer::Operation;
use crate::protocol::condition::DAY;
use crate::system::clock;

/// How often a daemon looks whether a scrub is due. It goes by the ledger, which a restart keeps.
const LOOK_EVERY: Duration = Duration::from_secs(600);

/// Starts a scrub in `operator`'s name, unless one is under way.
pub fn start(daemon: &Arc<Daemon>, operator: String) {
    let mut report = locked(&daemon.scrub);
    if report.running {
        return;
    }
    *report = ScrubReport { running: true, ..ScrubReport::default() };
    let daemon = daemon.clone();
    tokio::spawn(async move {
        let error = run(&daemon, &operator).await.err();
        let mut report = locked(&daemon.scrub);
        report.running = false;
        report.finished = Some(clock::now());
        report.error = error.map(|error| format!("{error:#}"));
    });
}

/// Starts a scrub whenever the last one, by any daemon, is a day old.
pub(super) async fn keep_scrubbing(daemon: Arc<Daemon>) {
    loop {
        sleep(LOOK_EVERY).await;
        let last = last_recorded(&daemon).await.ok().flatten();
        if last.is_none_or(|last| clock::now().abs_diff(last.time) >= DAY) {
            start(&daemon, SCHEDULE_OPERATOR.into());
        }
    }
}

async fn last_recorded(daemon: &Daemon) -> Result<Option<ScrubResult>> {
    let mut db = daemon.ledger.db().await?;
    Ok(Head::read_unauthenticated(&mut db).await?.last_scrub)
}

async fn run(daemon: &Daemon, operator: &str) -> Result<()> {
    check_shares(daemon).await?;
    check_ledger_until_sealed(daemon).await?;
    let report = daemon.scrub_report();
    let result = ScrubResult {
        time: clock::now(),
        damaged_paths: report.damaged,
        damaged_entries: report.damaged_entries,
    };
    let operation = Operation::Scrubbed(result, report.summary());
    Ok(daemon.unsealed()?.writer.operate(operator, operation).await?)
}

/// The writer does this, a page in each batch, because reading a slot mends its mirrors.
async fn check_shares(daemon: &Daemon) -> Result<()> {
    let repairs_before = daemon.metrics.repairs_so_far();
    let mut after = None;
    loop {
        let page = daemon.unsealed()?.writer.scrub_page(after).await?;
        let mut report = locked(&daemon.scrub);
        report.checked += page.checked;
        report.repaired = daemon.metrics.repairs_so_far() - repairs_before;
        for (path_id, problem) in page.problems {
            report.add_problem(path_id, problem);
        }
        after = page.last;
        if after.is_none() {
            return Ok(());
        }
    }
}

/// A seal must be able to drop the keys, so it ends the check at once.
async fn check_ledger_until_sealed(daemon: &Daemon) -> Result<()> {
    let unsealed = daemon.unsealed()?;
    let mut withdrawn = unsealed.withdrawn.subscribe();
    let keys = unsealed.keys.clone();
    drop(unsealed);
    tokio::select! {
        checked = check_ledger(daemon, &keys) => checked,
        _ = withdrawn.wait_for(|withdrawn| *withdrawn) => bail!("the custodian was sealed"),
    }
}

/// Looks for missing rows, and for damage in forwarding notes and the log. This can run beside the
/// writer, because entries never change and the keyring's note of a path is written after its row.
async fn check_ledger(daemon: &Daemon, keys: &Keys) -> Result<()> {
    let mut db = daemon.ledger.db().await?;
    let head = Head::read(&mut db, keys).await?;
    let slots = daemon.folder.mirrors(Sharing::Shared)?.slots()?;
    for missing in paths::missing_rows(&mut db, &slots, head.next_slot, Some(keys)).await? {
        locked(&daemon.scrub).add_problem(missing.path_id, "its row is missing");
    }
    for note in damaged_notes(&mut db, &head).await? {
        locked(&daemon.scrub).add_problem(note.id, note.problem());
    }

    let identity = keys.identity.public();
    let reference = Reference { current: head.checkpoint(), identity, keys: Some(keys) };
    let damage = LogCheck::run(&mut db, reference).await?.damage(&head.unvouched);
    let problem = damage.describe();
    if let Some(problem) = &problem {
        tracing::error!(problem, "the scrub found damage in the log; run `ctdap mend`");
    }
    let mut report = locked(&daemon.scrub);
    report.damaged_entries = damage.count();
    report.log_problem = problem;
    Ok(())
}
