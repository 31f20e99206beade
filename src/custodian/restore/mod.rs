//! Restoring, which revives nothing: the keyring and a replayed export outrank the ledger.
//!
//! Everything that can be checked is checked before anything changes, the ledger changes in one
//! transaction, and a restore that was interrupted can be run again.

mod carry;
mod counts;
mod furnish;
mod last_ran;
mod old_ledger;
mod reconcile;
mod replaced;
mod source;

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use self::reconcile::Evidence;
use self::source::Source;
use super::folder::{FROM_BACKUP, Folder};
use super::keyring::cell::Mark;
use super::keyring::lock::{Credential, Lock};
use super::keyring::mirrors::{Mirrors, Sharing};
use super::ledger::Ledger;
use super::ledger::head::Head;
use super::mend;
use super::settings::Settings;
use super::writer::{Duties, Store};
use crate::audit::history::Replay;
use crate::protocol::PathId;
use crate::protocol::entry::EntryRange;
use crate::system::files::{self, Staged};

#[derive(Default)]
pub struct Plan {
    /// With none, the ledger in place is accepted.
    pub archive: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    pub replay: Option<PathBuf>,
    /// Older archives and exports, for what is damaged.
    pub mend_from: Vec<PathBuf>,
    /// Takes the archive's TLS keys, if the folder has lost its own.
    pub keep_tls_keys: bool,
    /// The keyring in place is itself a copy that was put back.
    pub keyring_was_put_back: bool,
    /// Takes only the keyring from the archive.
    pub keep_ledger: bool,
    /// Goes on without mirrors that are not found.
    pub forget_missing: bool,
    /// The least number for the new generation.
    pub generation: Option<u64>,
    /// Goes on although the custodian last ran at a later time than the clock now gives.
    pub clock_was_ahead: bool,
}

#[derive(Default, Serialize)]
pub struct RestoreReport {
    pub generation: u64,
    pub keyring_from_backup: bool,
    /// Paths that can still be released.
    pub paths: u64,
    /// Revocations and suspensions that the ledger did not have.
    pub revoked: u64,
    pub suspended: u64,
    pub claims_closed: u64,
    pub closed_claims: Vec<PathId>,
    /// Of `paths`, those whose count of releases may be too low.
    pub uncertain: u64,
    /// Notices that wait for a daemon that sends e-mail, and live paths with no address to send one to.
    pub owners_mailed: u64,
    pub without_address: u64,
    /// Enrolled, and with no share here. Their owners must be told.
    pub lost: Vec<PathId>,
    /// Their rows were damaged, and their shares were not.
    pub rebuilt: Vec<PathId>,
    /// They had been lost, and a copy had their shares. They are suspended until an operator decides.
    pub revived: Vec<PathId>,
    /// What was damaged, and is put right.
    pub mended_entries: u64,
    pub mended_paths: Vec<PathId>,
    /// Copies that could not be read to their end, and why.
    pub unread: Vec<String>,
    /// Entries that are damaged, and that the log goes on without.
    pub unvouched: Vec<EntryRange>,
    /// Entries and generations that the replayed export lacks.
    pub replay_gaps: u64,
    pub head_rebuilt: bool,
    pub clock_in_doubt: bool,
    pub new_tls_keys: bool,
    /// An operator's erasure was scheduled. They stay suspended until someone decides again.
    pub erasures_cancelled: Vec<PathId>,
    pub tokens_revoked: u64,
    pub void_until: u64,
    /// The last time that the restored ledger, the keyring or the export knows of.
    pub known_until: u64,
    /// When the custodian last ran, if the operator said that its clock was ahead.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock_was_at: Option<u64>,
    /// Where the ledger that was replaced has been put.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub set_aside: Option<PathBuf>,
    pub forgotten_mirrors: Vec<PathBuf>,
    /// How many mirrors the keyring has, and how many it had.
    pub mirrors: u64,
    pub mirrors_before: u64,
}

pub async fn restore(
    settings: Settings,
    plan: &Plan,
    credential: impl FnOnce(&Lock) -> Result<Credential>,
) -> Result<RestoreReport> {
    let source = plan
        .archive
        .as_deref()
        .map(|archive| Source::check(archive, plan.key_file.as_deref()))
        .transpose()?;
    let mut folder = match &source {
        Some(source) if !Folder::exists(&settings.data) => source.folder(settings)?,
        _ => Folder::open(settings)?,
    };
    let location = if source.is_some() && !plan.keep_ledger && folder.settings.database.is_some() {
        folder.configured_location()?
    } else {
        folder.location()?
    };
    folder.profile.database = location.kind().into();

    let keyrings = folder.keyrings();
    let from_backup = keyrings.iter().any(|mirror| mirror.join(FROM_BACKUP).exists());
    let live = Mirrors::newest_master(&keyrings)?;
    if let Some(source) = source.as_ref().filter(|_| live.is_some()) {
        source.refuse_another_backups_keyring(&keyrings)?;
    }
    let master = match (&live, &source) {
        (None, Some(source)) => source.master(&keyrings)?,
        (Some(live), _) => live.clone(),
        (None, None) => folder.mirrors(Sharing::Exclusive)?.master,
    };
    ensure!(
        master.identity == folder.profile.identity,
        "the keyring is another custodian's than the folder"
    );
    let keys = master.unlock(&credential(&master.lock)?)?;
    let archived = source.as_ref().map(|source| source.head(&keys)).transpose()?.flatten();
    let replay = plan.replay.as_deref().map(|export| read_export(export, &folder)).transpose()?;
    for copy in &plan.mend_from {
        mend::check_source(copy, &folder.profile.identity)?;
    }

    files::create_folder(&folder.settings.data)?;
    let _lock = Folder::lock_ledger(&location)?;
    let incoming = source.as_ref().filter(|_| !plan.keep_ledger);
    let in_place = replaced::inspect(&location, &keys).await?;
    if incoming.is_none() {
        Ledger::open(&location).await?.close().await;
    }
    let mut report = RestoreReport {
        keyring_from_backup: from_backup || live.is_none(),
        ..RestoreReport::default()
    };
    let marks = match live {
        Some(_) => folder.mirrors(Sharing::Exclusive)?.marks(&keys)?,
        None => Vec::new(),
    };
    let last_ran = last_ran::find(in_place.iter().chain(&archived), &marks, replay.as_ref());
    // Of a ledger that is replaced, only the revocations are carried over.
    let restored = if incoming.is_some() { &archived } else { &in_place };
    report.known_until = last_ran::find(restored.iter(), &marks, replay.as_ref());
    report.replay_gaps = replay.as_ref().map_or(0, |replay| replay.gaps);
    let time = last_ran::check(last_ran, plan, &mut report)?;
    if let Some(source) = source.as_ref().filter(|_| live.is_none()) {
        let is_newer = in_place.as_ref().map(Head::position) > archived.map(|head| head.position());
        ensure!(
            plan.keep_ledger || !is_newer,
            "{location} is newer than the archive, and may know of revocations that the archive does not. \
             If only the keyring is lost, add --keep-ledger; nothing was changed"
        );
        source.install_keyring(&keyrings[0], master)?;
    }
    let mut mirrors = folder.mirrors(Sharing::Exclusive)?;
    report.forgotten_mirrors = mirrors.missing().into();
    report.mirrors_before = mirrors.master.mirrors.len() as u64;
    mirrors.settle(plan.forget_missing)?;
    report.mirrors = mirrors.folders().len() as u64;
    if let Some(source) = source.as_ref().filter(|_| report.keyring_from_backup) {
        let archived = source.mirrors();
        report.mirrors_before = report.mirrors_before.max(archived.len() as u64);
        if report.mirrors < report.mirrors_before {
            let gone = archived.into_iter().filter(|mirror| !mirrors.folders().contains(mirror));
            report.forgotten_mirrors.extend(gone);
        }
    }

    let (ledger, copy) = match incoming {
        Some(_) => replaced::set_aside(&folder, &location, &mut report).await?,
        None => (Ledger::open(&location).await?, None),
    };
    let mut db = ledger.session().await?;
    db.begin().await?;
    let mut store = Store::new(ledger.clone(), mirrors, keys.clone(), Duties::default())?;
    if let Some(source) = incoming {
        if let Some(head) = &in_place {
            replaced::carry_revocations(&mut store, &mut db, head.generation).await?;
        }
        source.load(&mut db).await?;
    }
    let evidence = Evidence {
        replay: replay.as_ref(),
        copies: plan.mend_from.iter().chain(&plan.replay).cloned().collect(),
        replaced: in_place.as_ref().map(Head::position),
        keyring_is_a_copy: report.keyring_from_backup || plan.keyring_was_put_back,
        is_clock_suspect: plan.keyring_was_put_back || plan.clock_was_ahead,
        least_generation: plan.generation.max(in_place.map(|head| head.generation + 1)),
        least_time: time,
    };
    let batch = reconcile::reconcile(&mut store, db, evidence, &mut report).await?;
    copy.map(Staged::create).transpose()?;
    batch.commit().await?;
    store.tick().await?;
    drop(store);
    ledger.close().await;

    let saw_jump = Mark::latest(&marks).is_some_and(|mark| mark.is_clock_unsettled);
    furnish::furnish(&folder, source.as_ref(), plan, &keys, saw_jump, &mut report)?;
    keyrings.iter().try_for_each(|mirror| files::remove(&mirror.join(FROM_BACKUP)))?;
    Ok(report)
}

fn read_export(path: &Path, folder: &Folder) -> Result<Replay> {
    let export = BufReader::new(File::open(path).map_err(files::failed("read", path))?);
    Replay::read(export, &folder.profile.identity)
        .with_context(|| format!("cannot replay {}", path.display()))
}
