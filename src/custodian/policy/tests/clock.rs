//! When the wall clock comes into doubt, and what may follow it meanwhile.

use crate::custodian::policy::{Clock, Tick};
use crate::protocol::condition::DAY;
use crate::system::clock::Reading;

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
