//! Where an entry comes from, and where a path begins.

use super::record::{LogContext, PathRecord};
use super::transcripts::expected_actions;
use crate::audit::objection::demand;
use crate::protocol::Action;
use crate::protocol::entry::{Entry, Event, Via};
use crate::{Error, Result};

/// Somebody must stand behind each entry: a signer, an operator, the link, time or a restore.
pub fn check_origin(
    path: &PathRecord,
    entry: &Entry,
    event: Event,
    log: &LogContext<'_>,
) -> Result<()> {
    match (entry.via, event) {
        (Some(Via::Link), Event::Vetoed) | (None, _) => {}
        (Some(Via::Restore), Event::Revoked | Event::Suspended | Event::Recovered) => {}
        (Some(via), _) => return Err(Error::untrusted(format!("no `{event}` comes by {via}"))),
    }
    let count = entry.transcripts.len();
    let fits = match expected_actions(entry, event).next() {
        Some(Action::Claim) => count >= 1,
        first => count == usize::from(first.is_some()),
    };
    demand!(fits, "has {count} transcripts, which does not fit `{event}`");
    demand!(event != Event::Revoked || entry.cause.is_some(), "gives no cause");
    demand!(event != Event::RevocationScheduled || entry.operator.is_some(), "names no operator");

    // With no restore, the keyring knows more than the ledger only if a revoked row was put back.
    let was_put_back = (path.follows_gap && event == Event::Revoked)
        || (path.is_revoked() && [None, path.history.revoked].contains(&entry.cause));
    demand!(
        entry.via != Some(Via::Restore) || path.is_being_restored || was_put_back,
        "is put down to a restore, and none has come since this path's last entry"
    );
    demand!(
        !entry.uncertain || log.restored_at.is_some() || was_put_back,
        "is `uncertain`, in a log that has no restore"
    );
    Ok(())
}

/// A path begins once. Only a restore gives it a new row, which has forgotten the old one's nonces.
pub fn check_beginning(
    path: &mut PathRecord,
    entry: &Entry,
    event: Event,
    log: &LogContext<'_>,
) -> Result<()> {
    let is_known = path.history.condition_hash.is_some();
    if !matches!(event, Event::Enrolled | Event::Recovered) {
        demand!(is_known || path.gaps > 0, "acts on a path that was never enrolled");
        return Ok(());
    }
    if is_known || event == Event::Recovered {
        let is_allowed = path.is_restored || (!is_known && log.restored_at.is_some());
        demand!(is_allowed, "enrols a path twice");
        path.nonces.was_lost = true;
        if path.has_lost_entries {
            // The suspensions may have been lifted in the lost entries.
            path.history.suspended_by.clear();
        }
        // The new row cannot tell which vetoes a fast clock had dated, and the restore has made
        // void whatever came before them.
        let clock = log.clock;
        path.backdate_arrivals(log.restored_at.unwrap_or(entry.time), |arrival| {
            clock.in_doubt || arrival.doubts_ended < clock.doubts_ended
        });
    }
    path.last_alive_ms = log.clock.served_ms;
    Ok(())
}
