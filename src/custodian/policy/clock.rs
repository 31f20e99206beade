//! Served time, and doubt about the wall clock.

use serde::{Deserialize, Serialize};

use crate::protocol::condition::DAY;
use crate::system::clock::Reading;

/// Seconds by which the wall clock may be set without coming into doubt.
const TOLERANCE: u64 = 60;
const LONGEST_OUTAGE: u64 = 7 * DAY;

/// The custodian's one clock, which all its daemons share through the ledger.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Clock {
    pub served_ms: u64,
    /// The wall clock at the last commit.
    pub wall: u64,
    /// While the clock is in doubt: the last time that was not.
    pub trusted_until: Option<u64>,
}

/// One daemon's own last commit.
#[derive(Clone, Copy, Debug)]
pub struct Tick {
    pub reading: Reading,
    pub served_ms: u64,
}

impl Clock {
    /// Moves on to `now`. `served` says that this daemon could have recorded a veto ever since `last`.
    ///
    /// A daemon adds its interval to the served time at the interval's start, not to the current
    /// one, so time that several daemons served together counts once.
    pub fn advance(&mut self, last: Option<Tick>, now: Reading, served: bool) {
        let suspect = match last {
            None => now.wall > self.wall + LONGEST_OUTAGE,
            Some(last) => {
                let elapsed_ms = now.monotonic_ms.saturating_sub(last.reading.monotonic_ms);
                if served {
                    self.served_ms = self.served_ms.max(last.served_ms + elapsed_ms);
                }
                now.wall.abs_diff(last.reading.wall + elapsed_ms / 1000) > TOLERANCE
            }
        };
        if suspect || Self::is_behind(now.wall, self.wall) {
            self.trusted_until.get_or_insert(self.wall);
        }
        self.wall = now.wall;
    }

    /// Whether a clock that read `before` must have been set back to read `now`.
    pub fn is_behind(now: u64, before: u64) -> bool {
        now + TOLERANCE < before
    }

    /// The last reading, or the last trusted one if the clock has gone back since.
    pub fn latest(&self) -> u64 {
        self.wall.max(self.trusted_until.unwrap_or(0))
    }

    pub fn trusted_now(&self) -> u64 {
        self.trusted_until.map_or(self.wall, |trusted| trusted.min(self.wall))
    }
}
