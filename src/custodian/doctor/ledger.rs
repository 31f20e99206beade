//! Checks of the ledger: its log, its paths, its clock and its record of backups.

use std::sync::Arc;

use anyhow::{Result, ensure};

use super::findings::{Findings, Verdict};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::slots::SlotFiles;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::log_check::{LogCheck, Reference};
use crate::custodian::ledger::{Db, Ledger, backups, log, paths};
use crate::custodian::path_check::{PathCheck, check_paths, check_paths_without_keys};
use crate::protocol::PublicKey;
use crate::protocol::condition::DAY;
use crate::system::clock;
use crate::system::human::{count, time_left};

/// How many damaged paths get a finding each. The rest are only counted.
const MAX_NAMED_PATHS: usize = 100;
/// A last sound backup that is this old gets a warning.
const STALE_BACKUP_SECONDS: u64 = 7 * DAY;

/// A keyring that the credential has opened, with which the ledger can be authenticated.
pub(super) struct OpenKeyring {
    /// What the master key protects.
    pub keys: Arc<Keys>,
    /// The mirrors' slots and marks.
    pub slots: SlotFiles,
}

/// Adds the findings `log`, `paths`, `clock` and `backups`. It fails, and checks no further, if the
/// file or the head is damaged or the ledger was rolled back.
pub(super) async fn examine(
    ledger: &Ledger,
    identity: PublicKey,
    keyring: Option<OpenKeyring>,
    findings: &mut Findings,
) -> Result<()> {
    let keys = keyring.as_ref().map(|keyring| &*keyring.keys);
    let mut db = ledger.session().await?;
    ensure!(
        db.is_intact().await?,
        "{} is damaged; use `ctdap restore` with a backup",
        ledger.location
    );
    // The marks are read before the head: a daemon writes them after its commit.
    let marks = match &keyring {
        Some(keyring) => keyring.slots.marks(keys)?,
        None => Vec::new(),
    };

    db.begin_snapshot().await?;
    let head = match keys {
        Some(keys) => Head::read(&mut db, keys).await?,
        None => Head::read_unauthenticated(&mut db).await?,
    };
    let reference = Reference { current: head.checkpoint(), identity, keys };
    report_log(&LogCheck::run(&mut db, reference).await?, &head, findings);
    for mark in marks {
        ensure!(
            log::extends(&mut db, &head, mark.checkpoint).await?,
            "the ledger was rolled back; put the newer one back, or see `ctdap restore`"
        );
    }
    // The snapshot ends here, because rows are compared with a keyring that a daemon may change.
    db.rollback().await?;

    examine_paths(&mut db, &head, keyring.as_ref(), findings).await?;
    examine_clock(&mut db, &head, findings).await?;
    examine_backups(&mut db, findings).await
}

fn report_log(check: &LogCheck, head: &Head, findings: &mut Findings) {
    if let Some(problem) = check.damage(&head.unvouched).describe() {
        findings.fail("log", format!("{problem}; run `ctdap mend`"));
    } else {
        let extent = format!("generation {} with {} entries", head.generation, head.tree.size());
        findings.pass("log", extent);
    }
    for range in check.still_missing(&head.unvouched) {
        findings.warn("log", format!("a restore went on without {range}"));
    }
}

async fn examine_paths(
    db: &mut Db,
    head: &Head,
    keyring: Option<&OpenKeyring>,
    findings: &mut Findings,
) -> Result<()> {
    let PathCheck { sound, lost, damaged } = match keyring {
        Some(OpenKeyring { keys, slots }) => check_paths(db, head, keys, slots).await?,
        None => check_paths_without_keys(db, head).await?,
    };
    for path in damaged.iter().take(MAX_NAMED_PATHS) {
        findings.fail("paths", format!("{}: {}", path.id, path.problem));
    }
    let totals = format!("{sound} sound, {} damaged", damaged.len());
    if !damaged.is_empty() {
        findings.fail("paths", totals);
    } else if keyring.is_some() {
        // Checksums alone can show damage, but are not enough to call the paths sound.
        findings.pass("paths", totals);
    }
    if lost > 0 {
        findings.warn("paths", format!("a restore lost {}", count(lost, "path")));
    }
    Ok(())
}

async fn examine_clock(db: &mut Db, head: &Head, findings: &mut Findings) -> Result<()> {
    if head.clock.trusted_until.is_some() {
        findings.warn("clock", "is in doubt; check it, then run `ctdap admin confirm-clock`");
        return Ok(());
    }
    let Some(left) = head.clock.probation_left() else { return Ok(()) };
    let expired = paths::count_expired(db, head.clock.wall).await?;
    if expired > 0 {
        let warning = format!(
            "was confirmed lately; if it is wrong, set it right within {}, or it erases the shares \
             of {}",
            time_left(left),
            count(expired, "path")
        );
        findings.warn("clock", warning);
    }
    Ok(())
}

/// All is well only if the last sound backup is recent, and exactly one backup's key exists.
async fn examine_backups(db: &mut Db, findings: &mut Findings) -> Result<()> {
    let backups = backups::list(db).await?;
    let Some(last_sound) = backups.iter().find(|backup| backup.sound) else {
        findings.warn("backups", "no sound one was made");
        return Ok(());
    };
    let age = clock::now().saturating_sub(last_sound.made);
    let live_keys = backups.iter().filter(|backup| !backup.key_destroyed).count();
    let is_well = age < STALE_BACKUP_SECONDS && live_keys == 1;
    let verdict = if is_well { Verdict::Ok } else { Verdict::Warning };
    let detail = format!(
        "the last is {} old, and {} not recorded as destroyed",
        time_left(age),
        count(live_keys, "key")
    );
    findings.add("backups", verdict, detail);
    Ok(())
}
