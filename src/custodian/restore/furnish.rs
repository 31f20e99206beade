//! The folder after a restore: TLS keys, and a card that every client will take.

use anyhow::Result;

use super::source::Source;
use super::{Plan, RestoreReport};
use crate::custodian::card;
use crate::custodian::folder::Folder;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::tls::{self, Tls};
use crate::protocol::transcript::SKEW;

/// An archive's TLS keys may have been rotated out since, perhaps because they were stolen. So a
/// folder that has lost its own gets new ones, unless the operator asks for the archive's.
pub fn furnish(
    folder: &Folder,
    source: Option<&Source>,
    plan: &Plan,
    keys: &Keys,
    report: &mut RestoreReport,
) -> Result<()> {
    if let Some(source) = source.filter(|_| plan.keep_tls_keys) {
        source.install_tls_files(folder)?;
    }
    report.new_tls_keys = !folder.path(tls::KEY).exists();
    Tls::create_if_missing(folder)?;

    // An owner may have seen cards that are lost to us, and takes none that is older. Each was
    // issued by the time the custodian last ran, or a second after the one before it.
    let last_ran = report.clock_was_at.map(|time| time + SKEW);
    let archived = source.and_then(Source::card).map(|card| card.issued + SKEW);
    let issued = report.void_until.max(last_ran.max(archived).unwrap_or(0));
    card::sign_anew(folder, &Tls::load(folder)?.pins, keys, issued)?;
    folder.furnish(keys)
}
