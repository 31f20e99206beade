//! Why a try at a notice failed, and when the next is due.

use std::time::Duration;

/// How long one try at any notice may take.
pub const DEADLINE: Duration = Duration::from_secs(20);
/// The pause between two tries at a notice doubles, up to this.
pub const MAX_PAUSE_SECS: u64 = 3600;
/// About thirty days of tries, at a pause of three quarters of an hour on average.
const MAX_ATTEMPTS: u64 = 970;

/// A try that failed.
#[derive(Debug, PartialEq)]
pub struct Failure {
    /// What went wrong, for the firm's log and its operators. It holds no address and no URL.
    pub problem: String,
    /// What the receiver's answer means for the next try.
    pub retry: Retry,
}

/// Whether a notice is worth another try.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Retry {
    /// After the usual pause.
    Later,
    /// After the usual pause, and no sooner than in so many seconds.
    After(u64),
    /// The same notice would only be refused again.
    Never,
}

impl Failure {
    /// A failure that may pass, or that the firm can mend.
    pub fn passing(problem: impl ToString) -> Self {
        Self { problem: problem.to_string(), retry: Retry::Later }
    }

    /// A failure that no further try at this notice can get round.
    pub fn permanent(problem: impl ToString) -> Self {
        Self { problem: problem.to_string(), retry: Retry::Never }
    }

    /// Seconds until the next try, after so many `attempts`. `None` if there is to be none.
    ///
    /// `random` takes up to half off the pause. Without that, all the notices that failed in one
    /// outage would come back in the same second, time after time.
    pub fn pause(&self, attempts: u64, random: u64) -> Option<u64> {
        let longest = (1 << attempts.min(12)).min(MAX_PAUSE_SECS);
        let pause = longest - random % (longest / 2 + 1);
        match self.retry {
            _ if attempts >= MAX_ATTEMPTS => None,
            Retry::Later => Some(pause),
            Retry::After(seconds) => Some(pause.max(seconds.min(MAX_PAUSE_SECS))),
            Retry::Never => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::protocol::condition::DAY;

    #[test]
    fn a_pause_is_anywhere_in_the_upper_half_of_one_that_doubles_up_to_an_hour() {
        for (attempts, longest) in [(1, 2), (2, 4), (5, 32), (11, 2048), (12, 3600), (900, 3600)] {
            let pause = |random| Failure::passing("").pause(attempts, random).unwrap();
            let pauses: BTreeSet<_> = (0..4000).map(pause).collect();
            assert_eq!(pauses, (longest / 2..=longest).collect());
        }
    }

    #[test]
    fn a_notice_is_given_up_on_after_about_thirty_days() {
        let pause = |attempts: u64| Failure::passing("").pause(attempts, attempts * 7919);
        let total: u64 = (1..).map_while(pause).sum();
        assert!((29 * DAY..31 * DAY).contains(&total), "{total}");
    }

    #[test]
    fn a_receiver_can_ask_for_a_longer_pause_of_up_to_an_hour() {
        let pause =
            |seconds| Failure { problem: "".into(), retry: Retry::After(seconds) }.pause(3, 0);
        assert_eq!([0, 100, u64::MAX].map(pause), [Some(8), Some(100), Some(3600)]);
    }
}
