//! How the auditor objects to an entry.

use crate::Error;

/// Returns from the function with this objection to an entry, unless the test holds.
macro_rules! demand {
    ($test:expr, $($message:tt)+) => {
        let holds: bool = $test;
        if !holds {
            return Err($crate::Error::untrusted(format!($($message)+)));
        }
    };
}
pub(super) use demand;

/// Where an entry stands in the whole log. Earlier entries sort first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct EntryPosition {
    /// The generation that it belongs to.
    pub generation: u64,
    /// Its index in that generation.
    pub index: u64,
}

impl EntryPosition {
    /// An objection that names this entry, for one that is raised after the reader has passed it.
    pub fn objection(self, fault: &str) -> Error {
        let Self { generation, index } = self;
        Error::untrusted(format!("generation {generation}: entry {index}: {fault}"))
    }
}
