//! Refusing a ledger that is older than replies which were given from it.

use std::fmt;

use anyhow::Result;

use crate::custodian::keyring::peer_mark::PeerMark;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::{Db, log};
use crate::custodian::policy::Mark;
use crate::protocol::checkpoint::Checkpoint;

/// Why a ledger cannot be served from. Trying again does not help: it takes the newer ledger, or
/// `ctdap restore`. Find it in an error's chain with `downcast_ref`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rollback {
    /// The keyring has no mark, so there is nothing to hold the ledger against.
    MarksLost,
    /// The ledger's log does not extend one that replies were given from.
    LedgerBehind {
        /// How far that log had come.
        marked: Checkpoint,
        /// How far the ledger's log has come.
        found: Checkpoint,
    },
    /// The ledger's log does not extend one that a peer has seen, and the keyring did not know.
    SeenByPeer {
        /// How far the peer saw the log come.
        marked: Checkpoint,
        /// How far the ledger's log has come.
        found: Checkpoint,
    },
}

/// Fails with a [`Rollback`] if the log at `head` does not extend one of the marks that peers have
/// shown. One of an earlier generation has been dealt with by a restore.
pub async fn check_peer_marks(db: &mut Db, head: &Head, marks: Vec<PeerMark>) -> Result<()> {
    for marked in marks.into_iter().map(|mark| mark.checkpoint) {
        if marked.generation >= head.generation && !log::extends(db, head, marked).await? {
            return Err(Rollback::SeenByPeer { marked, found: head.checkpoint() }.into());
        }
    }
    Ok(())
}

/// Fails with a [`Rollback`] unless the log at `head` extends every one of `marks`, and the
/// `last_commit` of this daemon. That commit's log was found to extend `checked_before`.
pub async fn check(
    db: &mut Db,
    head: &Head,
    marks: &[Mark],
    last_commit: Option<Checkpoint>,
    checked_before: &[Checkpoint],
) -> Result<()> {
    if marks.is_empty() {
        return Err(Rollback::MarksLost.into());
    }
    let found = head.checkpoint();

    let mut unchecked: Vec<_> = marks.iter().map(|mark| mark.checkpoint).collect();
    unchecked.retain(|marked| !checked_before.contains(marked));
    unchecked.extend(last_commit);
    unchecked.retain(|marked| *marked != found);
    unchecked.sort_by_key(|marked| (marked.generation, marked.size));
    unchecked.dedup();

    for marked in unchecked {
        if !log::extends(db, head, marked).await? {
            return Err(Rollback::LedgerBehind { marked, found }.into());
        }
    }
    Ok(())
}

impl fmt::Display for Rollback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::MarksLost => f.write_str(
                "the keyring has lost its marks, so a rollback could go unseen; \
                 run `ctdap restore`",
            ),
            Self::LedgerBehind { marked, found } => write!(
                f,
                "the ledger was rolled back: answers were given from generation {} at {} entries, \
                 and it has generation {} with {}. Put the newer ledger back, or accept the loss \
                 with `ctdap restore`",
                marked.generation, marked.size, found.generation, found.size
            ),
            Self::SeenByPeer { marked, found } => write!(
                f,
                "the ledger and the keyring were rolled back, or a copy of this custodian has \
                 served elsewhere: a peer has its signature on generation {} at {} entries, which \
                 its log (generation {} with {}) does not extend. Put the newer ones back, or stop \
                 every daemon and accept the loss with `ctdap restore --replay EXPORT`",
                marked.generation, marked.size, found.generation, found.size
            ),
        }
    }
}

impl std::error::Error for Rollback {}
