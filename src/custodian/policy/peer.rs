//! What a custodian keeps of its peers, and what it makes of that which they have kept of it.
//!
//! Each comparison of two checkpoints assumes that the kept one was read first. A sound log can
//! then only have grown.

use std::cmp::Ordering;

use super::position::Position;
use super::winding_down::WindingDown;
use crate::protocol::card::Card;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::json::NUMBER_LIMIT;

/// No card is dated after one that is later than this. It would leave no dates for those to come.
const LAST_OUTDATED: u64 = NUMBER_LIMIT - (1 << 32);
/// A peer that is behind for so long, and comes no further, has stopped following the log.
const LONGEST_STALL_MS: u64 = 60_000;

/// Whether a peer keeps up with this custodian's log. One that cannot reach the custodian goes on
/// showing its last checkpoint, and would tell of no rollback to a later point.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Following {
    /// The checkpoint at which it is behind, and when it first was, by the monotonic clock.
    behind: Option<(Checkpoint, u64)>,
    /// Whether it has been there for too long.
    pub has_stalled: bool,
}

/// How a log's current checkpoint stands to one that was kept of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Succession {
    /// Nothing was logged since.
    Same,
    /// A restore has begun a later generation, which need extend nothing.
    Restored,
    /// It is longer. Only the log's hashes can tell whether it came by way of the kept one.
    Longer,
    /// It is of an earlier generation, or shorter, or as long and another.
    Contradicts,
}

/// How a card that a peer has kept of this custodian stands to the one that it hands out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OwnCard {
    /// Clients that have seen the peer's will take ours.
    IsNewest,
    /// The peer's is later and says the same, so ours need only be signed again with this date.
    NeedsDate(u64),
    /// The peer's would stand in the way of ours, and says something else. It may be right, as
    /// when the firm has moved, so only an operator may outdate it.
    IsDisputed,
}

impl Following {
    /// Takes in that the peer has `shown` this checkpoint, while the log is at `own`.
    pub fn observe(&mut self, shown: Checkpoint, own: Checkpoint, now_ms: u64) {
        let unchanged = self.behind.filter(|(before, _)| *before == shown);
        let since_ms = unchanged.map_or(now_ms, |(_, since_ms)| since_ms);
        self.behind = (shown != own).then_some((shown, since_ms));
        self.has_stalled = shown != own && now_ms >= since_ms + LONGEST_STALL_MS;
    }
}

/// Compares the `current` checkpoint of a log with one that was `kept` before.
pub fn succession(kept: Checkpoint, current: Checkpoint) -> Succession {
    match (current.generation.cmp(&kept.generation), current.size.cmp(&kept.size)) {
        (Ordering::Greater, _) => Succession::Restored,
        (Ordering::Equal, Ordering::Greater) => Succession::Longer,
        _ if current == kept => Succession::Same,
        _ => Succession::Contradicts,
    }
}

/// Orders checkpoints by how far the log had come. Unlike a [`Position`], it holds any numbers
/// that a thief of the identity key may sign.
pub fn reach(checkpoint: &Checkpoint) -> (u64, u64) {
    (checkpoint.generation, checkpoint.size)
}

/// Whether a real log could have come to `checkpoint`, and could go on above it.
pub fn is_attainable(checkpoint: Checkpoint) -> bool {
    checkpoint.generation < Position::MAX_GENERATION
        && Position::new(0, checkpoint.size).index() == checkpoint.size
}

/// Whether `offered` takes the place of the `kept` card of the same identity. A thief of the key
/// can sign any date, so a disowned card outranks every card that is not.
pub fn replaces_card(kept: &Card, offered: &Card) -> bool {
    (offered.disowned, offered.issued) > (kept.disowned, kept.issued)
}

/// The earliest date of a card that outdates `card`, if one can.
pub fn date_after(card: &Card) -> Option<u64> {
    (card.issued <= LAST_OUTDATED).then(|| card.issued + 1)
}

/// Compares this custodian's `own` card with one of its cards that a peer has `kept`.
pub fn judge_own_card(own: &Card, kept: &Card) -> OwnCard {
    let says_the_same = own.url == kept.url
        && own.pins == kept.pins
        && WindingDown::of(own) == WindingDown::of(kept);
    if replaces_card(kept, own) || (says_the_same && own.issued == kept.issued) {
        return OwnCard::IsNewest;
    }
    date_after(kept).filter(|_| says_the_same).map_or(OwnCard::IsDisputed, OwnCard::NeedsDate)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::{Hex, SigningKey};

    fn checkpoint(generation: u64, size: u64, root: u8) -> Checkpoint {
        Checkpoint { generation, size, root: Hex([root; 32]) }
    }

    fn card(issued: u64) -> Card {
        Card {
            name: "a".into(),
            url: "https://a.example".into(),
            identity: SigningKey::from_seed(&[1; 32]).public(),
            pins: Vec::new(),
            issued,
            valid_until: 0,
            enrolment_key: None,
            features: Vec::new(),
            closes: None,
            disowned: false,
        }
    }

    fn disowned(issued: u64) -> Card {
        Card { disowned: true, ..card(issued) }
    }

    #[test]
    fn only_a_longer_log_or_a_later_generation_can_follow_a_checkpoint() {
        let cases = [
            (checkpoint(2, 5, 1), Succession::Same),
            (checkpoint(2, 6, 2), Succession::Longer),
            (checkpoint(3, 1, 2), Succession::Restored),
            (checkpoint(2, 5, 2), Succession::Contradicts),
            (checkpoint(2, 4, 1), Succession::Contradicts),
            (checkpoint(1, 9, 1), Succession::Contradicts),
        ];
        for (current, expected) in cases {
            assert_eq!(succession(checkpoint(2, 5, 1), current), expected, "{current:?}");
        }
    }

    #[test]
    fn a_peer_has_stalled_only_if_it_is_behind_and_comes_no_further() {
        let mut following = Following::default();
        for (seconds, shown, own, has_stalled) in [
            (0, 5, 5, false),
            (900, 5, 5, false),
            (910, 5, 6, false),
            (970, 6, 7, false),
            (1029, 6, 8, false),
            (1030, 6, 8, true),
            (1040, 8, 9, false),
        ] {
            following.observe(checkpoint(1, shown, 0), checkpoint(1, own, 0), seconds * 1000);
            assert_eq!(following.has_stalled, has_stalled, "after {seconds} s");
        }
    }

    #[test]
    fn a_disowned_card_of_any_date_is_given_up_only_for_a_later_disowned_one() {
        assert!(replaces_card(&card(5), &card(6)) && !replaces_card(&card(5), &card(5)));
        assert!(replaces_card(&card(5), &disowned(1)));
        assert!(!replaces_card(&disowned(1), &card(9)));
        assert!(replaces_card(&disowned(1), &disowned(2)));
    }

    #[test]
    fn a_daemon_outdates_unasked_only_a_card_that_says_what_its_own_does() {
        let moved = |issued| Card { url: "https://b.example".into(), ..card(issued) };
        assert_eq!(judge_own_card(&card(5), &moved(4)), OwnCard::IsNewest);
        assert_eq!(judge_own_card(&card(5), &card(5)), OwnCard::IsNewest);
        assert_eq!(judge_own_card(&card(5), &card(8)), OwnCard::NeedsDate(9));
        for kept in [moved(5), moved(8), disowned(1), card(NUMBER_LIMIT - 1)] {
            assert_eq!(judge_own_card(&card(5), &kept), OwnCard::IsDisputed, "{kept:?}");
        }
    }

    #[test]
    fn numbers_that_no_log_reaches_are_told_apart() {
        assert!(is_attainable(checkpoint(7, 1 << 39, 0)));
        assert!(!is_attainable(checkpoint(7, 1 << 40, 0)));
        assert!(!is_attainable(checkpoint(u64::MAX, 1, 0)));
    }
}
