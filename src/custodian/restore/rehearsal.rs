//! Making a restore a rehearsal, and keeping a rehearsal and the real custodian apart.

use std::path::Path;

use anyhow::{Result, bail, ensure};

use super::keyring::ChosenKeyring;
use super::origin::Origin;
use crate::custodian::folder::{CARD, Folder};
use crate::custodian::ledger::Location;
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
pub(super) fn refuse_shared_storage(
    folder: &Folder,
    keyring: &ChosenKeyring,
    occupied_ledger: Option<&Location>,
) -> Result<()> {
    let is_live = keyring.is_in_place && !keyring.is_from_backup;
    for mirror in folder.keyrings().iter().filter(|mirror| is_live && !is_inside(folder, mirror)) {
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
    match occupied_ledger {
        Some(Location::Sqlite(file)) if is_inside(folder, file) => Ok(()),
        Some(location) => bail!(
            "{location} may be the real custodian's, which a rehearsal must not change. Restore \
             an archive into an empty database; nothing was changed"
        ),
        None => Ok(()),
    }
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

fn is_inside(folder: &Folder, path: &Path) -> bool {
    match (folder.settings.data.canonicalize(), path.canonicalize()) {
        (Ok(data), Ok(path)) => path.starts_with(data),
        _ => false,
    }
}
