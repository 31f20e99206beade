//! Served time, and doubt about the wall clock.
//!
//! Served time comes from the monotonic clock. So a wall-clock time that was once believed can be
//! carried forward by it, and gives a second opinion while the wall clock is in doubt.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::omitted::is_default;
use super::served_time::{later, seconds_until};
use crate::protocol::condition::DAY;
use crate::system::clock::Reading;

/// Seconds by which the wall clock may be set without coming into doubt.
pub const TOLERANCE: u64 = 60;
/// A clock that comes back from an outage up to this much later is believed.
pub const LONGEST_OUTAGE: u64 = 7 * DAY;
/// How far the wall clock may fall behind served time in many small steps. The auditor allows
/// twice as much.
const LONGEST_LAG_MS: u64 = 300_000;

/// The custodian's one clock, which all its daemons share through the ledger.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Clock {
    /// How long the custodian has been able to record a veto, in all its life.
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
    /// Set for a while after an operator has ended a doubt.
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
    /// Served time at its end.
    ends_ms: u64,
}

/// The clocks at one daemon's own last commit.
#[derive(Clone, Copy, Debug)]
pub struct Tick {
    /// What the machine's wall clock and monotonic clock said.
    pub reading: Reading,
    /// The custodian's served time.
    pub served_ms: u64,
}

impl Anchor {
    /// If the anchor was right, the true time is at least this. Outages are not counted.
    fn carried_to(self, served_ms: u64) -> u64 {
        self.time + served_ms.saturating_sub(self.served_ms) / 1000
    }
}

impl Tick {
    /// If the wall clock has jumped between this tick and `now`: what it should have said.
    pub fn jump_at(&self, now: Reading) -> Option<u64> {
        let expected = self.reading.wall + self.elapsed_ms(now) / 1000;
        (now.wall.abs_diff(expected) > TOLERANCE).then_some(expected)
    }

    fn elapsed_ms(&self, now: Reading) -> u64 {
        now.monotonic_ms.saturating_sub(self.reading.monotonic_ms)
    }
}

impl Clock {
    /// A clock that is trusted, and says `wall`.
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
        self.update_lag(&before);

        let expected = last.and_then(|last| last.jump_at(now));
        let has_jumped = expected.is_some();
        let is_outage_too_long = last.is_none() && now.wall > before.wall + LONGEST_OUTAGE;
        let has_gone_back = Self::is_behind(now.wall, before.wall);
        let has_crept_back = self.lag_ms > LONGEST_LAG_MS;
        if has_jumped || is_outage_too_long || has_gone_back || has_crept_back {
            self.trusted_until.get_or_insert(before.wall);
        }
        if self.is_in_doubt() {
            self.doubted_ms.get_or_insert(before.served_ms);
            self.lag_ms = 0;
        }
        self.update_runs_behind(expected);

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

    /// Whether the wall clock has done something odd that no operator has vouched for since.
    pub fn is_in_doubt(&self) -> bool {
        self.trusted_until.is_some()
    }

    /// The last reading, or the last trusted one if the clock has gone back since.
    pub fn latest(&self) -> u64 {
        self.wall.max(self.trusted_until.unwrap_or(0))
    }

    /// The last reading, or the last trusted one if the clock has gone forward since.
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

    /// Whether the clock is in doubt, or rests on a confirmation that can be taken back.
    pub fn is_unsettled(&self) -> bool {
        self.is_in_doubt() || self.probation.is_some()
    }

    /// The time by which nonces are forgotten. It is the earliest that the time could be, because
    /// a wrong confirmation must not make a good transcript stale.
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

    fn update_lag(&mut self, before: &Self) {
        let served_since_ms = self.served_ms - before.served_ms;
        // A second of the wall clock counts as 1,001 ms, since the clocks need not run at one rate.
        let lag_from_zero = self.lag_ms + served_since_ms + before.wall * 1001;
        self.lag_ms = lag_from_zero.saturating_sub(self.wall * 1001);
    }

    /// `expected` is what the wall clock should have said, if it has just jumped.
    fn update_runs_behind(&mut self, expected: Option<u64>) {
        // Only a jump shows that it was put right. Over an outage, any clock moves forward.
        let came_forward = expected.is_some_and(|expected| self.wall > expected);
        self.jumped += expected.map_or(0, |expected| self.wall as i64 - expected as i64);
        // The trusted clock knows nothing of outages, so a step back that is shorter than one shows
        // only in the jumps.
        self.runs_behind = Self::is_behind(self.wall, self.by_trusted_clock())
            || self.jumped < -(TOLERANCE as i64)
            || (self.runs_behind && !came_forward);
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
