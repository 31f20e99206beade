//! How much log one signer may write about one path in a day.
//!
//! The budget is for the pair. Were it the path's alone, a guardian could spend the heir's; were it
//! the signer's alone, one busy path could shut a supervisor's others.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Change, PathState};
use crate::protocol::condition::DAY;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Condition, PublicKey, json};
use crate::system::human;

/// No entry is larger, in bytes. It is also the least budget, so that any one entry fits.
pub const LARGEST_ENTRY: u64 = 64 * 1024;
/// The most bytes that an entry gains when it is logged: its index, its times and its path.
const STAMPS: u64 = 200;

/// The bytes that each signer has had logged on a path since its day began.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogUsage {
    since: u64,
    /// By the signer's first place among the condition's keys.
    bytes: BTreeMap<usize, u64>,
}

/// Who is charged for an entry, and how many bytes a day they have.
#[derive(Clone, Copy, Debug)]
pub struct Account {
    place: usize,
    budget: u64,
}

impl Account {
    /// `None` if the condition does not name the key.
    pub fn of(signer: &PublicKey, condition: &Condition, budget: u64) -> Option<Self> {
        let lists = [&condition.verifiers, &condition.guardians, &condition.supervisors];
        let mut keys =
            [&condition.owner, &condition.recipient].into_iter().chain(lists.into_iter().flatten());
        keys.position(|key| key == signer).map(|place| Self { place, budget })
    }

    /// Refuses a change whose entry does not fit, unless it protects the path further.
    pub fn admit(self, before: &PathState, change: &Change, now: u64) -> Result<(), Refusal> {
        if self.can_afford(before, &change.entry, now) || protects_further(before, change) {
            return Ok(());
        }
        let renewal = human::time_left((before.log_usage.since + DAY).saturating_sub(now));
        Err(Code::RateLimited.because(format!(
            "this key has used up a day's room in the log for this path; try again in {renewal}. \
             A veto, check-in, suspension or revocation still passes whenever it changes something"
        )))
    }

    /// Whether what is left of the day's budget has room for `entry`.
    pub fn can_afford(self, state: &PathState, entry: &Entry, now: u64) -> bool {
        let usage = &state.log_usage;
        let used = usage.bytes.get(&self.place).filter(|_| usage.is_current(now));
        let left = self.budget.saturating_sub(used.copied().unwrap_or(0));
        // Nearly every request has plenty, and is spared the measuring.
        left >= LARGEST_ENTRY || json::line(entry).len() as u64 + STAMPS <= left
    }

    /// Counts an entry of `size` bytes that was logged.
    pub fn charge(self, state: &mut PathState, size: u64, now: u64) {
        let usage = &mut state.log_usage;
        if !usage.is_current(now) {
            *usage = LogUsage { since: now, bytes: BTreeMap::new() };
        }
        *usage.bytes.entry(self.place).or_default() += size;
    }
}

impl LogUsage {
    /// A clock that was set back by over a day begins a new one too.
    fn is_current(&self, now: u64) -> bool {
        now.abs_diff(self.since) < DAY
    }
}

/// Whether a change leaves the path safer than it was. A veto in a later second than the last one
/// does, because it voids attestations that the custodian has never seen.
fn protects_further(before: &PathState, change: &Change) -> bool {
    let after = &change.state;
    match change.entry.event() {
        Some(Event::Revoked) => true,
        Some(Event::Vetoed | Event::CheckedIn | Event::Suspended) => {
            after.claim != before.claim
                || after.vetoed_at != before.vetoed_at
                || after.suspensions != before.suspensions
                || after.suspended_at != before.suspended_at
                || after.early_arrivals.len() > before.early_arrivals.len()
                || after.alive_ms >= before.alive_ms + 1000
                || before.vetoes_used & !after.vetoes_used != 0
        }
        _ => false,
    }
}
