//! What operators can do: to a path, and to the clock.

use super::test_path::Effect::{Logged, Refused};
use super::test_path::{Party, START, TestPath};
use crate::custodian::policy::OperatorAct::{self, Resume, Suspend};
use crate::custodian::policy::{confirm_clock, erasure_due};
use crate::protocol::Action;
use crate::protocol::condition::DAY;
use crate::protocol::entry::Event;
use crate::protocol::message::State::{Active, Dormant, Pending, Revoked, Suspended};
use crate::protocol::refusal::Code;

const REVOKE: OperatorAct = OperatorAct::Revoke { delay: DAY };

#[test]
fn an_operator_can_stop_a_path_and_can_undo_only_that() {
    let conflict = Refused(Code::Conflict);
    let table: [(_, &[OperatorAct], _, _); 10] = [
        // From, the operators' acts, the effect of the last, to.
        (Pending, &[Suspend], Logged(Event::Suspended), Suspended),
        (Active, &[Suspend, Resume], Logged(Event::Resumed), Dormant),
        (Dormant, &[Resume], conflict, Dormant),
        (Suspended, &[Resume], conflict, Suspended),
        (Suspended, &[Suspend, Resume], Logged(Event::Resumed), Suspended),
        (Active, &[REVOKE], Logged(Event::RevocationScheduled), Suspended),
        (Dormant, &[REVOKE, REVOKE], conflict, Suspended),
        (Dormant, &[REVOKE, Resume], Logged(Event::Resumed), Dormant),
        (Revoked, &[Suspend], Refused(Code::Revoked), Revoked),
        (Revoked, &[Resume], Refused(Code::Revoked), Revoked),
    ];
    for (from, acts, effect, to) in table {
        let mut path = TestPath::in_state(from);
        let effects: Vec<_> = acts.iter().map(|act| path.operate(*act)).collect();
        assert_eq!(effects.last(), Some(&effect), "{acts:?} when {from}");
        assert_eq!(path.standing(), to, "after {acts:?} when {from}");
    }
}

#[test]
fn a_supervisor_cannot_lift_the_operators_suspension() {
    let mut path = TestPath::new();
    path.operate(Suspend);
    path.act(Party::Supervisor, Action::Resume);
    assert_eq!(path.standing(), Suspended);
}

#[test]
fn an_operators_revocation_erases_after_its_delay_unless_it_is_taken_back() {
    let mut path = TestPath::new();
    path.operate(REVOKE);
    path.serve(DAY - 1);
    assert!(erasure_due(&path.case()).is_none());
    path.serve(1);
    let erasure = erasure_due(&path.case()).unwrap();
    assert_eq!(erasure.entry.operator.as_deref(), Some("alice"));

    path.operate(Resume);
    assert!(erasure_due(&path.case()).is_none());
}

#[test]
fn a_clock_is_confirmed_only_by_an_operator_whose_own_agrees_within_a_minute() {
    let mut path = TestPath::new();
    path.jump(5000);
    let now = path.at.now;
    for (time, passes) in [(now - 61, false), (now - 60, true), (now + 60, true), (now + 61, false)]
    {
        let confirmed = confirm_clock(&path.at, time, DAY);
        assert_eq!(confirmed.is_ok_and(|it| !it.clock.is_in_doubt()), passes, "{time}");
    }
}

#[test]
fn confirming_a_clock_that_was_set_back_undoes_no_veto() {
    let mut path = TestPath::new();
    path.at.pruned_until = START;
    path.jump(-5000);
    let confirmation = confirm_clock(&path.at, path.at.now, DAY).unwrap();
    assert_eq!(confirmation.confirmed, Some((path.at.position, START)));
    assert_eq!(confirmation.pruned_until, START - 5000);
}
