//! The check that the card's enrolment key is in the keyring, and that old ones are not.

use super::findings::Findings;
use crate::custodian::card;
use crate::custodian::folder::Folder;
use crate::custodian::keyring::enrolment_keys::EnrolmentKeys;
use crate::custodian::keyring::keys::Keys;
use crate::system::clock;

const CHECK: &str = "enrolment";
/// A running daemon takes about a second to erase a key, which is no cause for a warning.
const PATIENCE_SECS: u64 = 60;

/// Adds the `enrolment` findings. Without `keys`, only a checksum vouches for the key.
pub(super) fn examine(folder: &Folder, keys: Option<&Keys>, findings: &mut Findings) {
    // The card first, since a key is written before its card. A missing card has its own finding.
    let card = card::read_own(folder);
    let read = EnrolmentKeys::read(&folder.keyrings(), keys);
    let Some(stored) = findings.require(CHECK, read) else { return };

    match card.map(|card| card.enrolment_key) {
        Some(Some(public)) if stored.life_of(&public).is_some() => {
            findings.pass(CHECK, "the card's key is in the keyring");
        }
        Some(Some(_)) => {
            let warning = "the card's key is lost or erased; an unsealed daemon signs a new card";
            findings.warn(CHECK, warning);
        }
        Some(None) => {
            let warning = "the card has no key, so browsers cannot enrol; an unsealed daemon signs \
                a new card";
            findings.warn(CHECK, warning);
        }
        None => {}
    }
    let overdue = stored.count_overdue(clock::now().saturating_sub(PATIENCE_SECS));
    if overdue > 0 {
        let warning = format!(
            "old keys that should have been erased: {overdue}. They open recorded enrolments; a \
             running daemon erases them, sealed or not, or logs why it cannot"
        );
        findings.warn(CHECK, warning);
    }
}
