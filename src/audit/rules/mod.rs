//! Replays one path's entries, and checks that its condition allowed every one.

mod acts;
mod claims;
mod count;
mod origin;
mod record;
mod transcripts;

use serde_json::Value;

use self::acts::check_act;
use self::count::check_count;
use self::origin::{check_beginning, check_origin};
pub use self::record::{Gaps, LogContext, PathRecord, RestoreLoss};
use self::transcripts::{check_condition, check_transcript, expected_actions};
use super::nonces::SpentNonces;
use super::objection::demand;
use crate::protocol::PathId;
use crate::protocol::entry::{Cause, Entry, Event, Via};
use crate::protocol::refusal::Code;
use crate::{Error, Result};

/// Whether an entry of this event acts on a path, and so must name one.
pub fn is_about_a_path(event: Event) -> bool {
    match event {
        Event::Enrolled
        | Event::Claimed
        | Event::Released
        | Event::Vetoed
        | Event::CheckedIn
        | Event::Suspended
        | Event::Resumed
        | Event::Revoked
        | Event::ContactSet
        | Event::Forwarded
        | Event::Refused
        | Event::RevocationScheduled
        | Event::StatementDeleted
        | Event::Recovered => true,
        Event::Restored
        | Event::TokenIssued
        | Event::TokenRevoked
        | Event::ClockDoubted
        | Event::ClockConfirmed
        | Event::BackupMade
        | Event::BackupKeyDestroyed
        | Event::Sealed
        | Event::Unsealed
        | Event::Rotated
        | Event::Moved
        | Event::Scrubbed => false,
    }
}

/// Checks an entry about a path, and takes it into the path's record. `shown` is the condition that
/// stood beside it in the export.
pub fn check_entry(
    path: &mut PathRecord,
    entry: &Entry,
    path_id: PathId,
    shown: Option<Value>,
    log: &LogContext<'_>,
    nonces: &mut SpentNonces,
) -> Result<()> {
    let event = entry
        .event()
        .ok_or_else(|| Error::input("acts on a path in a way that this version cannot check"))?;
    check_origin(path, entry, event, log)?;
    if event == Event::StatementDeleted {
        return check_deletion(path, entry, log);
    }
    let is_carried_over = event == Event::Revoked && entry.via == Some(Via::Restore);
    let mut is_sign_of_life = false;
    if event == Event::Refused {
        check_refusal(path, entry)?;
    } else if !is_carried_over {
        demand!(!path.is_revoked() || event == Event::Forwarded, "acts on a path that was revoked");
        check_beginning(path, entry, event, log)?;
        let condition = check_condition(path, entry, event, shown, log)?;
        let condition = condition.as_ref();
        for (transcript, action) in entry.transcripts.iter().zip(expected_actions(entry, event)) {
            check_transcript(path, entry, transcript, action, path_id, condition, log)?;
            nonces.spend(transcript, condition, &mut path.nonces, log.clock)?;
        }
        check_act(path, entry, event, condition, log.clock)?;
        is_sign_of_life = acts::is_sign_of_life(entry, condition);
    }
    check_count(path, entry, event)?;
    path.history.follow_knowing(log.generation, entry, is_sign_of_life);
    if event != Event::Refused {
        path.is_restored = false;
        path.has_lost_entries = false;
        // A note may follow a revocation, so it does not show that the lost entry was none.
        path.follows_gap &= event == Event::Forwarded;
        path.is_being_restored &= entry.via == Some(Via::Restore);
    }
    Ok(())
}

/// Only a new enrolment is refused as `closing`. Any other refusal is about an enrolled path.
fn check_refusal(path: &PathRecord, entry: &Entry) -> Result<()> {
    let is_enrolled = path.history.condition_hash.is_some();
    if entry.code.as_deref() == Some(Code::Closing.name()) {
        let may_be_lost = path.is_restored && !path.is_revoked();
        demand!(!is_enrolled || may_be_lost, "refuses a path that is enrolled as if it were new");
    } else {
        demand!(is_enrolled || path.gaps > 0, "is about a path that was never enrolled");
    }
    Ok(())
}

/// A deletion accounts for a condition that the export lacks, as a restore does. Only a revoked
/// path may have one, or a custodian could go on releasing where no auditor can follow.
fn check_deletion(path: &mut PathRecord, entry: &Entry, log: &LogContext<'_>) -> Result<()> {
    demand!(entry.operator.is_some(), "names no operator");
    demand!(
        path.is_revoked() || path.follows_gap,
        "deletes the statement of a path that is not revoked"
    );
    // The entry that was lost must have been the revocation, so nothing may follow.
    path.history.revoked.get_or_insert(Cause::Operator);
    path.history.follow(log.generation, entry);
    path.unexplained_since = None;
    Ok(())
}
