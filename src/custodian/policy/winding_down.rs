//! What a card says of the firm's end, and how that lasts from one card to the next.

use serde::{Deserialize, Serialize};

use crate::protocol::card::Card;

/// The two fields by which a card tells owners to move their paths. The default has neither.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct WindingDown {
    /// When the firm means to stop.
    pub closes: Option<u64>,
    /// Whether others may have the identity key.
    pub disowned: bool,
}

/// What an operator says of the closing date. To say nothing leaves the date as it is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Closing {
    /// The firm means to stop at this instant.
    At(u64),
    /// Any earlier date is withdrawn.
    Never,
}

impl WindingDown {
    /// What `card` says.
    pub fn of(card: &Card) -> Self {
        Self { closes: card.closes, disowned: card.disowned }
    }

    /// What several records say together, given the most trusted first. That one has the date. But
    /// a key that has leaked stays leaked, so any of them can disown it.
    pub fn merge(records: impl IntoIterator<Item = Self>) -> Self {
        let add = |first: Self, other: Self| first.changed(None, other.disowned);
        records.into_iter().reduce(add).unwrap_or_default()
    }

    /// What holds after an operator has given these settings.
    pub fn changed(self, closing: Option<Closing>, disowns: bool) -> Self {
        let closes = match closing {
            Some(Closing::At(instant)) => Some(instant),
            Some(Closing::Never) => None,
            None => self.closes,
        };
        Self { closes, disowned: self.disowned || disowns }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BOTH: WindingDown = WindingDown { closes: Some(7), disowned: true };

    #[test]
    fn a_date_can_be_changed_or_withdrawn_and_a_disowning_cannot() {
        assert_eq!(BOTH.changed(None, false), BOTH);
        assert_eq!(BOTH.changed(Some(Closing::At(9)), false).closes, Some(9));
        let withdrawn = BOTH.changed(Some(Closing::Never), false);
        assert_eq!(withdrawn, WindingDown { closes: None, disowned: true });
    }

    #[test]
    fn an_older_record_can_disown_and_cannot_bring_back_a_date() {
        let merged = WindingDown::merge([WindingDown::default(), BOTH]);
        assert_eq!(merged, WindingDown { closes: None, disowned: true });
        assert_eq!(WindingDown::merge([]), WindingDown::default());
    }
}
