//! Whether a path's state allowed what an entry says was done.

use super::claims::{check_claim, unless_lapsed};
use super::record::{Arrival, PathRecord};
use crate::Result;
use crate::audit::clock::{ALLOWED_LEAD_MS, LogClock};
use crate::audit::objection::demand;
use crate::protocol::entry::{Cause, Entry, Event};
use crate::protocol::transcript::SKEW;
use crate::protocol::{Condition, PublicKey};

/// Checks the act against the path's state, and records what later rules need of it.
///
/// A rule that needs the condition passes if that is lost. The report names such paths.
pub fn check_act(
    path: &mut PathRecord,
    entry: &Entry,
    event: Event,
    condition: Option<&Condition>,
    clock: &LogClock,
) -> Result<()> {
    check_judged_at(entry, event, clock)?;
    let has_expired = condition.is_some_and(|condition| is_expired(condition, entry));
    match event {
        Event::Enrolled => {
            demand!(!has_expired, "enrols a path that has expired");
        }
        Event::Claimed | Event::Released => {
            demand!(!has_expired, "grants a claim after the path expired");
            check_claim(path, entry, event, condition, clock.served_ms)?;
        }
        Event::Vetoed | Event::CheckedIn => check_veto(path, entry, condition, clock)?,
        Event::Suspended | Event::RevocationScheduled => {
            path.unseen_claim_ms = None;
            path.erasure_scheduled |= event == Event::RevocationScheduled;
            if let Some(supervisor) = signer(entry) {
                path.arrivals.insert(Some(supervisor), arrival(entry, clock));
            }
        }
        Event::Resumed => check_resumption(path, entry)?,
        Event::Revoked => check_revocation(path, entry, condition)?,
        Event::Forwarded => check_note(path, entry, clock)?,
        _ => {}
    }
    Ok(())
}

/// Whether the entry is a veto or check-in of the owner's that was in date. One that is out of
/// date still closes a claim, but may have lain in a drawer since before the owner died.
pub fn is_sign_of_life(entry: &Entry, condition: Option<&Condition>) -> bool {
    let (Some(veto), Some(condition)) = (entry.transcripts.first(), condition) else {
        return false;
    };
    matches!(entry.event(), Some(Event::Vetoed | Event::CheckedIn))
        && veto.signer == condition.owner
        && veto.body.in_date(condition, entry.judged_at.unwrap_or(entry.time))
}

/// Only a veto or check-in is judged by another time than the entry's, and only after a doubt.
fn check_judged_at(entry: &Entry, event: Event, clock: &LogClock) -> Result<()> {
    let Some(judged_at) = entry.judged_at else { return Ok(()) };
    // The log does not say how long a confirmed clock is on probation, so any earlier doubt counts.
    let is_plausible = clock.earliest_before_doubt.is_some_and(|before_doubt| {
        judged_at + ALLOWED_LEAD_MS / 1000 >= entry.time.min(before_doubt)
    });
    demand!(
        matches!(event, Event::Vetoed | Event::CheckedIn) && is_plausible,
        "judges a transcript by a time that the clock could not have had"
    );
    Ok(())
}

fn check_veto(
    path: &mut PathRecord,
    entry: &Entry,
    condition: Option<&Condition>,
    clock: &LogClock,
) -> Result<()> {
    let signer = signer(entry);
    if condition.is_some_and(|condition| signer != Some(condition.owner)) {
        demand!(!path.history.vetoes_used.contains(&signer), "is a guardian's second veto");
    }
    let opened = path.history.claim_opened_ms.or(path.unseen_claim_ms);
    let has_claim = unless_lapsed(opened, condition, clock.served_ms).is_some();
    demand!(signer.is_some() || has_claim, "is a veto by a link that no open claim had");

    path.unseen_claim_ms = None;
    let arrival = arrival(entry, clock);
    let last = path.arrivals.entry(None).or_insert(arrival);
    *last = Arrival { time: last.time.max(entry.time), ..arrival };
    if is_sign_of_life(entry, condition) {
        path.last_alive_ms = clock.served_ms;
    }
    Ok(())
}

fn check_resumption(path: &mut PathRecord, entry: &Entry) -> Result<()> {
    let Some(resume) = entry.transcripts.first() else {
        // An operator's resumption, which calls off an operator's revocation too.
        path.erasure_scheduled = false;
        return Ok(());
    };
    let suspension = path.arrivals.get(&Some(resume.signer));
    demand!(
        suspension.is_none_or(|suspension| resume.body.timestamp >= suspension.time),
        "lifts a suspension with a `resume` that is older than it"
    );
    Ok(())
}

fn check_revocation(path: &PathRecord, entry: &Entry, condition: Option<&Condition>) -> Result<()> {
    if let Some(condition) = condition {
        demand!(
            entry.cause != Some(Cause::Expiry) || is_expired(condition, entry),
            "erases a share before it expired"
        );
        let is_by_owner = signer(entry) == Some(condition.owner);
        let names_owner = entry.cause == Some(Cause::Owner);
        demand!(is_by_owner == names_owner, "names a cause that its signer is not");
    }
    demand!(
        entry.cause != Some(Cause::Operator) || path.erasure_scheduled,
        "is an operator's erasure that was not scheduled"
    );
    Ok(())
}

/// A note is in date like a claim, and does not take the place of one that is dated later.
fn check_note(path: &mut PathRecord, entry: &Entry, clock: &LogClock) -> Result<()> {
    let dated = entry.transcripts[0].body.timestamp;
    // This takes no condition, so it holds even where the statement is deleted.
    demand!(dated.abs_diff(entry.time) <= SKEW, "stores a note whose transcript is out of date");
    if let Some(earlier) = path.note_dated.replace(dated) {
        let was_misdated = earlier > entry.time + SKEW && !clock.in_doubt;
        demand!(dated >= earlier || was_misdated, "replaces a note with one that is dated earlier");
    }
    Ok(())
}

fn is_expired(condition: &Condition, entry: &Entry) -> bool {
    condition.expires.is_some_and(|end| entry.time >= end)
}

/// `None` for what an operator, the e-mail link, time or a restore did.
fn signer(entry: &Entry) -> Option<PublicKey> {
    entry.transcripts.first().map(|first| first.signer)
}

fn arrival(entry: &Entry, clock: &LogClock) -> Arrival {
    Arrival { time: entry.time, doubts_ended: clock.doubts_ended }
}
