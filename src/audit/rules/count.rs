//! Whether an entry tells the truth about how often the share has left.

use std::cmp::Ordering;

use super::record::PathRecord;
use crate::Result;
use crate::audit::objection::demand;
use crate::protocol::entry::{Entry, Event, Via};

/// Owners go by an entry's `releases`, so it must follow the log. It may jump over a restore or a
/// gap, and may be below the log's own count only where it says `uncertain`.
pub fn check_count(path: &mut PathRecord, entry: &Entry, event: Event) -> Result<()> {
    let released = u64::from(event == Event::Released);
    let expected = path.reported_releases + released;
    let is_new_row = matches!(event, Event::Enrolled | Event::Recovered)
        || (event == Event::Revoked && entry.via == Some(Via::Restore));
    let may_rise = path.is_restored || path.follows_gap || (is_new_row && entry.uncertain);
    let may_fall = path.follows_gap || is_new_row;
    let fits = match entry.releases.cmp(&expected) {
        Ordering::Greater => may_rise,
        Ordering::Less => may_fall,
        Ordering::Equal => true,
    };
    let least = path.history.releases + released;
    demand!(
        fits && (entry.releases >= least || entry.uncertain),
        "says {} releases where the log has {least}",
        entry.releases
    );
    path.reported_releases = entry.releases;
    Ok(())
}
