//! What the `mac` column of the head and of a path holds: `MAC₁₆ ‖ checksum₈`.
//!
//! Decisions rest on the MAC alone. The checksum lets a backup, which has no key, tell a damaged
//! row from a sound one. A row of schema 1 has none until a daemon has started on it.

use crate::custodian::keyring::keys::Keys;
use crate::protocol::primitives::sha256;

const MAC_LENGTH: usize = 16;

/// The tag of a row that is made of `parts`. `purpose` keeps one table's MACs from another's.
pub(super) fn new(keys: &Keys, purpose: &str, parts: &[&[u8]]) -> Vec<u8> {
    let mac = keys.mac(purpose, parts);
    [&mac[..], &checksum(parts, &mac)].concat()
}

/// Whether the tag's MAC is that of `parts`. Its checksum plays no part.
#[must_use]
pub(super) fn is_authentic(keys: &Keys, purpose: &str, parts: &[&[u8]], tag: &[u8]) -> bool {
    tag.get(..MAC_LENGTH).is_some_and(|mac| keys.verify(purpose, parts, mac))
}

/// Whether the tag's checksum is that of `parts` and the MAC. `None` if the tag has no checksum.
pub(super) fn checksum_holds(parts: &[&[u8]], tag: &[u8]) -> Option<bool> {
    match tag.split_at_checked(MAC_LENGTH) {
        Some((_, [])) => None,
        Some((mac, stored)) => Some(stored == checksum(parts, mac)),
        None => Some(false),
    }
}

fn checksum(parts: &[&[u8]], mac: &[u8]) -> [u8; 8] {
    *sha256(&[parts, &[mac]].concat()).first_chunk().expect("32 bytes")
}
