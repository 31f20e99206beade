//! How much log one signer may write about one path in a day.
//!
//! The budget is for the pair. Were it the path's alone, a guardian could spend the heir's; were it
//! the signer's alone, one busy path could shut a supervisor's others.

use super::change::Change;
use super::state::{LogUsage, PathState};
use crate::protocol::condition::DAY;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Condition, PublicKey, json};
use crate::system::human;

/// No entry is larger, in bytes. It is also the least budget, so that any one entry fits.
pub const LARGEST_ENTRY: u64 = 64 * 1024;
/// The most bytes that an entry gains when it is logged: its index, its times and its path.
const ADDED_WHEN_LOGGED: u64 = 200;
/// Seconds for which a path logs no second refusal with the same code.
const REFUSAL_INTERVAL: u64 = 60;
/// The place under which a path's notes are counted. No condition has so many keys.
const PLACE_OF_NOTES: usize = 9999;

/// One signer's daily budget on one path.
#[derive(Clone, Copy, Debug)]
pub struct Account {
    /// The signer's first place among the condition's keys.
    place: usize,
    bytes_a_day: u64,
}

impl Account {
    /// The account of `signer`. It is `None` if the condition does not name that key.
    pub fn of(signer: &PublicKey, condition: &Condition, bytes_a_day: u64) -> Option<Self> {
        let place = [&condition.owner, &condition.recipient]
            .into_iter()
            .chain(&condition.verifiers)
            .chain(&condition.guardians)
            .chain(&condition.supervisors)
            .position(|key| key == signer)?;
        Some(Self { place, bytes_a_day })
    }

    /// The account of a path's `forward` requests. It is apart from the recipient's own, whose key
    /// signs them, so that no number of notes can hold up a claim.
    pub fn of_notes(bytes_a_day: u64) -> Self {
        Self { place: PLACE_OF_NOTES, bytes_a_day }
    }

    /// Refuses a change whose entry does not fit, unless it protects the path further.
    pub fn admit(self, before: &PathState, change: &Change, now: u64) -> Result<(), Refusal> {
        if self.can_afford(before, &change.entry, now) || protects_further(before, change) {
            return Ok(());
        }
        let next_day = before.log_usage.since + DAY;
        let renewal = human::time_left(next_day.saturating_sub(now));
        Err(Code::RateLimited.because(format!(
            "this key has used up a day's room in the log for this path; try again in {renewal}. \
             A veto, check-in, suspension or revocation still passes whenever it changes something"
        )))
    }

    /// Counts `size` bytes that were logged, or stored as a note.
    pub fn charge(self, state: &mut PathState, size: u64, now: u64) {
        let usage = &mut state.log_usage;
        if !is_same_day(usage, now) {
            usage.since = now;
            usage.bytes.clear();
        }
        *usage.bytes.entry(self.place).or_default() += size;
    }

    fn can_afford(self, state: &PathState, entry: &Entry, now: u64) -> bool {
        let usage = &state.log_usage;
        let used = match usage.bytes.get(&self.place) {
            Some(used) if is_same_day(usage, now) => *used,
            _ => 0,
        };
        let left = self.bytes_a_day.saturating_sub(used);
        // Nearly every request has plenty, and is spared the measuring.
        left >= LARGEST_ENTRY || json::line(entry).len() as u64 + ADDED_WHEN_LOGGED <= left
    }
}

/// The entry to log for the refusal of a verified request, noted in `state`. There is one a minute
/// at most for each code, and none that `payer` cannot afford.
pub fn entry_for_refusal(
    state: &mut PathState,
    code: Code,
    payer: Option<Account>,
    now: u64,
) -> Option<Entry> {
    let entry = Entry { code: Some(code.to_string()), ..Entry::new(Event::Refused) };
    if payer.is_some_and(|payer| !payer.can_afford(state, &entry, now)) {
        return None;
    }
    state.refusals.retain(|_, logged| now.abs_diff(*logged) < REFUSAL_INTERVAL);
    if state.refusals.contains_key(&code) {
        return None;
    }
    state.refusals.insert(code, now);
    Some(entry)
}

/// A clock that was set back by over a day begins a new day too.
fn is_same_day(usage: &LogUsage, now: u64) -> bool {
    now.abs_diff(usage.since) < DAY
}

/// Whether a change leaves the path safer than it was. A veto in a later second than the last one
/// does, because it voids attestations that the custodian has never seen.
fn protects_further(before: &PathState, change: &Change) -> bool {
    match change.entry.event() {
        Some(Event::Revoked) => return true,
        Some(Event::Vetoed | Event::CheckedIn | Event::Suspended) => {}
        _ => return false,
    }
    let after = &change.state;
    let closes_a_claim = after.claim != before.claim;
    let voids_more = after.vetoed_at != before.vetoed_at
        || after.suspended_at != before.suspended_at
        || after.early_arrivals.len() > before.early_arrivals.len();
    let suspends = after.suspensions != before.suspensions;
    let restarts_the_silence = after.alive_ms >= before.alive_ms + 1000;
    let renews_a_veto = before.vetoes_used & !after.vetoes_used != 0;
    closes_a_claim || voids_more || suspends || restarts_the_silence || renews_a_veto
}
