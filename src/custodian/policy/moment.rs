//! The moment at which a decision is made: the custodian's clocks, and how far its log has come.

use super::clock::Clock;
use super::position::Position;
use crate::protocol::Condition;
use crate::protocol::transcript::Draft;

/// All that a rule may know of time. No rule reads a clock by itself.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    /// Unix seconds, by the wall clock.
    pub now: u64,
    /// `now`, or the last time before the clock came into doubt.
    pub trusted_now: u64,
    /// How long the custodian has been able to record a veto, in all its life.
    pub served_ms: u64,
    /// What is known of the wall clock's jumps, and whether it can be believed.
    pub clock: Clock,
    /// After a restore, transcripts dated up to this are void.
    pub void_until: Option<u64>,
    /// The nonces of transcripts that lapsed before this are forgotten.
    pub pruned_until: u64,
    /// Where the log stood when an operator last confirmed the clock, and the time up to then.
    pub confirmed: Option<(Position, u64)>,
    /// Where the next log entry will stand.
    pub position: Position,
}

impl Moment {
    /// The time by which an owner's veto or check-in is judged to be in date. While the clock is
    /// in doubt or on probation, any time that it could truly be will do.
    pub(super) fn time_for_sign_of_life(&self, body: &Draft, condition: &Condition) -> u64 {
        if body.in_date(condition, self.now) {
            return self.now;
        }
        let by_old_clock = self.clock.by_old_clock().unwrap_or(self.now);
        let earliest = self.now.min(self.clock.by_trusted_clock()).min(by_old_clock);
        let latest = if self.clock.runs_behind { u64::MAX } else { self.now.max(by_old_clock) };
        let nearest = body.timestamp.clamp(earliest, latest);
        if body.in_date(condition, nearest) { nearest } else { self.now }
    }
}
