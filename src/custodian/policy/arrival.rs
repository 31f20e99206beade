//! When a veto or suspension arrived. It voids what was signed up to then, so a clock that is wrong
//! at that moment must neither let an earlier transcript through nor shut the path for years.

use super::case::Case;
use super::clock::{Clock, TOLERANCE};
use super::state::{EarlyArrival, PathState};
use crate::protocol::condition::DAY;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::SKEW;

/// An act whose time of arrival matters later.
#[derive(Clone, Copy)]
pub enum Act {
    /// The last veto or check-in, by anyone.
    Veto,
    /// The last suspension by the supervisor with this bit.
    Suspension(u64),
}

impl Act {
    /// Its key in [`PathState::early_arrivals`].
    fn key(self) -> u64 {
        match self {
            Self::Veto => 0,
            Self::Suspension(supervisor) => supervisor,
        }
    }
}

/// Gives the time to record for an `act` that arrives now, and notes in `state` if the clock may be
/// behind. `dated` is the timestamp of the act's transcript, if it has one.
pub fn record(case: &Case<'_>, state: &mut PathState, act: Act, dated: Option<u64>) -> u64 {
    let now = case.at.now;
    let served_ms = case.at.served_ms;
    let clock = &case.at.clock;
    let earlier = state.early_arrivals.remove(&act.key());

    if clock.runs_behind {
        state.early_arrivals.insert(act.key(), EarlyArrival { served_ms, dated: None });
        // It may be the old clock that was wrong. So that one is believed for a day at most,
        // or as far as the signer agrees with it.
        let believable = dated.unwrap_or(0).max(now + DAY);
        return clock.by_trusted_clock().min(believable).max(now);
    }

    // Three things suggest that a clock which is not in doubt is behind all the same: the clock
    // before the last confirmation, this signer's date, and the date of the act before.
    let by_old_clock = clock.by_old_clock().filter(|old| Clock::is_behind(now, *old));
    let by_signer = dated.filter(|dated| *dated > now + SKEW + TOLERANCE);
    let by_earlier_act = earlier.and_then(|earlier| earlier.dated);
    let latest = by_old_clock.max(by_signer).max(by_earlier_act);
    if latest.is_some_and(|latest| latest > now) {
        state.early_arrivals.insert(act.key(), EarlyArrival { served_ms, dated: latest });
    }

    // The old clock is believed only as far as the signer agrees with it.
    match by_old_clock.zip(dated) {
        Some((old, dated)) => old.min(dated).clamp(now, now + DAY),
        None => now,
    }
}

/// When an `act` that was recorded at the time `recorded` counts as having arrived. While the clock
/// is still behind there is no telling, and whatever the act might void is refused.
pub fn time_of(case: &Case<'_>, act: Act, recorded: u64) -> Result<u64, Refusal> {
    let recorded = corrected(case, recorded);
    let Some(early) = case.state.early_arrivals.get(&act.key()) else { return Ok(recorded) };
    if early.dated.is_none() && case.at.clock.runs_behind {
        return Err(Code::Voided.because(
            "this path was vetoed or suspended while the custodian's clock was behind, so nothing \
             can be shown to be newer; ask its operator to set the clock and confirm it",
        ));
    }
    // Outages since then make this later than the truth, which errs on the owner's side.
    let served_since = case.at.served_ms.saturating_sub(early.served_ms) / 1000;
    let by_this_clock = case.at.now.saturating_sub(served_since);
    let latest_possible = early.dated.unwrap_or(u64::MAX);
    Ok(recorded.max(by_this_clock.min(latest_possible)))
}

/// A time from the path's state, put right if the clock was ahead when it was recorded and an
/// operator has confirmed the true time since. Or else it would void years of transcripts.
pub fn corrected(case: &Case<'_>, recorded: u64) -> u64 {
    let Some((confirmed_at, latest_true_time)) = case.at.confirmed else { return recorded };
    let is_from_before = case.state.changed < confirmed_at;
    let is_in_the_future = recorded > case.at.now + SKEW;
    if is_from_before && is_in_the_future { recorded.min(latest_true_time) } else { recorded }
}
