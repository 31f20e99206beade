//! What a custodian's operators can do to a path. None of it can bring about a release.

use super::state::{ScheduledErasure, later};
use super::{Case, Change, OUTSIDER};
use crate::protocol::entry::Event;
use crate::protocol::refusal::{Code, Refusal};

#[derive(Clone, Copy, Debug)]
pub enum OperatorAct {
    Suspend,
    /// Lifts the operators' own suspension, and takes back a revocation that is still waiting.
    Resume,
    /// Suspends at once, and erases after this many served seconds.
    Revoke {
        delay: u64,
    },
}

pub fn operate(
    case: &Case<'_>,
    act: OperatorAct,
    operator: &str,
    reason: &str,
) -> Result<Change, Refusal> {
    case.refuse_if_erased()?;
    let event = match act {
        OperatorAct::Resume if case.state.suspensions & OUTSIDER == 0 => {
            return Err(Code::Conflict.because("no operator has suspended this path, and only a supervisor can lift their own suspension"));
        }
        OperatorAct::Revoke { .. } if case.state.erasure.is_some() => {
            return Err(Code::Conflict.because(
                "this path's erasure is already scheduled; resume the path to take that back",
            ));
        }
        OperatorAct::Suspend => Event::Suspended,
        OperatorAct::Resume => Event::Resumed,
        OperatorAct::Revoke { .. } => Event::RevocationScheduled,
    };
    let mut change = Change::new(event, case, &[]);
    (change.entry.operator, change.entry.reason) = (Some(operator.into()), Some(reason.into()));
    let state = &mut change.state;
    match act {
        OperatorAct::Resume => {
            (state.suspensions, state.erasure) = (state.suspensions & !OUTSIDER, None)
        }
        _ => (state.suspensions, state.claim) = (state.suspensions | OUTSIDER, None),
    }
    if let OperatorAct::Revoke { delay } = act {
        let at_ms = later(case.at.served_ms, delay);
        state.erasure =
            Some(ScheduledErasure { at_ms, operator: operator.into(), reason: reason.into() });
    }
    Ok(change)
}
