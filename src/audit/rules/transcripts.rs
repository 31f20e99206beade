//! Whether an entry's transcripts are the right ones, signed for the condition that was enrolled.

use serde_json::Value;

use super::record::{LogContext, PathRecord};
use crate::audit::history::PathHistory;
use crate::audit::objection::{EntryPosition, demand};
use crate::protocol::entry::{Cause, Entry, Event};
use crate::protocol::json::Json;
use crate::protocol::transcript::{Expected, SKEW};
use crate::protocol::{Action, Condition, PathId, Transcript};
use crate::{Error, Result};

/// Gives the condition that stood beside the entry, if it is the one that was enrolled. `None`
/// means that the custodian has lost it, which a later restore must account for.
pub fn check_condition(
    path: &mut PathRecord,
    entry: &Entry,
    event: Event,
    shown: Option<Value>,
    log: &LogContext<'_>,
) -> Result<Option<Condition>> {
    let signed_for = entry.transcripts.first().map(|first| first.body.condition_hash);
    // The first release let a path whose condition was lost be enrolled under another.
    let starts_afresh = event == Event::Enrolled
        && path.shows_condition == Some(false)
        && signed_for != path.history.condition_hash;
    if starts_afresh {
        path.history = PathHistory::default();
        path.arrivals.clear();
        path.shows_condition = None;
    }
    let shown = shown.and_then(|shown| Condition::from_json(shown).ok());
    let shown_hash = shown.as_ref().map(Condition::hash);
    let enrolled = path.history.condition_hash.or(signed_for).or(shown_hash);
    path.history.condition_hash = enrolled;
    let condition = shown.filter(|_| shown_hash == enrolled);
    let was_shown = *path.shows_condition.get_or_insert(condition.is_some());
    demand!(
        was_shown == condition.is_some(),
        "its condition, or that of an earlier entry, is missing or not the one that was enrolled"
    );
    // A revoked path still takes notes, after whatever has accounted for its missing condition.
    let is_explained = path.is_revoked() && path.lacked_condition;
    if condition.is_none() && !is_explained {
        path.lacked_condition = true;
        let position = EntryPosition { generation: log.generation, index: entry.index };
        path.unexplained_since.get_or_insert(position);
    }
    Ok(condition)
}

/// Checks a transcript's signature, role and date, and that no restore had made it void. Without
/// the condition, the signer's role and the transcript's age go unchecked.
pub fn check_transcript(
    path: &PathRecord,
    entry: &Entry,
    transcript: &Transcript,
    action: Action,
    path_id: PathId,
    condition: Option<&Condition>,
    log: &LogContext<'_>,
) -> Result<()> {
    let checked = transcript.clone().check_signature();
    let body = &transcript.body;
    if let Some(condition) = condition {
        let expected = Expected {
            path_id,
            condition,
            condition_hash: condition.hash(),
            custodian: log.identity,
            attachment: None,
            now: entry.judged_at.unwrap_or(entry.time),
        };
        checked.verify(action, &expected).map_err(|refusal| Error::untrusted(refusal.detail))?;
    } else {
        let fits = body.action == action
            && body.path_id == path_id
            && Some(body.condition_hash) == path.history.condition_hash
            && body.custodian.is_none_or(|custodian| custodian == log.identity);
        demand!(fits && checked.is_good(), "has a transcript that is forged or for another use");
    }
    let is_void = log.restored_at.is_some_and(|time| body.timestamp <= time + SKEW);
    demand!(!is_void || action.only_protects(), "uses a transcript that a restore had made void");
    Ok(())
}

/// What an entry's transcripts must be, in order: none, one, or a claim and any attestations.
pub fn expected_actions(entry: &Entry, event: Event) -> impl Iterator<Item = Action> {
    let first = match event {
        _ if entry.via.is_some() => None,
        Event::Enrolled => Some(Action::Enrol),
        Event::Claimed | Event::Released => Some(Action::Claim),
        Event::Vetoed => Some(Action::Veto),
        Event::CheckedIn => Some(Action::CheckIn),
        Event::Suspended if entry.operator.is_none() => Some(Action::Suspend),
        Event::Resumed if entry.operator.is_none() => Some(Action::Resume),
        Event::Revoked if matches!(entry.cause, Some(Cause::Owner | Cause::Supervisor)) => {
            Some(Action::Revoke)
        }
        Event::ContactSet => Some(Action::Contact),
        Event::Forwarded => Some(Action::Forward),
        _ => None,
    };
    let attestations = first.filter(|first| *first == Action::Claim).map(|_| Action::Release);
    first.into_iter().chain(attestations.into_iter().cycle())
}
