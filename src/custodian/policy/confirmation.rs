//! An operator's confirmation that the custodian's clock is right, which ends a doubt about it.

use super::clock::{Clock, TOLERANCE};
use super::moment::Moment;
use super::position::Position;
use crate::protocol::refusal::{Code, Refusal};
use crate::system::human::instant;

/// What a confirmation makes of the [`Moment`]'s fields of the same names.
#[derive(Clone, Copy, Debug)]
pub struct ClockConfirmation {
    /// The clock, which is on probation if it was in doubt.
    pub clock: Clock,
    /// Where the log stood at the last confirmation that ended a doubt, and the time up to then.
    pub confirmed: Option<(Position, u64)>,
    /// The nonces of transcripts that lapsed before this are forgotten.
    pub pruned_until: u64,
}

/// Decides a confirmation by an operator whose own clock says `operators_time`. For `probation`
/// served seconds it can be taken back, and nothing is erased on its word alone.
pub fn confirm_clock(
    at: &Moment,
    operators_time: u64,
    probation: u64,
) -> Result<ClockConfirmation, Refusal> {
    if at.now.abs_diff(operators_time) > TOLERANCE {
        return Err(Code::Conflict.because(format!(
            "the custodian's clock says {} and yours {}; set the wrong one right first",
            instant(at.now),
            instant(operators_time)
        )));
    }
    let mut clock = at.clock;
    let mut confirmed = at.confirmed;
    if let Some(by_trusted_clock) = clock.confirm(probation) {
        // Never below a time that was trusted, so that setting the clock back undoes no veto.
        let confirmed_before = at.confirmed.map_or(0, |(_, time)| time);
        let latest = by_trusted_clock.max(confirmed_before).max(at.now);
        confirmed = Some((at.position, latest));
    }
    // A clock that was ahead has pruned into the future, which would make every transcript stale.
    let pruned_until = at.pruned_until.min(at.now);
    Ok(ClockConfirmation { clock, confirmed, pruned_until })
}
