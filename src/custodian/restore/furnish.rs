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
///
/// `saw_jump` says that the daemon had come to doubt its clock, and had dated no card by it.
pub fn furnish(
    folder: &Folder,
    source: Option<&Source>,
    plan: &Plan,
    keys: &Keys,
    saw_jump: bool,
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
    let mut issued = report.void_until.max(last_ran.max(archived).unwrap_or(0));
    // But no card is lost while the folder has its own, and a wrong date could never be taken back.
    let is_last = !report.keyring_from_backup && !plan.keyring_was_put_back;
    if let Some(kept) = card::read_own(folder).filter(|_| saw_jump && is_last) {
        issued = kept.issued.max(archived.unwrap_or(0));
    }
    card::sign_anew(folder, &Tls::load(folder)?.pins, keys, issued)?;
    folder.furnish(keys)
}
