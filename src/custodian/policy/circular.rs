//! The circular that tells owners of a closing or a disowned identity: when, and who is next.
//!
//! Owners are told in rounds. A round goes through the paths in the order of their ids, and the
//! ledger's head keeps its place. That is written with the e-mail, so no crash and no second daemon
//! can repeat a path or skip one.

use serde::{Deserialize, Serialize};

use super::clock::Clock;
use super::winding_down::WindingDown;
use crate::protocol::PathId;
use crate::protocol::card::Card;
use crate::protocol::condition::DAY;

/// Owners are reminded so many days before the firm closes.
const DAYS_BEFORE_CLOSING: [u64; 5] = [90, 30, 7, 1, 0];
/// Seconds between two reminders that the identity is disowned, which has no date to go by.
const DISOWNED_INTERVAL: u64 = 30 * DAY;

/// What owners were last told, or are being told. The default is that of a firm with no news.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Circular {
    /// What the card said. If that is nothing, a round tells that a closing date is withdrawn.
    pub news: WindingDown,
    /// When that card was issued. Another daemon may still hold an older one for a moment.
    card_issued: u64,
    /// When the last round began.
    began: u64,
    /// How far that round has come, or `None` once it is over.
    pub round: Option<Round>,
}

/// A round that is under way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Round {
    /// The last path that it has seen to, if any.
    pub after: Option<PathId>,
}

impl Circular {
    /// Begins a round if `card` has news, or a reminder is due. One that is under way starts over.
    pub fn follow(&mut self, card: &Card, clock: &Clock) {
        // By a time that is trusted, or a jump of the clock would use up every reminder at once.
        let now = clock.trusted_now();
        if self.began > now + DAY && !clock.is_in_doubt() {
            // It began by a clock that was ahead, and the reminders are still to come.
            self.began = now;
        }
        let news = WindingDown::of(card);
        let is_news = news != self.news;
        if card.issued >= self.card_issued && (is_news || self.is_reminder_due(now)) {
            let card_issued = if is_news { card.issued } else { self.card_issued };
            *self = Self { news, card_issued, began: now, round: Some(Round::default()) };
        }
    }

    /// Whether a new address for this path must be told now, since no round is coming to it.
    pub fn is_owed_to_new_address(&self, path_id: PathId) -> bool {
        let has_passed = self.round.is_none_or(|round| Some(path_id) <= round.after);
        self.news != WindingDown::default() && has_passed
    }

    /// A restore drops the e-mail that was not sent, so a firm that winds down tells everyone anew.
    pub fn after_restore(self) -> Self {
        let tells_again = self.news != WindingDown::default() || self.round.is_some();
        Self { card_issued: 0, round: tells_again.then(Round::default), ..self }
    }

    /// Whether nothing was ever sent, so that there is nothing to store.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    fn is_reminder_due(&self, now: u64) -> bool {
        let has_come = |time: u64| self.began < time && time <= now;
        let day_nears = self.news.closes.is_some_and(|closes| {
            DAYS_BEFORE_CLOSING.iter().any(|days| has_come(closes.saturating_sub(days * DAY)))
        });
        day_nears || (self.news.disowned && has_come(self.began + DISOWNED_INTERVAL))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::SigningKey;

    fn card(issued: u64, closes_on_day: Option<u64>, disowned: bool) -> Card {
        Card {
            name: String::new(),
            url: String::new(),
            identity: SigningKey::from_seed(&[1; 32]).public(),
            pins: Vec::new(),
            issued,
            valid_until: issued,
            enrolment_key: None,
            features: Vec::new(),
            closes: closes_on_day.map(|day| day * DAY),
            disowned,
        }
    }

    /// Whether a round begins on this day. It is then finished.
    fn mails(circular: &mut Circular, card: &Card, day: u64) -> bool {
        circular.follow(card, &Clock::new(day * DAY, 0));
        circular.round.take().is_some()
    }

    #[test]
    fn owners_are_told_at_once_and_again_as_the_day_nears() {
        let table: [(Card, &[u64]); 4] = [
            (card(1, None, false), &[]),
            (card(1, Some(100), false), &[1, 10, 70, 93, 99, 100]),
            (card(1, Some(5), false), &[1, 4, 5]),
            (card(1, None, true), &[1, 31, 61, 91]),
        ];
        for (card, expected) in table {
            let mut circular = Circular::default();
            let days: Vec<_> = (1..120).filter(|day| mails(&mut circular, &card, *day)).collect();
            assert_eq!(days, expected, "{card:?}");
        }
    }

    #[test]
    fn a_daemon_that_still_holds_an_older_card_takes_no_news_back() {
        let mut circular = Circular::default();
        assert!(mails(&mut circular, &card(2, Some(100), false), 1));
        assert!(!mails(&mut circular, &card(1, None, false), 1));
        assert!(mails(&mut circular, &card(3, None, false), 1));
        assert!(!mails(&mut circular, &card(2, Some(100), false), 1));
    }

    #[test]
    fn reminders_that_a_fast_clock_used_up_come_again() {
        let mut circular = Circular::default();
        let card = card(1, Some(100), false);
        assert!(mails(&mut circular, &card, 5000));
        assert!(!mails(&mut circular, &card, 80));
        assert!(mails(&mut circular, &card, 93));
    }

    #[test]
    fn a_new_address_is_told_only_if_the_round_will_not_come_to_it() {
        let mut circular = Circular::default();
        let owed = |it: &Circular| [1, 2, 3].map(|n| it.is_owed_to_new_address(PathId([n; 32])));
        assert_eq!(owed(&circular), [false; 3]);
        circular.follow(&card(1, None, true), &Clock::new(DAY, 0));
        assert_eq!(owed(&circular), [false; 3]);
        circular.round = Some(Round { after: Some(PathId([2; 32])) });
        assert_eq!(owed(&circular), [true, true, false]);
        circular.round = None;
        assert_eq!(owed(&circular), [true; 3]);
    }
}
