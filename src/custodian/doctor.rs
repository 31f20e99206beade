//! A folder's health. It can run beside a daemon, and mends nothing.

use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;

use anyhow::{Result, ensure};
use serde::Serialize;

use super::card;
use super::folder::{ADMIN_TOKEN, Folder, TRIAL_PASSPHRASE};
use super::keyring::cell;
use super::keyring::keys::Keys;
use super::keyring::lock::{Credential, Lock};
use super::keyring::mirrors::{Mirrors, Sharing};
use super::keyring::slots::SlotFiles;
use super::ledger::head::Head;
use super::ledger::log_check::{LogCheck, Reference};
use super::ledger::{Ledger, log, paths, records};
use super::path_check::{PathCheck, check_paths, check_paths_without_keys};
use super::tls::{self, Tls};
use crate::protocol::PublicKey;
use crate::protocol::condition::DAY;
use crate::system::{clock, human};

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Ok,
    Warning,
    Failed,
}

#[derive(Serialize)]
pub struct Finding {
    pub check: &'static str,
    pub verdict: Verdict,
    pub detail: String,
}

#[derive(Default)]
struct Findings(Vec<Finding>);

impl Findings {
    fn add(&mut self, check: &'static str, verdict: Verdict, detail: impl Into<String>) {
        self.0.push(Finding { check, verdict, detail: detail.into() });
    }

    /// Records a failure, or passes the value on.
    fn need<T>(&mut self, check: &'static str, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.add(check, Verdict::Failed, format!("{error:#}"))).ok()
    }
}

/// Without a credential, nothing can be authenticated, and the findings say so.
pub async fn examine(
    folder: &Folder,
    credential: impl FnOnce(&Lock) -> Result<Option<Credential>>,
) -> Vec<Finding> {
    let mut findings = Findings::default();
    examine_files(folder, &mut findings);
    let mirrors = findings.need("keyring", folder.mirrors(Sharing::Shared));
    let slots = mirrors.as_ref().and_then(|mirrors| examine_mirrors(mirrors, &mut findings));
    let unlock = |mirrors: &Mirrors| {
        credential(&mirrors.master.lock)?
            .map(|credential| mirrors.master.unlock(&credential))
            .transpose()
    };
    let keys = mirrors.as_ref().and_then(|mirrors| findings.need("credential", unlock(mirrors)));
    if matches!(keys, Some(None)) {
        findings.add(
            "credential",
            Verdict::Warning,
            "none was given, so no row was authenticated and no share unsealed",
        );
    }
    let ledger = async { Ledger::open(&folder.location()?).await }.await;
    if let Some(ledger) = findings.need("ledger", ledger) {
        let keyring = keys.flatten().zip(slots);
        let examined =
            examine_ledger(&ledger, folder.profile.identity, keyring, &mut findings).await;
        findings.need("ledger", examined);
        ledger.close().await;
    }
    findings.0
}

fn examine_files(folder: &Folder, findings: &mut Findings) {
    for name in [ADMIN_TOKEN, tls::KEY, tls::NEXT_KEY] {
        if folder.path(name).metadata().is_ok_and(|file| file.permissions().mode() & 0o077 != 0) {
            findings.add(
                "files",
                Verdict::Warning,
                format!("other users can read {name}; chmod 600 it"),
            );
        }
    }
    if folder.path(TRIAL_PASSPHRASE).exists() {
        findings.add("files", Verdict::Warning, "the passphrase lies in the folder, which suits a trial only; run `ctdap rotate master-key`");
    }
    if let Ok(disk) = rustix::fs::statvfs(&folder.settings.data) {
        let free_mib = (disk.f_bavail * disk.f_frsize) >> 20;
        findings.add(
            "disk",
            if free_mib < 100 { Verdict::Warning } else { Verdict::Ok },
            format!("{free_mib} MiB free"),
        );
    }
    if let Some(tls) = findings.need("tls", Tls::load(folder)) {
        let ends = u64::try_from(tls.expires).unwrap_or(0);
        let verdict = if ends < clock::now() + 14 * DAY { Verdict::Warning } else { Verdict::Ok };
        findings.add(
            "tls",
            verdict,
            format!("pin {}, certificate until {}", tls.pins[0], human::instant(ends)),
        );
        match card::read(folder) {
            Ok(card) if card.issued > clock::now() + DAY => findings.add(
                "card",
                Verdict::Warning,
                format!(
                    "is dated {}, so a clock was or is wrong. Back up: clients that have seen it \
                     would refuse the card of an older archive",
                    human::instant(card.issued)
                ),
            ),
            Ok(card) if card.pins == tls.pins && card.valid_until > clock::now() => findings.add(
                "card",
                Verdict::Ok,
                format!("valid until {}", human::instant(card.valid_until)),
            ),
            _ => findings.add(
                "card",
                Verdict::Warning,
                "is damaged or out of date; an unsealed daemon signs it again",
            ),
        }
    }
}

fn examine_mirrors(mirrors: &Mirrors, findings: &mut Findings) -> Option<SlotFiles> {
    for missing in mirrors.missing() {
        findings.add(
            "keyring",
            Verdict::Failed,
            format!("a mirror is missing: it was at {}", missing.display()),
        );
    }
    let slots = findings.need("keyring", SlotFiles::open(mirrors, false))?;
    let mut differing =
        mirrors.folders().iter().filter(|folder| !mirrors.is_current(folder)).count() as u64;
    let compared = slots.merged(None, |first, cells| {
        let copies = slots.read(first, cells.len() as u64)?;
        // Marks change with every tick.
        let slots_only =
            cells.iter().enumerate().filter(|(n, _)| first + *n as u64 >= cell::key_index(0));
        differing += slots_only
            .filter(|(n, best)| {
                !best.as_ref().is_some_and(|best| copies.iter().all(|copy| best.is_at(copy, *n)))
            })
            .count() as u64;
        Ok(())
    });
    findings.need("keyring", compared)?;
    let count = mirrors.folders().len() as u64;
    match (differing, count) {
        (0, 1) => findings.add("keyring", Verdict::Warning, "has one mirror, so damage to it cannot be mended; add one with --keyring"),
        (0, _) => findings.add("keyring", Verdict::Ok, format!("{count} mirrors agree")),
        _ => findings.add("keyring", Verdict::Warning, format!("{differing} cells or files are damaged or behind in some mirror; a start or a scrub mends what another mirror has")),
    }
    Some(slots)
}

async fn examine_ledger(
    ledger: &Ledger,
    identity: PublicKey,
    keyring: Option<(Arc<Keys>, SlotFiles)>,
    findings: &mut Findings,
) -> Result<()> {
    let mut db = ledger.session().await?;
    ensure!(
        db.is_intact().await?,
        "{} is damaged; use `ctdap restore` with a backup",
        ledger.location
    );
    // The marks are read first: a daemon writes them after its commit.
    let marks = keyring.as_ref().map(|(keys, slots)| slots.marks(Some(keys))).transpose()?;
    db.begin_snapshot().await?;
    let head = match &keyring {
        Some((keys, _)) => Head::read(&mut db, keys).await?,
        None => Head::read_unauthenticated(&mut db).await?,
    };
    let keys = keyring.as_ref().map(|(keys, _)| &**keys);
    let reference = Reference { current: head.checkpoint(), identity, keys };
    let check = LogCheck::run(&mut db, reference).await?;
    match check.damage(&head.unvouched).describe() {
        Some(problem) => {
            findings.add("log", Verdict::Failed, format!("{problem}; run `ctdap mend`"))
        }
        None => {
            let entries =
                format!("generation {} with {} entries", head.generation, head.tree.size());
            findings.add("log", Verdict::Ok, entries);
        }
    }
    for range in check.still_missing(&head.unvouched) {
        findings.add("log", Verdict::Warning, format!("a restore went on without {range}"));
    }
    for mark in marks.into_iter().flatten() {
        ensure!(
            log::extends(&mut db, &head, mark.checkpoint).await?,
            "the ledger was rolled back; put the newer one back, or see `ctdap restore`"
        );
    }
    db.rollback().await?;
    let paths = match &keyring {
        Some((keys, slots)) => check_paths(&mut db, &head, keys, slots).await?,
        None => check_paths_without_keys(&mut db, &head).await?,
    };
    report_paths(&paths, keyring.is_some(), findings);
    if head.clock.trusted_until.is_some() {
        findings.add(
            "clock",
            Verdict::Warning,
            "is in doubt; check it, then run `ctdap admin confirm-clock`",
        );
    } else if let Some(left) = head.clock.probation_left()
        && let expired @ 1.. = paths::count_expired(&mut db, head.clock.wall).await?
    {
        let warning = format!(
            "was confirmed lately; if it is wrong, set it right within {}, or it erases the shares \
             of {}",
            human::time_left(left),
            human::count(expired, "path")
        );
        findings.add("clock", Verdict::Warning, warning);
    }
    let backups = records::backups(&mut db).await?;
    let keys = backups.iter().filter(|backup| !backup.key_destroyed).count();
    let age = backups
        .iter()
        .find(|backup| backup.sound)
        .map(|backup| clock::now().saturating_sub(backup.made));
    let detail = age.map_or("no sound one was made".into(), |age| {
        format!(
            "the last is {} old, and {} not recorded as destroyed",
            human::time_left(age),
            human::count(keys, "key")
        )
    });
    findings.add(
        "backups",
        if age.is_some_and(|age| age < 7 * DAY) && keys == 1 {
            Verdict::Ok
        } else {
            Verdict::Warning
        },
        detail,
    );
    Ok(())
}

fn report_paths(paths: &PathCheck, had_keys: bool, findings: &mut Findings) {
    let PathCheck { sound, lost, damaged } = paths;
    for (id, problem) in damaged.iter().take(100) {
        findings.add("paths", Verdict::Failed, format!("{id}: {problem}"));
    }
    if !damaged.is_empty() || had_keys {
        let verdict = if damaged.is_empty() { Verdict::Ok } else { Verdict::Failed };
        findings.add("paths", verdict, format!("{sound} sound, {} damaged", damaged.len()));
    }
    if *lost > 0 {
        let warning = format!("a restore lost {}", human::count(*lost, "path"));
        findings.add("paths", Verdict::Warning, warning);
    }
}
