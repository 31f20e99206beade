//! The custodian's two clocks, as its entries show them.

use crate::protocol::entry::{Entry, Event};

/// How far served time may outrun a trusted wall clock, beyond a thousandth of the time that
/// passes. An honest clock is set back by up to a minute at a time without coming into doubt.
pub const ALLOWED_LEAD_MS: u64 = 600_000;

/// The wall clock and the served time, as of the last entry that was read. Wall times are in Unix
/// seconds.
#[derive(Default)]
pub struct LogClock {
    /// The served time of the last entry.
    pub served_ms: u64,
    /// The wall time of the last entry.
    time: Option<u64>,
    /// Whether the custodian distrusts its wall clock, or a lost entry may have said so.
    pub in_doubt: bool,
    /// How many doubts have come to an end, by a confirmation or a restore.
    pub doubts_ended: u64,
    /// The time of the last entry whose clock was not in doubt.
    pub last_trusted: u64,
    /// The highest time of any such entry. It is above `last_trusted` if the clock was set back.
    pub latest_trusted: u64,
    /// The lowest value that `last_trusted` had when any doubt began.
    pub earliest_before_doubt: Option<u64>,
    /// The latest time of any entry.
    pub latest_seen: u64,
    /// How far served time has outrun the wall clock while that was trusted.
    pub lead_ms: u64,
    /// How far served time has outrun the wall clock during doubts, all added up.
    pub lead_in_doubt_ms: u64,
}

impl LogClock {
    /// Moves both clocks on to the next entry.
    pub fn follow(&mut self, entry: &Entry) {
        let event = entry.event();
        let served_ms = entry.served_ms.unwrap_or(self.served_ms);
        let step_ms = served_ms.saturating_sub(self.served_ms);
        let before = self.time.unwrap_or(entry.time);
        // The most served milliseconds that fit into so many seconds: a thousandth over.
        let allowance = |seconds: u64| seconds.saturating_mul(1001);
        if event == Some(Event::ClockDoubted) {
            self.begin_doubt();
        }
        // A restore closes every claim and starts every silence again, so its jump shortens
        // nothing.
        if self.time.is_none() || event == Some(Event::Restored) {
            self.lead_ms = 0;
        } else if self.in_doubt {
            let lead = step_ms.saturating_sub(allowance(entry.time.saturating_sub(before)));
            self.lead_in_doubt_ms = self.lead_in_doubt_ms.saturating_add(lead);
            self.lead_ms = 0;
        } else {
            let owed = self.lead_ms.saturating_add(step_ms).saturating_add(allowance(before));
            self.lead_ms = owed.saturating_sub(allowance(entry.time));
        }
        self.served_ms = served_ms;
        self.time = Some(entry.time);
        self.latest_seen = self.latest_seen.max(entry.time);

        if self.in_doubt && matches!(event, Some(Event::Restored | Event::ClockConfirmed)) {
            self.in_doubt = false;
            self.doubts_ended += 1;
        }
        // Only the entry after a restore says whether that restore's clock was in doubt.
        if !self.in_doubt && event != Some(Event::Restored) {
            self.last_trusted = entry.time;
            self.latest_trusted = self.latest_trusted.max(entry.time);
        }
    }

    /// Begins a doubt. An entry that is lost may have done that too.
    pub fn begin_doubt(&mut self) {
        self.in_doubt = true;
        let earliest = self.earliest_before_doubt.get_or_insert(self.last_trusted);
        *earliest = self.last_trusted.min(*earliest);
    }

    /// The last entry's time or, if the clock has gone back since it was trusted, that time.
    pub fn latest(&self) -> u64 {
        let time = self.time.unwrap_or(0);
        if self.in_doubt { time.max(self.last_trusted) } else { time }
    }
}
