//! The auditor's side: checks an exported log with nothing but the custodian's identity.
//!
//! It shares no rule with the custodian's `policy`, so that one mistake cannot hide in both.

/// Returns from the function with this objection to an entry, unless the test holds.
macro_rules! demand {
    ($test:expr, $($message:tt)+) => {
        let holds: bool = $test;
        if !holds {
            return Err($crate::Error::untrusted(format!($($message)+)));
        }
    };
}

mod auditor;
mod clock;
pub mod format;
pub mod history;
mod nonces;
pub mod reader;
mod rules;

use std::collections::BTreeMap;
use std::io::BufRead;

use serde::Serialize;

use self::auditor::Auditor;
use crate::Result;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::{PathId, PublicKey};

/// What an export holds in which no fault was found.
#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub entries: u64,
    pub events: BTreeMap<String, u64>,
    /// One for each generation in the export.
    pub checkpoints: Vec<Checkpoint>,
    /// Whether every entry was there, and was held against its condition.
    pub checked_in_full: bool,
    /// Paths whose condition was lost, so that no rule that needs it was checked.
    pub unchecked_paths: Vec<PathId>,
    /// What is no fault, but limits what was shown.
    pub notes: Vec<String>,
}

/// Reads an export to its end. `witnessed` are checkpoints from elsewhere, which it must contain.
pub fn verify(
    export: impl BufRead,
    identity: &PublicKey,
    witnessed: &[Checkpoint],
) -> Result<Report> {
    let mut auditor = Auditor::new(*identity);
    reader::read(export, identity, witnessed, &mut auditor)?;
    auditor.finish()
}
