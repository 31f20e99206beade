//! When a veto or suspension arrived. It voids what was signed up to then, so a clock that is wrong
//! at that moment must neither let an earlier transcript through nor shut the path for years.

use serde::{Deserialize, Serialize};

use super::clock::TOLERANCE;
use super::{Case, Clock, Moment, PathState};
use crate::protocol::Condition;
use crate::protocol::condition::DAY;
use crate::protocol::transcript::{Draft, SKEW};

/// In [`PathState::early_arrivals`], the last veto. A suspension is under its supervisor's bit.
pub const VETO: u64 = 0;

/// An act that may have arrived later than the clock said. Once the clock is put right, served
/// time tells when it was.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EarlyArrival {
    served_ms: u64,
    /// The date by the signer or by an old clock, where only that suggests a slow clock. It arrived
    /// no later.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    dated: Option<u64>,
}

impl Moment {
    /// The time by which an owner's veto or check-in is judged to be in date. While the clock is
    /// in doubt or on probation, any time that it could truly be will do.
    pub fn time_for_sign_of_life(&self, body: &Draft, condition: &Condition) -> u64 {
        let by_old_clock = self.clock.by_old_clock().unwrap_or(self.now);
        let earliest = self.now.min(self.clock.by_trusted_clock()).min(by_old_clock);
        let latest = if self.clock.runs_behind { u64::MAX } else { self.now.max(by_old_clock) };
        let candidates = [self.now, body.timestamp.clamp(earliest, latest)];
        candidates.into_iter().find(|time| body.in_date(condition, *time)).unwrap_or(self.now)
    }
}

impl Case<'_> {
    /// Notes in `state` that the act `kind` arrives now, and gives the time to record for it.
    /// `dated` is its transcript's timestamp.
    pub(super) fn note_arrival(&self, state: &mut PathState, kind: u64, dated: Option<u64>) -> u64 {
        let Moment { now, served_ms, clock, .. } = self.at;
        let earlier = state.early_arrivals.remove(&kind).and_then(|earlier| earlier.dated);
        if clock.runs_behind {
            state.early_arrivals.insert(kind, EarlyArrival { served_ms, dated: None });
            // It may be the old clock that was wrong. So that one is believed for a day at most,
            // or as far as the signer agrees with it.
            let believable = dated.unwrap_or(0).max(now + DAY);
            return clock.by_trusted_clock().min(believable).max(now);
        }
        // A clock that was confirmed may be behind all the same, if the one before it says so.
        let by_old_clock = clock.by_old_clock().filter(|old| Clock::is_behind(now, *old));
        let far_ahead = dated.filter(|dated| *dated > now + SKEW + TOLERANCE);
        if let Some(latest) = far_ahead.max(by_old_clock).max(earlier).filter(|time| *time > now) {
            state.early_arrivals.insert(kind, EarlyArrival { served_ms, dated: Some(latest) });
        }
        // The old clock is believed only as far as the signer agrees with it.
        by_old_clock.min(dated).map_or(now, |agreed| agreed.clamp(now, now + DAY))
    }

    /// When the act `kind`, which was recorded at `time`, counts as having arrived. `None` while
    /// there is no telling, because the clock is still behind.
    pub(super) fn arrival(&self, kind: u64, time: u64) -> Option<u64> {
        let time = self.corrected(time);
        let Some(early) = self.state.early_arrivals.get(&kind) else { return Some(time) };
        if early.dated.is_none() && self.at.clock.runs_behind {
            return None;
        }
        // Outages since then make this later than the truth, which errs on the owner's side.
        let served_since = self.at.served_ms.saturating_sub(early.served_ms) / 1000;
        let by_this_clock = self.at.now.saturating_sub(served_since);
        Some(time.max(by_this_clock.min(early.dated.unwrap_or(u64::MAX))))
    }

    /// A time in the state. A clock that was ahead when it was noted must not void years of transcripts.
    pub(super) fn corrected(&self, time: u64) -> u64 {
        match self.at.confirmed {
            Some((position, until))
                if self.state.changed < position && time > self.at.now + SKEW =>
            {
                time.min(until)
            }
            _ => time,
        }
    }
}
