//! Making a restore a rehearsal, and keeping a rehearsal and the real custodian apart.

use std::path::Path;

use anyhow::{Result, ensure};

use super::keyring::ChosenKeyring;
use super::origin::Origin;
use crate::custodian::folder::{ADMIN_TOKEN, CARD, Folder, LISTENERS};
use crate::custodian::ledger::{Ledger, Location};
use crate::protocol::json;
use crate::system::files::{self, Access};

/// Fails if a rehearsal's backup is about to replace a real custodian's ledger.
pub(super) fn refuse_archive_of_one(folder: &Folder, origin: Option<&Origin>) -> Result<()> {
    ensure!(
        folder.is_rehearsal() || !origin.is_some_and(Origin::is_of_rehearsal),
        "the archive is a backup of a rehearsal, and this folder is a real custodian's; nothing \
         was changed"
    );
    Ok(())
}

/// Fails if a new rehearsal would change a keyring or a ledger that the real custodian may use.
/// Settings that were copied from the real one name just those.
pub(super) async fn refuse_shared_storage(
    folder: &Folder,
    keyring: &ChosenKeyring,
    location: &Location,
) -> Result<()> {
    let is_live = keyring.is_in_place && !keyring.is_from_backup;
    for mirror in folder.keyrings().iter().filter(|mirror| is_live && !folder.contains(mirror)) {
        let real_path = mirror.canonicalize().ok();
        let is_here =
            |listed: &Path| real_path.is_some() && listed.canonicalize().ok() == real_path;
        ensure!(
            !keyring.master.mirrors.iter().any(|(_, listed)| is_here(listed)),
            "{} may be the real custodian's keyring, which a rehearsal must not change. Name a \
             copy or an empty folder with --keyring; nothing was changed",
            mirror.display()
        );
    }
    let is_own = matches!(location, Location::Sqlite(file) if folder.contains(file));
    ensure!(
        is_own || !Ledger::is_taken(location).await?,
        "{location} may be the real custodian's, which a rehearsal must not change. Restore an \
         archive into an empty database; nothing was changed"
    );
    Ok(())
}

/// A copied folder has the original's address and admin token, by which `ctdap admin` would act on
/// the real daemon. The restore ends by making a new token.
pub(super) fn forget_the_originals_daemon(folder: &Folder) -> Result<()> {
    files::remove(&folder.path(LISTENERS))?;
    Ok(files::remove(&folder.path(ADMIN_TOKEN))?)
}

/// A rehearsal signs no card, so a folder that has none gets the archive's as it is.
pub(super) fn install_archived_card(folder: &Folder, origin: Option<&Origin>) -> Result<()> {
    let path = folder.path(CARD);
    match origin.and_then(Origin::card) {
        Some(card) if !path.exists() => {
            Ok(files::replace(&path, json::pretty(&card), Access::Public)?)
        }
        _ => Ok(()),
    }
}
