//! The one thing that a decision may do to the keyring.

use anyhow::Result;

use crate::custodian::keyring::Keyring;
use crate::custodian::keyring::keys::ShareKey;
use crate::protocol::PathId;

/// Leave to take one unused slot. It cannot read, note or erase any other.
pub struct SlotAllocator<'k>(&'k mut Keyring);

impl<'k> SlotAllocator<'k> {
    /// Leave to take one slot of `keyring`.
    pub fn new(keyring: &'k mut Keyring) -> Self {
        Self(keyring)
    }

    /// Reserves a slot for `path_id`, gives its number and its key, and moves `next_slot` past it.
    pub fn allocate(self, next_slot: &mut u64, path_id: PathId) -> Result<(u64, ShareKey)> {
        self.0.allocate(next_slot, path_id)
    }
}
