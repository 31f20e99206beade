//! Where an entry stands in the log.

use serde::{Deserialize, Serialize};

use crate::protocol::checkpoint::Checkpoint;

/// The low bits of a position, which hold the index. The generation has the rest.
const INDEX_BITS: u32 = 40;

/// Where an entry stands among all generations of the log. The default is before them all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position(pub u64);

impl Position {
    /// The last generation whose positions fit a database's signed integer with room to spare.
    pub const MAX_GENERATION: u64 = (1 << 23) - 2;

    /// The position of the entry at `index` in `generation`.
    pub fn new(generation: u64, index: u64) -> Self {
        Self(generation << INDEX_BITS | index)
    }

    /// Where the entry after those of `checkpoint` stands.
    pub fn after(checkpoint: Checkpoint) -> Self {
        Self::new(checkpoint.generation, checkpoint.size)
    }

    /// The generation of the log. It starts at 1, and each restore begins another.
    pub fn generation(self) -> u64 {
        self.0 >> INDEX_BITS
    }

    /// How many entries stand before this one in its generation.
    pub fn index(self) -> u64 {
        self.0 & ((1 << INDEX_BITS) - 1)
    }
}
