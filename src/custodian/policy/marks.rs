//! What the keyring remembers of the ledger, so that an older one cannot pass for the present.

use super::customer::NotedCustomer;
use super::position::Position;
use crate::protocol::PathId;
use crate::protocol::checkpoint::Checkpoint;

/// The keyring's note of a path's last change. An older row must not undo that change, and a
/// restore takes from the note what the ledger has lost.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PathNote {
    /// The path that the slot belongs to.
    pub path_id: PathId,
    /// The log entry of the change.
    pub position: Position,
    /// The suspensions that stood after it, one bit for each supervisor.
    pub suspensions: u64,
    /// The guardians who had used their veto, one bit each.
    pub vetoes_used: u64,
    /// How often the share had left.
    pub releases: u64,
    /// Served time at which the path's claim lapses, or 0 if it has none.
    pub claim_lapses_ms: u64,
    /// Whose path it is. Notes from before ledger schema 3 do not say.
    pub customer: Option<NotedCustomer>,
    /// Whether an operator had deleted its statement.
    pub is_statement_deleted: bool,
}

/// How far the log had come before a daemon gave any reply from it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mark {
    /// The log's generation, size and root.
    pub checkpoint: Checkpoint,
    /// The custodian's served time.
    pub served_ms: u64,
    /// How many tokens had ever been revoked.
    pub tokens_revoked: u64,
    /// How many backups had ever been made.
    pub backups_made: u64,
    /// The latest time that the wall clock had given, or 0 if that is not known.
    pub wall: u64,
    /// How many releases there had been, of all paths. It is 0 in a mark of the first release.
    pub releases: u64,
    /// The earliest generation from which the notes tell of every release, or 0 if none does.
    pub counts_since: u64,
    /// Whether the clock was in doubt or on probation. The first release's marks say no.
    pub is_clock_unsettled: bool,
}

impl Mark {
    /// Where the next entry would have stood.
    pub fn position(&self) -> Position {
        Position::after(self.checkpoint)
    }

    /// The last of `marks` that any daemon wrote.
    pub fn latest(marks: &[Self]) -> Option<&Self> {
        marks.iter().max_by_key(|mark| (mark.position(), mark.served_ms))
    }
}
