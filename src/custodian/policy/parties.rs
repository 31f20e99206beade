//! Sets of guardians or supervisors. A path's state holds one as a number, in which bit n stands
//! for key n of the condition's list.

use crate::protocol::PublicKey;
use crate::protocol::condition::MAX_KEYS;

/// The one party that has no key. Among guardians it is the link in a claim's e-mail, and among
/// supervisors it is the custodian's operators.
pub const OUTSIDER: u64 = 1 << MAX_KEYS;

/// The bit of `key` among `keys`, or 0 if it is not listed.
pub fn bit_of(key: &PublicKey, keys: &[PublicKey]) -> u64 {
    let place = keys.iter().position(|listed| listed == key);
    place.map_or(0, |place| 1 << place)
}

/// The set of `parties` among `keys`. A party of `None` is the [`OUTSIDER`].
pub fn set_of<'a>(
    parties: impl IntoIterator<Item = &'a Option<PublicKey>>,
    keys: &[PublicKey],
) -> u64 {
    let mut set = 0;
    for party in parties {
        set |= party.map_or(OUTSIDER, |key| bit_of(&key, keys));
    }
    set
}

/// Those of `keys` that are in `set`.
pub fn keys_in(set: u64, keys: &[PublicKey]) -> Vec<PublicKey> {
    let members = keys.iter().enumerate().filter(|(place, _)| set & (1 << place) != 0);
    members.map(|(_, key)| *key).collect()
}

/// The bit of each member of `set` that has a key.
pub fn keyed_members(set: u64) -> impl Iterator<Item = u64> {
    (0..MAX_KEYS).map(|place| 1 << place).filter(move |bit| set & bit != 0)
}

/// The set of all `keys`, and the [`OUTSIDER`].
pub fn everyone(keys: &[PublicKey]) -> u64 {
    let listed = (1 << keys.len()) - 1;
    listed | OUTSIDER
}
