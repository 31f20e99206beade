//! What would stop a daemon after it had opened the ledger, tried before an upgrade of that ledger.

use anyhow::{Result, bail};

use crate::custodian::folder::Folder;
use crate::custodian::keyring::lock::Credential;
use crate::custodian::keyring::mirrors::Sharing;
use crate::custodian::ledger::Location;
use crate::custodian::notify::Sender;
use crate::custodian::peers;
use crate::custodian::tls::Tls;
use crate::system::volume;

/// Fails if the settings, the TLS files, the keyring's mounts or `credential` are no good.
pub fn check(folder: &Folder, location: &Location, credential: Option<&Credential>) -> Result<()> {
    Sender::all_of(folder)?;
    peers::read_all(folder, &[])?;
    Tls::load(folder)?;
    if matches!(location, Location::Postgres(_)) {
        for mirror in folder.keyrings() {
            if let Some((option, effect)) = volume::unsafe_mount_option(&mirror) {
                bail!("{} is mounted with `{option}`, so {effect}", mirror.display());
            }
        }
    }
    if let Some(credential) = credential {
        folder.mirrors(Sharing::Shared)?.master.unlock(credential)?;
    }
    Ok(())
}
