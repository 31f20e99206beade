//! When shares will be erased, as operators are told ahead. `timers` decides when one is due.

use super::{Clock, Moment, PathState};
use crate::protocol::Condition;

/// Served seconds until a path's share is erased, if that is under way. The cause is an operator's
/// revocation, or an expiry that waits for the probation of a confirmed clock to end.
pub fn erased_in(condition: &Condition, state: &PathState, at: &Moment) -> Option<u64> {
    let by_operator = state.erased_in(at.served_ms);
    let has_expired = condition.expires.is_some_and(|expires| at.now >= expires);
    let awaits_erasure = has_expired && state.revoked.is_none() && !at.clock.is_in_doubt();
    let by_expiry = at.clock.probation_left().filter(|_| awaits_erasure);
    by_operator.into_iter().chain(by_expiry).min()
}

/// Served seconds until the paths that have expired by `clock` are erased. While it is in doubt,
/// they count from its confirmation, which is followed by a probation of `revocation_delay`.
pub fn expired_paths_erased_in(clock: &Clock, revocation_delay: u64) -> u64 {
    if clock.is_in_doubt() { revocation_delay } else { clock.probation_left().unwrap_or(0) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_expiry_by_a_doubted_clock_waits_as_long_as_a_revocation() {
        let doubted = Clock::in_doubt(1000, 0);
        let mut confirmed = doubted;
        confirmed.confirm(60);
        for (clock, expected) in [(Clock::new(1000, 0), 0), (doubted, 90), (confirmed, 60)] {
            assert_eq!(expired_paths_erased_in(&clock, 90), expected, "{clock:?}");
        }
    }
}
