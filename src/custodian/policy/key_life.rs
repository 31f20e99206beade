//! The life of an enrolment key: how long a card offers it, and when it is erased.
//!
//! Whoever has recorded an enrolment can open its share for as long as the key exists. So a key is
//! *retired* when a new card is signed, and also when any share is erased, since that share may
//! have been sealed to it. A day later the key is erased.
//!
//! To erase a key early costs only a second try at an enrolment. So, unlike a share's erasure, it
//! follows whichever clock says so first.

use serde::{Deserialize, Serialize};

use super::position::Position;
use crate::protocol::condition::DAY;

/// Seconds from a key's retirement to its erasure.
const GRACE: u64 = DAY;
/// An erasure retires no key before it is this many seconds old, which bounds the number of cards.
pub const SHORTEST_OFFER: u64 = 3600;

/// What the ledger's head has to say about a new card.
#[derive(Clone, Copy, Debug, Default)]
pub struct CardBasis {
    /// The time to date the card by, which does not follow a jump of the clock.
    pub card_time: u64,
    /// Both clocks at the head's commit.
    pub committed: Stamp,
    /// Where the log stood after the last erasure of a share.
    pub last_erasure: Position,
}

/// A moment by the wall clock and by served time, in seconds. The first goes on while no daemon
/// runs, and the second while the wall clock stands still or is set back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Stamp {
    /// Unix time.
    pub wall: u64,
    /// The custodian's served time.
    pub served: u64,
}

/// What is stored with an enrolment key to say when it goes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct KeyLife {
    /// When it was made.
    pub made: Stamp,
    /// Where the log stood after the last erasure of a share before that.
    last_erasure: Position,
    /// When it was retired, or will be once it is old enough.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retired: Option<Stamp>,
}

impl CardBasis {
    /// The basis of a custodian that has served no time and erased no share.
    pub fn new(now: u64) -> Self {
        Self { card_time: now, committed: Stamp { wall: now, served: 0 }, ..Self::default() }
    }

    /// Both clocks when the wall clock says `wall`. The time since the commit counts as served, as
    /// it will at the next.
    pub fn stamp(&self, wall: u64) -> Stamp {
        Stamp { wall, served: self.committed.served + wall.saturating_sub(self.committed.wall) }
    }
}

impl Stamp {
    /// Whether either clock has moved by `seconds` since `then`. One that has gone back so far is
    /// or was wrong, and is not waited for.
    fn is_apart_from(self, then: Self, seconds: u64) -> bool {
        self.wall.abs_diff(then.wall) >= seconds || self.served.abs_diff(then.served) >= seconds
    }
}

impl KeyLife {
    /// The life of a key that is made `now`.
    pub fn new(now: Stamp, last_erasure: Position) -> Self {
        Self { made: now, last_erasure, retired: None }
    }

    /// Retires the key `now`. An earlier retirement stands, by each clock.
    pub fn retire(&mut self, now: Stamp) {
        let before = self.retired.unwrap_or(now);
        let wall = before.wall.min(now.wall);
        let served = before.served.min(now.served);
        self.retired = Some(Stamp { wall, served });
    }

    /// Retires the key if a share was erased since it was made: `now`, or when it is old enough.
    pub fn follow_erasures(&mut self, last_erasure: Position, now: Stamp) {
        if last_erasure <= self.last_erasure || self.retired.is_some() {
            return;
        }
        let old_enough = Stamp {
            wall: self.made.wall.saturating_add(SHORTEST_OFFER),
            served: self.made.served.saturating_add(SHORTEST_OFFER),
        };
        self.retired = Some(if self.is_young(now) { old_enough } else { now });
    }

    /// Whether the card that offers the key may stay.
    pub fn may_be_offered(&self, now: Stamp) -> bool {
        self.retired.is_none() || self.is_young(now)
    }

    /// Whether the key is to be erased.
    pub fn is_over(&self, now: Stamp) -> bool {
        self.retired.is_some_and(|retired| now.is_apart_from(retired, GRACE))
    }

    /// Does what [`Self::is_over`] does by the wall clock alone, for whoever knows no served time.
    pub fn is_over_at(&self, wall: u64) -> bool {
        self.retired.is_some_and(|retired| self.is_over(Stamp { wall, ..retired }))
    }

    fn is_young(&self, now: Stamp) -> bool {
        !now.is_apart_from(self.made, SHORTEST_OFFER)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: u64 = 1_790_000_000;
    const HOUR: u64 = 3600;
    const EARLIER_ERASURE: Position = Position(5);
    const LATER_ERASURE: Position = Position(6);

    fn after(seconds: u64) -> Stamp {
        Stamp { wall: START + seconds, served: seconds }
    }

    fn new_key() -> KeyLife {
        KeyLife::new(after(0), EARLIER_ERASURE)
    }

    #[test]
    fn a_key_stays_until_a_share_is_erased_after_it_was_made() {
        let mut life = new_key();
        life.follow_erasures(EARLIER_ERASURE, after(40 * DAY));
        assert!(life.may_be_offered(after(40 * DAY)) && !life.is_over(after(40 * DAY)));

        life.follow_erasures(LATER_ERASURE, after(40 * DAY));
        assert!(!life.may_be_offered(after(40 * DAY)));
        assert!(!life.is_over(after(41 * DAY - 1)) && life.is_over(after(41 * DAY)));
    }

    #[test]
    fn a_young_key_is_offered_for_its_hour_and_gone_25_hours_after_the_first_erasure() {
        let mut life = new_key();
        life.follow_erasures(LATER_ERASURE, after(0));
        assert!(life.may_be_offered(after(HOUR - 1)) && !life.may_be_offered(after(HOUR)));

        life.follow_erasures(Position(7), after(9 * HOUR));
        life.retire(after(9 * HOUR));
        assert!(!life.is_over(after(25 * HOUR - 1)) && life.is_over(after(25 * HOUR)));
    }

    #[test]
    fn a_new_card_brings_forward_a_retirement_that_was_still_to_come() {
        let mut life = new_key();
        life.follow_erasures(LATER_ERASURE, after(0));
        life.retire(after(60));
        assert!(!life.is_over(after(DAY + 59)) && life.is_over(after(DAY + 60)));
    }

    #[test]
    fn no_wrong_clock_keeps_a_retired_key() {
        let mut life = new_key();
        life.retire(after(0));
        let stood_still = Stamp { wall: START, served: DAY };
        let after_an_outage = Stamp { wall: START + DAY, served: 0 };
        let was_a_year_ahead = Stamp { wall: START - 365 * DAY, served: 0 };
        for now in [stood_still, after_an_outage, was_a_year_ahead] {
            assert!(life.is_over(now), "{now:?}");
        }
        assert!(!life.is_over_at(START + DAY - 1) && life.is_over_at(START + DAY));
    }
}
