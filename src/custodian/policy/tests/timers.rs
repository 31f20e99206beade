//! What time alone brings about: expiry and reminders.

use super::test_path::{Party, START, TestPath};
use crate::custodian::policy::{Period, erasure_due, next_due_ms, take_reminder};
use crate::protocol::condition::DAY;
use crate::protocol::entry::Cause;

#[test]
fn a_path_is_erased_when_it_expires_by_a_clock_that_is_trusted() {
    let table = [
        // Served seconds, a jump of the wall clock, and the erasure that is then due.
        (999, 0, None),
        (1000, 0, Some(Cause::Expiry)),
        (0, 1000, None),
        (1000, 1000, None),
    ];
    for (served, jump, cause) in table {
        let mut path = TestPath::with(|condition| condition.expires = Some(START + 1000));
        path.serve(served);
        path.jump(jump);
        let erasure = erasure_due(&path.case());
        assert_eq!(erasure.and_then(|it| it.entry.cause), cause, "{served} s, and {jump} s more");
    }
}

#[test]
fn an_owner_is_reminded_halfway_and_a_week_and_a_day_before_the_end() {
    let table: [(u64, &[u64]); 4] = [
        // The wait, and how much of it is left at each reminder.
        (30 * DAY, &[15 * DAY, 7 * DAY, DAY]),
        (10 * DAY, &[5 * DAY, DAY]),
        (DAY, &[DAY / 2]),
        (1, &[]),
    ];
    for (wait, expected) in table {
        let mut path = TestPath::with(|condition| condition.wait = wait);
        path.claim_with(&[Party::Verifier]);
        let mut left = Vec::new();
        while let Some(due_ms) = next_due_ms(&path.condition, &path.state) {
            assert_eq!(take_reminder(&path.condition, &mut path.state, due_ms - 1), None);
            let reminder = take_reminder(&path.condition, &mut path.state, due_ms).unwrap();
            assert_eq!(reminder.period, Period::Wait);
            left.push(reminder.seconds_left);
        }
        assert_eq!(left, expected);
    }
}
