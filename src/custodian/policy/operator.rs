//! What a custodian's operators can do to a path. None of it can bring about a release.

use super::case::Case;
use super::change::Change;
use super::parties::OUTSIDER;
use super::served_time::later;
use super::state::ScheduledErasure;
use crate::protocol::entry::Event;
use crate::protocol::refusal::{Code, Refusal};

/// What an operator asks to have done to a path.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OperatorAct {
    /// Closes any claim, and has new ones refused.
    Suspend,
    /// Lifts the operators' own suspension, and takes back a revocation that is still waiting.
    Resume,
    /// Suspends at once, and erases later, so that a stolen token cannot destroy shares unseen.
    Revoke {
        /// Served seconds until the erasure.
        delay: u64,
    },
}

/// Decides `act`. The entry names the `operator` and their `reason`.
pub fn operate(
    case: &Case<'_>,
    act: OperatorAct,
    operator: &str,
    reason: &str,
) -> Result<Change, Refusal> {
    case.refuse_if_erased()?;
    let mut change = match act {
        OperatorAct::Suspend => suspend(case, Event::Suspended),
        OperatorAct::Resume => resume(case)?,
        OperatorAct::Revoke { delay } => {
            let erasure = ScheduledErasure {
                at_ms: later(case.at.served_ms, delay),
                operator: operator.into(),
                reason: reason.into(),
            };
            schedule(case, erasure)?
        }
    };
    change.entry.operator = Some(operator.into());
    change.entry.reason = Some(reason.into());
    Ok(change)
}

fn suspend(case: &Case<'_>, event: Event) -> Change {
    let mut change = Change::new(event, case, &[]);
    change.state.suspensions |= OUTSIDER;
    change.state.claim = None;
    change
}

fn resume(case: &Case<'_>) -> Result<Change, Refusal> {
    if case.state.suspensions & OUTSIDER == 0 {
        return Err(Code::Conflict.because(
            "no operator has suspended this path, and only a supervisor can lift their own \
             suspension",
        ));
    }
    let mut change = Change::new(Event::Resumed, case, &[]);
    change.state.suspensions &= !OUTSIDER;
    change.state.erasure = None;
    Ok(change)
}

fn schedule(case: &Case<'_>, erasure: ScheduledErasure) -> Result<Change, Refusal> {
    if case.state.erasure.is_some() {
        return Err(Code::Conflict.because(
            "this path's erasure is already scheduled; resume the path to take that back",
        ));
    }
    let mut change = suspend(case, Event::RevocationScheduled);
    change.state.erasure = Some(erasure);
    Ok(change)
}
