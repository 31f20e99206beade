//! Restoring, which revives nothing: the keyring and a replayed export outrank the ledger.
//!
//! Everything that can be checked is checked before anything changes, the ledger changes in one
//! transaction, and a restore that was interrupted can be run again.

mod folder_files;
mod keyring;
mod last_ran;
mod old_ledger;
mod options;
mod origin;
mod reconcile;
mod rehearsal;
mod replaced;
mod report;

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use self::keyring::ChosenKeyring;
pub use self::options::RestoreOptions;
use self::origin::Origin;
use self::reconcile::OutsideEvidence;
use self::replaced::Destination;
pub use self::report::RestoreReport;
use super::folder::Folder;
use super::keyring::lock::{Credential, Lock};
use super::keyring::peer_mark::PeerMark;
use super::ledger::head::Head;
use super::ledger::{Ledger, Location};
use super::mend;
use super::settings::Settings;
use super::writer::{Duties, Store};
use crate::audit::history::Replay;
use crate::system::files;

/// Begins a new generation of the log from an archive, or from the ledger in place. No daemon may
/// be running. `credential` is called once it is known which keyring it must open.
pub async fn restore(
    settings: Settings,
    options: &RestoreOptions,
    credential: impl FnOnce(&Lock) -> Result<Credential>,
) -> Result<RestoreReport> {
    // Read and check all that the operator has named.
    let key_file = options.key_file.as_deref();
    let origin = options.archive.as_deref().map(|it| Origin::check(it, key_file)).transpose()?;
    let origin = origin.as_ref();
    // The origin, if its ledger is to replace the one in place.
    let incoming = origin.filter(|_| !options.keep_ledger);
    let is_folder_lost = !Folder::exists(&settings.data);
    let mut folder = match origin {
        Some(origin) if is_folder_lost => origin.folder(settings)?,
        _ => Folder::open(settings)?,
    };
    let was_saved_as_rehearsal = folder.is_rehearsal() && !is_folder_lost;
    if options.rehearsal {
        folder.mark_as_rehearsal();
    }
    rehearsal::refuse_archive_of_one(&folder, origin)?;
    let location = ledger_location(&folder, incoming)?;
    folder.remember_ledger(&location);
    let keyring = ChosenKeyring::choose(&folder, origin)?;
    let begins_rehearsal = folder.is_rehearsal() && !was_saved_as_rehearsal;
    if begins_rehearsal {
        // Before the ledger is opened, which may migrate it and so shut out the real daemons.
        rehearsal::refuse_shared_storage(&folder, &keyring, &location).await?;
    }
    let keys = keyring.master.unlock(&credential(&keyring.master.lock)?)?;
    let archived_head = origin.map(|origin| origin.head(&keys)).transpose()?.flatten();
    let replay = options.replay.as_deref().map(|it| read_export(it, &folder)).transpose()?;
    let replay = replay.as_ref();
    for file in &options.mend_from {
        mend::check_file(file, &folder.profile.identity)?;
    }

    // Lock the ledger in place, and check it and the clock.
    files::create_folder(&folder.settings.data)?;
    let _lock = Folder::lock_ledger(&location)?;
    let head_in_place = replaced::inspect(&location, &keys).await?;
    if incoming.is_none() {
        // With no ledger to take its place, it has to open.
        Ledger::open(&location).await?.close().await;
    }
    let position_in_place = head_in_place.as_ref().map(Head::position);
    let marks = keyring.marks(&folder, &keys)?;
    let seen_by_peer = keyring.peer_mark(&folder, &marks)?.map(|mark| mark.checkpoint);
    let keyring_was_put_back = options.keyring_was_put_back || seen_by_peer.is_some();
    // Of a ledger that is replaced, only the revocations and the notes are carried over.
    let restored_head = if incoming.is_some() { &archived_head } else { &head_in_place };
    let mut report = RestoreReport {
        keyring_from_backup: keyring.is_from_backup,
        seen_by_peer,
        rehearsal: folder.is_rehearsal(),
        known_until: last_ran::find(restored_head.iter(), &marks, replay),
        replay_gaps: replay.map_or(0, |replay| replay.gaps),
        ..RestoreReport::default()
    };
    let last_ran = last_ran::find(head_in_place.iter().chain(&archived_head), &marks, replay);
    let least_time = last_ran::check_clock(last_ran, options, &mut report)?;

    if begins_rehearsal {
        // Before anything else changes, so that no crash leaves a copy that passes for real.
        folder.save()?;
        rehearsal::forget_the_originals_daemon(&folder)?;
    }

    // Put the keyring in order. A crash from here on may leave the archive's keyring installed,
    // with a marker by which the next restore knows it for a copy.
    if let Some(origin) = origin.filter(|_| !keyring.is_in_place) {
        let is_newer = position_in_place > archived_head.as_ref().map(Head::position);
        ensure!(
            options.keep_ledger || !is_newer,
            "{location} is newer than the archive, and may know of revocations that the archive \
             does not. If only the keyring is lost, add --keep-ledger; nothing was changed"
        );
        keyring.install(&folder, origin)?;
    }
    let mirrors = keyring.settle_mirrors(&folder, origin, options, &mut report)?;

    // Change the ledger, in one transaction.
    let Destination { ledger, staged_copy } = match incoming {
        Some(_) => replaced::set_aside(&folder, &location, &mut report).await?,
        None => Destination { ledger: Ledger::open(&location).await?, staged_copy: None },
    };
    let mut db = ledger.session().await?;
    db.begin().await?;
    let mut store = Store::new(ledger.clone(), mirrors, keys.clone(), Duties::default())?;
    if let Some(origin) = incoming {
        if let Some(head) = &head_in_place {
            replaced::carry_revocations(&mut store, &mut db, head.generation).await?;
        }
        origin.load_tables(&mut db, &keys).await?;
    }
    let used_generations =
        [head_in_place.map(|it| it.generation), seen_by_peer.map(|it| it.generation)];
    let after_used = used_generations.into_iter().flatten().max().map(|used| used + 1);
    let evidence = OutsideEvidence {
        replay,
        copies: options.mend_from.iter().chain(&options.replay).cloned().collect(),
        replaced: position_in_place,
        keyring_is_a_copy: keyring.is_from_backup || keyring_was_put_back,
        seen_by_peer,
        is_clock_suspect: keyring_was_put_back || options.clock_was_ahead,
        least_generation: options.generation.max(after_used),
        least_time,
    };
    let batch = reconcile::reconcile(&mut store, db, evidence, &mut report).await?;
    // Before the commit, so that no crash loses both the replaced ledger and its copy.
    if let Some(copy) = staged_copy {
        copy.create()?;
    }
    batch.commit().await?;
    store.tick().await?;
    let basis = store.card_basis();
    drop(store);
    ledger.close().await;

    // A crash here leaves the ledger restored, and the folder perhaps without TLS keys or a card.
    folder_files::renew(&folder, origin, options, &keys, basis, &marks, &mut report)?;
    PeerMark::remove(&folder.keyrings())?;
    keyring::remove_backup_markers(&folder)?;
    Ok(report)
}

/// An archive's ledger goes wherever the settings say, which may be another kind of database than
/// the folder had. In any other case the ledger stays where it is.
fn ledger_location(folder: &Folder, incoming: Option<&Origin>) -> Result<Location> {
    if incoming.is_some() && folder.settings.database.is_some() {
        folder.configured_location()
    } else {
        folder.location()
    }
}

fn read_export(path: &Path, folder: &Folder) -> Result<Replay> {
    let export = BufReader::new(File::open(path).map_err(files::failed("read", path))?);
    Replay::read(export, &folder.profile.identity)
        .with_context(|| format!("cannot replay {}", path.display()))
}
