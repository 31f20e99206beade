//! Deleting what a revoked path still says about a person: its statement, and e-mail to its owner.
//!
//! The rest of the condition stays, so that the path's signers are still told that it is revoked.

use super::case::Case;
use super::change::Change;
use super::clock::Clock;
use crate::protocol::condition::DAY;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::refusal::{Code, Refusal};

/// What a stored condition has in place of a statement that was deleted.
pub const DELETED_STATEMENT: &str = "(deleted)";

/// Seconds for which an e-mail that is still being tried holds up a deletion.
const WAIT_FOR_MAIL: u64 = DAY;

/// Decides a deletion. There is no change if the statement is deleted already.
pub fn delete_statement(
    case: &Case<'_>,
    operator: &str,
    reason: &str,
) -> Result<Option<Change>, Refusal> {
    if case.state.revoked.is_none() {
        return Err(refusal_of_live_path());
    }
    if case.state.statement_deleted.is_some() {
        return Ok(None);
    }
    let mut change = Change::logging(entry(operator, reason), case);
    // A `status` goes on being given the receipt of the revocation, which is what clients expect.
    change.state.changed = case.state.changed;
    change.state.statement_deleted = Some(case.condition_hash);
    Ok(Some(change))
}

/// The entry of a deletion, but for its path.
pub fn entry(operator: &str, reason: &str) -> Entry {
    Entry {
        operator: Some(operator.into()),
        reason: Some(reason.into()),
        ..Entry::new(Event::StatementDeleted)
    }
}

/// What an operator is told of a path that is not revoked. Its statement is part of what its
/// verifiers sign for, and of what its share is sealed with.
pub fn refusal_of_live_path() -> Refusal {
    Code::Conflict.because(
        "only a revoked path's statement can be deleted, and this path's share is not erased",
    )
}

/// Refuses a deletion that would drop an e-mail which was written at `written`, and is still being
/// tried. It may be the owner's only warning that someone else revoked the path.
pub fn wait_for_mail(written: u64, clock: &Clock) -> Result<(), Refusal> {
    // By the earliest that the time could be, since a dropped e-mail cannot be brought back.
    if clock.settled_now().saturating_sub(written) >= WAIT_FOR_MAIL {
        return Ok(());
    }
    Err(Code::Conflict.because(
        "an e-mail to this path's owner is still on its way; try again once it is sent, or a day \
         after it was written",
    ))
}
