//! Served time, and doubt about the wall clock.
//!
//! Served time comes from the monotonic clock. So a wall-clock time that was once believed can be
//! carried forward by it, and gives a second opinion while the wall clock is in doubt.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::state::{is_default, later, seconds_until};
use crate::protocol::condition::DAY;
use crate::system::clock::Reading;

/// Seconds by which the wall clock may be set without coming into doubt.
pub const TOLERANCE: u64 = 60;
/// A clock that comes back from an outage up to this much later is believed.
pub const LONGEST_OUTAGE: u64 = 7 * DAY;
/// How far the wall clock may fall behind served time in many small steps. The auditor allows twice this.
const LONGEST_LAG_MS: u64 = 300_000;

/// The custodian's one clock, which all its daemons share through the ledger.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Clock {
    pub served_ms: u64,
    /// The wall clock at the last commit.
    pub wall: u64,
    /// While the clock is in doubt: the last time that was not.
    pub trusted_until: Option<u64>,
    /// Served time at `trusted_until`.
    #[serde(default, skip_serializing_if = "is_default")]
    doubted_ms: Option<u64>,
    /// Set while the clock is in doubt, has gone back, and was not seen to come forward again.
    #[serde(default, skip_serializing_if = "is_default")]
    pub runs_behind: bool,
    /// The sum, in seconds, of the jumps that running daemons saw since the clock came into doubt.
    #[serde(default, skip_serializing_if = "is_default")]
    jumped: i64,
    /// How much more served time than wall-clock time has passed lately.
    #[serde(default, skip_serializing_if = "is_default")]
    lag_ms: u64,
    /// The time before a jump that a running daemon saw. Cards are dated by it.
    #[serde(default, skip_serializing_if = "is_default")]
    before_jump: Option<Anchor>,
    #[serde(default, skip_serializing_if = "is_default")]
    probation: Option<Probation>,
}

/// A wall-clock time, and the served time that went with it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Anchor {
    time: u64,
    served_ms: u64,
}

/// The time after a confirmation in which it can still be taken back: nothing is erased, and no
/// card is dated, on its word alone.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Probation {
    /// The time that was confirmed.
    confirmed: u64,
    /// What the clock would have said, had it never come into doubt.
    old_clock: Anchor,
    ends_ms: u64,
}

/// One daemon's own last commit.
#[derive(Clone, Copy, Debug)]
pub struct Tick {
    pub reading: Reading,
    pub served_ms: u64,
}

impl Anchor {
    /// If the anchor was right, the true time is at least this. Outages are not counted.
    fn carried_to(self, served_ms: u64) -> u64 {
        self.time + served_ms.saturating_sub(self.served_ms) / 1000
    }
}

impl Tick {
    /// What the wall clock should say at `now`, if it says something else.
    pub fn jump_at(&self, now: Reading) -> Option<u64> {
        let expected = self.reading.wall + self.elapsed_ms(now) / 1000;
        (now.wall.abs_diff(expected) > TOLERANCE).then_some(expected)
    }

    fn elapsed_ms(&self, now: Reading) -> u64 {
        now.monotonic_ms.saturating_sub(self.reading.monotonic_ms)
    }
}

impl Clock {
    /// A clock that is trusted.
    pub fn new(wall: u64, served_ms: u64) -> Self {
        Self { wall, served_ms, ..Self::default() }
    }

    /// A clock of which nothing is known but one reading, which may have been wrong.
    pub fn in_doubt(wall: u64, served_ms: u64) -> Self {
        Self { trusted_until: Some(wall), ..Self::new(wall, served_ms) }
    }

    /// Moves on to `now`. `last` is `None` at a start. `served` says that this daemon could have
    /// recorded a veto ever since `last`.
    ///
    /// A daemon adds its interval to the served time at the interval's start, not to the current
    /// one, so time that several daemons served together counts once.
    pub fn advance(&mut self, last: Option<Tick>, now: Reading, served: bool) {
        let before = *self;
        if let Some(last) = last.filter(|_| served) {
            self.served_ms = self.served_ms.max(last.served_ms + last.elapsed_ms(now));
        }
        self.wall = now.wall;
        // A thousandth is allowed for, since the two clocks need not run at one rate.
        self.lag_ms = (self.lag_ms + self.served_ms - before.served_ms + before.wall * 1001)
            .saturating_sub(now.wall * 1001);

        let expected = last.and_then(|last| last.jump_at(now));
        if expected.is_some()
            || (last.is_none() && now.wall > before.wall + LONGEST_OUTAGE)
            || Self::is_behind(now.wall, before.wall)
            || self.lag_ms > LONGEST_LAG_MS
        {
            self.trusted_until.get_or_insert(before.wall);
        }
        if self.is_in_doubt() {
            self.doubted_ms.get_or_insert(before.served_ms);
            self.lag_ms = 0;
        }
        // Only a jump shows that it was put right. Over an outage, any clock moves forward.
        let came_forward = expected.is_some_and(|expected| now.wall > expected);
        self.jumped += expected.map_or(0, |expected| now.wall as i64 - expected as i64);
        // The trusted clock knows nothing of outages, so a step back that is shorter than one shows
        // only in the jumps.
        self.runs_behind = Self::is_behind(now.wall, self.by_trusted_clock())
            || self.jumped < -(TOLERANCE as i64)
            || (self.runs_behind && !came_forward);

        self.probation = self.probation.filter(|probation| self.served_ms < probation.ends_ms);
        match (last, expected) {
            (None, _) => self.date_cards_after_outage(before.wall),
            (_, Some(expected)) => self.date_cards_before_jump(expected),
            _ if self.is_unsettled() => {}
            _ => self.before_jump = None,
        }
    }

    /// Distrusts everything after the last reading.
    pub fn doubt(&mut self) {
        self.trusted_until.get_or_insert(self.wall);
    }

    /// Ends the doubt, and begins a probation of `delay` served seconds. Gives the time by the
    /// clock that was trusted before, or `None` if there was no doubt.
    pub fn confirm(&mut self, delay: u64) -> Option<u64> {
        self.trusted_until?;
        let by_trusted_clock = self.by_trusted_clock();
        // Confirming a wrong time twice must not make it the old clock.
        let time = by_trusted_clock.min(self.by_old_clock().unwrap_or(u64::MAX));
        let probation = Probation {
            confirmed: self.wall,
            old_clock: Anchor { time, served_ms: self.served_ms },
            ends_ms: later(self.served_ms, delay),
        };
        *self = Self {
            before_jump: self.before_jump,
            probation: Some(probation),
            ..Self::new(self.wall, self.served_ms)
        };
        Some(by_trusted_clock)
    }

    /// Whether a clock that read `before` must have been set back to read `now`.
    pub fn is_behind(now: u64, before: u64) -> bool {
        now + TOLERANCE < before
    }

    pub fn is_in_doubt(&self) -> bool {
        self.trusted_until.is_some()
    }

    /// The last reading, or the last trusted one if the clock has gone back since.
    pub fn latest(&self) -> u64 {
        self.wall.max(self.trusted_until.unwrap_or(0))
    }

    pub fn trusted_now(&self) -> u64 {
        self.trusted_until.map_or(self.wall, |trusted| trusted.min(self.wall))
    }

    /// The last trusted time, plus the served time since.
    pub fn by_trusted_clock(&self) -> u64 {
        let Some(time) = self.trusted_until else { return self.wall };
        let served_ms = self.doubted_ms.unwrap_or(self.served_ms);
        Anchor { time, served_ms }.carried_to(self.served_ms)
    }

    /// While a confirmation can be taken back: the time by the clock that was trusted before it.
    pub fn by_old_clock(&self) -> Option<u64> {
        self.probation.map(|probation| probation.old_clock.carried_to(self.served_ms))
    }

    /// Whether it is in doubt, or rests on a confirmation that can be taken back.
    pub fn is_unsettled(&self) -> bool {
        self.is_in_doubt() || self.probation.is_some()
    }

    /// The time by which nonces are forgotten. A wrong confirmation must not make a good transcript stale.
    pub fn settled_now(&self) -> u64 {
        self.trusted_now().min(self.by_old_clock().unwrap_or(u64::MAX))
    }

    /// The values of `expires` for which a share may be erased now. An erasure cannot be undone, so
    /// there are none while the clock is in doubt, and on probation both clocks must agree.
    pub fn erasable_expiries(&self) -> Option<RangeInclusive<u64>> {
        match self.probation {
            _ if self.is_in_doubt() => None,
            Some(Probation { confirmed, old_clock, .. }) => {
                let agreed = self.wall.min(old_clock.carried_to(self.served_ms) + TOLERANCE);
                Some(confirmed + 1..=agreed)
            }
            None => Some(1..=self.wall),
        }
    }

    /// Served seconds until the last confirmation can erase shares.
    pub fn probation_left(&self) -> Option<u64> {
        self.probation.map(|probation| seconds_until(probation.ends_ms, self.served_ms))
    }

    /// The time to sign a card by. Clients refuse a card that is older than one they have seen, so
    /// its date can never be taken back, and it does not follow a jump.
    pub fn card_time(&self) -> u64 {
        self.before_jump.map_or(self.wall, |anchor| anchor.carried_to(self.served_ms))
    }

    fn date_cards_before_jump(&mut self, expected: u64) {
        // The clock before this jump may itself have been in doubt: behind, or ahead.
        let time = expected.min(self.wall).max(self.by_trusted_clock());
        self.before_jump.get_or_insert(Anchor { time, served_ms: self.served_ms });
    }

    /// A start believes a clock that was confirmed. Of one that was not, it believes only how long
    /// the outage was.
    fn date_cards_after_outage(&mut self, stopped: u64) {
        let outage = self.wall.saturating_sub(stopped);
        self.before_jump = self.before_jump.filter(|_| self.is_in_doubt()).map(|anchor| {
            let then = anchor.carried_to(self.served_ms);
            Anchor { time: (then + outage).min(self.wall).max(then), served_ms: self.served_ms }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: u64 = 1_800_000_000;
    const YEAR: i64 = 365 * DAY as i64;

    /// One daemon on one host.
    struct Host {
        clock: Clock,
        reading: Reading,
    }

    impl Host {
        fn new() -> Self {
            Self { clock: Clock::new(START, 0), reading: Reading { wall: START, monotonic_ms: 0 } }
        }

        /// Serves for some seconds, in which the wall clock is also set by `jump`.
        fn serve(&mut self, seconds: u64, jump: i64) {
            let last = Tick { reading: self.reading, served_ms: self.clock.served_ms };
            self.reading.wall = (self.reading.wall + seconds).saturating_add_signed(jump);
            self.reading.monotonic_ms += seconds * 1000;
            self.clock.advance(Some(last), self.reading, true);
        }

        fn restart(&mut self, outage: i64) {
            self.reading.wall = self.reading.wall.saturating_add_signed(outage);
            self.clock.advance(None, self.reading, false);
        }

        fn erases(&self, expires: u64) -> bool {
            self.clock.erasable_expiries().is_some_and(|range| range.contains(&expires))
        }
    }

    #[test]
    fn small_steps_back_add_up_to_a_doubt() {
        let mut host = Host::new();
        for _ in 0..5 {
            host.serve(60, -60);
        }
        assert!(!host.clock.is_in_doubt());
        host.serve(60, -60);
        assert!(host.clock.is_in_doubt());
    }

    #[test]
    fn a_clock_runs_behind_until_it_jumps_forward_or_is_confirmed() {
        let mut host = Host::new();
        host.serve(10, -600);
        host.serve(5000, 0);
        host.restart(3600);
        assert!(host.clock.runs_behind);
        host.serve(0, 600);
        assert!(!host.clock.runs_behind);
        host.serve(0, -YEAR);
        assert!(host.clock.runs_behind);
        host.clock.confirm(DAY);
        assert!(!host.clock.runs_behind);
    }

    #[test]
    fn a_wrong_time_that_is_confirmed_twice_erases_nothing_on_probation() {
        let mut host = Host::new();
        for _ in 0..2 {
            host.serve(0, YEAR);
            assert!(!host.erases(START + 1));
            host.clock.confirm(DAY);
            host.serve(DAY - 1, 0);
            assert!(!host.erases(START + 1) && !host.erases(host.clock.wall));
        }
        host.serve(1, 0);
        assert!(host.erases(START + 1) && host.erases(host.clock.wall));
    }

    #[test]
    fn what_expires_by_both_clocks_after_a_confirmation_is_erased_on_time() {
        let mut host = Host::new();
        host.serve(0, YEAR);
        host.serve(100, -YEAR);
        host.clock.confirm(DAY);
        host.serve(10, 0);
        assert_eq!(host.clock.erasable_expiries(), Some(START + 101..=START + 110));
    }

    #[test]
    fn cards_follow_outages_and_not_jumps() {
        let mut host = Host::new();
        host.restart(YEAR);
        host.serve(10, 9 * YEAR);
        host.restart(100);
        assert_eq!(host.clock.card_time(), START + YEAR as u64 + 110);
        host.clock.confirm(DAY);
        host.serve(DAY - 1, 0);
        assert_eq!(host.clock.card_time(), START + YEAR as u64 + 109 + DAY);
        host.serve(1, 0);
        assert_eq!(host.clock.card_time(), host.clock.wall);
    }
}
