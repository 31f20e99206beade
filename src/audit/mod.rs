//! The auditor's side: checks an exported log with nothing but the custodian's identity.
//!
//! It replays the log through a state machine of its own, and never calls the custodian's
//! `policy`, so that one mistake there cannot hide in both. The two do share `protocol`: the
//! parsers, the checks of a transcript's signature, role and date, and the Merkle, checkpoint and
//! beacon code.
//!
//! [`reader`] checks that an export is what the custodian signed, and shows each entry to
//! `auditor`. That checks the log as a whole, and has `rules` check each path's entries.

mod auditor;
mod clock;
pub mod format;
pub mod history;
mod nonces;
mod objection;
pub mod reader;
mod rules;
pub mod witness;

use std::io::BufRead;

use self::auditor::Auditor;
pub use self::auditor::Report;
use crate::Result;
use crate::protocol::PublicKey;
use crate::protocol::checkpoint::Checkpoint;

/// Checks a whole export, and fails with the entry at fault. `witnessed` are checkpoints from
/// elsewhere, which the export must contain.
pub fn verify(
    export: impl BufRead,
    identity: &PublicKey,
    witnessed: &[Checkpoint],
) -> Result<Report> {
    let mut auditor = Auditor::new(*identity);
    reader::read(export, identity, witnessed, &mut auditor)?;
    auditor.finish()
}
