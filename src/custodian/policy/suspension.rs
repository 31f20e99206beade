//! Supervisors' suspensions. While any stands, claims are refused, and each can be lifted only by
//! whoever made it.

use super::arrival::{self, Act};
use super::case::Case;
use super::change::Change;
use super::parties;
use crate::protocol::entry::Event;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::Verified;

/// Closes any claim, and adds the signer's suspension.
pub fn suspend(case: &Case<'_>, transcript: Verified<'_>) -> Change {
    let supervisor = parties::bit_of(&transcript.signer, &case.condition.supervisors);
    let mut change = Change::new(Event::Suspended, case, &[transcript]);
    let state = &mut change.state;
    state.claim = None;
    state.suspensions |= supervisor;

    let dated = Some(transcript.body.timestamp);
    let arrived = arrival::record(case, state, Act::Suspension(supervisor), dated);
    let suspended_at = state.suspended_at.entry(supervisor).or_default();
    *suspended_at = arrived.max(*suspended_at);
    change
}

/// Lifts the signer's own suspension. A `resume` that was signed for an earlier one is void.
pub fn resume(case: &Case<'_>, transcript: Verified<'_>) -> Result<Change, Refusal> {
    let supervisor = parties::bit_of(&transcript.signer, &case.condition.supervisors);
    if let Some(recorded) = case.state.suspended_at.get(&supervisor) {
        let arrived = arrival::time_of(case, Act::Suspension(supervisor), *recorded)?;
        if transcript.body.timestamp < arrived {
            return Err(Code::Voided.because(
                "this `resume` is dated before the signer's last `suspend` arrived; sign a new one",
            ));
        }
    }
    let mut change = Change::new(Event::Resumed, case, &[transcript]);
    change.state.suspensions &= !supervisor;
    Ok(change)
}
