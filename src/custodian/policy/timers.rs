//! What happens to a path with no request: erasures and reminders.

use super::case::Case;
use super::change::Change;
use super::clock::Clock;
use super::served_time::{later, seconds_until};
use super::spent::NONCE_MARGIN;
use super::state::PathState;
use crate::protocol::Condition;
use crate::protocol::condition::DAY;
use crate::protocol::entry::Cause;

/// A warning to the owner that a period is running out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reminder {
    /// The period that is running out.
    pub period: Period,
    /// How many served seconds of it are left.
    pub seconds_left: u64,
}

/// A period at whose end a path is nearer to opening.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Period {
    /// A claim's wait, at whose end the claim is granted.
    Wait,
    /// The owner's silence, at whose end a claim can open.
    Silence,
}

/// When a reminder is to be sent, in served time.
struct ScheduledReminder {
    due_ms: u64,
    period: Period,
    period_ends_ms: u64,
}

/// The erasure whose time has come: by `expires`, or as an operator scheduled it.
pub fn erasure_due(case: &Case<'_>) -> Option<Change> {
    if case.state.revoked.is_some() {
        return None;
    }
    if let Some(expires) = case.condition.expires
        && let Some(erasable) = case.at.clock.erasable_expiries()
        && erasable.contains(&expires)
    {
        return Some(Change::revocation(Cause::Expiry, case, &[]));
    }
    let scheduled = case.state.erasure.as_ref()?;
    if case.at.served_ms < scheduled.at_ms {
        return None;
    }
    let mut change = Change::revocation(Cause::Operator, case, &[]);
    change.entry.operator = Some(scheduled.operator.clone());
    change.entry.reason = Some(scheduled.reason.clone());
    Some(change)
}

/// The reminder whose time has come, which `state` then counts as sent. Of several that are due,
/// only the last is sent.
pub fn take_reminder(
    condition: &Condition,
    state: &mut PathState,
    served_ms: u64,
) -> Option<Reminder> {
    let unsent = unsent_reminders(condition, state);
    let due = unsent.filter(|reminder| reminder.due_ms <= served_ms);
    let last = due.max_by_key(|reminder| reminder.due_ms)?;
    state.reminded_ms = served_ms;
    let seconds_left = seconds_until(last.period_ends_ms, served_ms);
    Some(Reminder { period: last.period, seconds_left })
}

/// The served time at which this path next needs a look. It is never 0, which the ledger stores
/// for a path that needs none.
pub fn next_due_ms(condition: &Condition, state: &PathState) -> Option<u64> {
    let reminders = unsent_reminders(condition, state).map(|reminder| reminder.due_ms);
    let erasure = state.erasure.as_ref().map(|erasure| erasure.at_ms);
    let first = reminders.chain(erasure).min()?;
    Some(first.max(1))
}

/// The nonce table may forget the transcripts that lapsed before this time.
pub fn nonce_cutoff(clock: &Clock) -> u64 {
    clock.settled_now().saturating_sub(NONCE_MARGIN)
}

fn unsent_reminders(
    condition: &Condition,
    state: &PathState,
) -> impl Iterator<Item = ScheduledReminder> + use<> {
    let wait = state.claim.map(|claim| schedule(Period::Wait, condition.wait, claim.ready_ms));
    let silence = condition.silence.map(|silence| {
        let ends_ms = later(state.alive_ms, silence);
        schedule(Period::Silence, silence, ends_ms)
    });
    let is_live = state.revoked.is_none();
    let reminded_ms = state.reminded_ms;
    let all = wait.into_iter().chain(silence).flatten();
    all.filter(move |reminder| is_live && reminder.due_ms > reminded_ms)
}

/// A period of `length` seconds has a reminder halfway. It has one a week and one a day before its
/// end too, where those fall in its second half.
fn schedule(
    period: Period,
    length: u64,
    period_ends_ms: u64,
) -> impl Iterator<Item = ScheduledReminder> {
    let half = length / 2;
    let leads = [half, 7 * DAY, DAY].into_iter().filter(move |lead| (1..=half).contains(lead));
    leads.map(move |lead| {
        let due_ms = period_ends_ms.saturating_sub(lead * 1000);
        ScheduledReminder { due_ms, period, period_ends_ms }
    })
}
