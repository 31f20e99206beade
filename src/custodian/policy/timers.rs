//! What happens to a path with no request: erasures and reminders.

use super::state::{later, seconds_until};
use super::{Case, Change, PathState};
use crate::protocol::Condition;
use crate::protocol::condition::DAY;
use crate::protocol::entry::Cause;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reminder {
    /// A claim will be granted in this many served seconds.
    Wait(u64),
    /// The silence will have lasted in this many served seconds.
    Silence(u64),
}

/// The erasure whose time has come: by `expires`, or as an operator scheduled it.
pub fn erasure_due(case: &Case<'_>) -> Option<Change> {
    let Case { condition, state, at, .. } = *case;
    if state.revoked.is_some() {
        return None;
    }
    let erasable = at.clock.erasable_expiries();
    if erasable.zip(condition.expires).is_some_and(|(range, expires)| range.contains(&expires)) {
        return Some(Change::revocation(Cause::Expiry, case, &[]));
    }
    let scheduled = state.erasure.as_ref().filter(|erasure| at.served_ms >= erasure.at_ms)?;
    let mut change = Change::revocation(Cause::Operator, case, &[]);
    (change.entry.operator, change.entry.reason) =
        (Some(scheduled.operator.clone()), Some(scheduled.reason.clone()));
    Some(change)
}

/// The reminder whose time has come. The caller sets `reminded_ms`.
pub fn reminder_due(condition: &Condition, state: &PathState, served_ms: u64) -> Option<Reminder> {
    let due = reminders(condition, state).filter(|(at_ms, ..)| *at_ms <= served_ms);
    let (_, end_ms, kind) = due.max_by_key(|(at_ms, ..)| *at_ms)?;
    Some(kind(seconds_until(end_ms, served_ms)))
}

/// The served time at which this path next needs a look.
pub fn next_due_ms(condition: &Condition, state: &PathState) -> Option<u64> {
    let erasure = state.erasure.as_ref().map(|erasure| erasure.at_ms);
    reminders(condition, state)
        .map(|(at_ms, ..)| at_ms)
        .chain(erasure)
        .min()
        .map(|at_ms| at_ms.max(1))
}

/// Those not yet sent, with the end of their period: halfway, and a week and a day before the end.
fn reminders(
    condition: &Condition,
    state: &PathState,
) -> impl Iterator<Item = (u64, u64, fn(u64) -> Reminder)> {
    let wait = state
        .claim
        .map(|claim| (condition.wait, claim.ready_ms, Reminder::Wait as fn(u64) -> Reminder));
    let silence = condition.silence.map(|silence| {
        (silence, later(state.alive_ms, silence), Reminder::Silence as fn(u64) -> Reminder)
    });
    let periods = wait.into_iter().chain(silence).filter(|_| state.revoked.is_none());
    let all = periods.flat_map(|(length, end_ms, kind)| {
        let leads = [length / 2, 7 * DAY, DAY]
            .into_iter()
            .filter(move |lead| (1..=length / 2).contains(lead));
        leads.map(move |lead| (end_ms.saturating_sub(lead * 1000), end_ms, kind))
    });
    all.filter(|(at_ms, ..)| *at_ms > state.reminded_ms)
}
