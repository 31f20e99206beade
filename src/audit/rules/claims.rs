//! Whether a claim could open, and a share leave, when the log says that it did.

use std::collections::BTreeSet;

use super::record::PathRecord;
use crate::Result;
use crate::audit::objection::demand;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::{Condition, Transcript, beacon};

/// Checks a `claimed` or `released` entry, and records when its claim opened.
pub fn check_claim(
    path: &mut PathRecord,
    entry: &Entry,
    event: Event,
    condition: Option<&Condition>,
    served_ms: u64,
) -> Result<()> {
    let attestations = &entry.transcripts[1..];
    demand!(path.history.suspended_by.is_empty(), "grants a claim during a suspension");
    let vetoed_at = path.arrivals.get(&None).map(|veto| veto.time);
    let is_void = |attestation: &Transcript| Some(attestation.body.timestamp) <= vetoed_at;
    demand!(!attestations.iter().any(is_void), "uses an attestation that a veto had made void");
    let Some(condition) = condition else { return Ok(()) };
    // A lost entry may have opened this claim, and nothing shows how long ago.
    let unseen = unless_lapsed(path.unseen_claim_ms, Some(condition), served_ms);
    if unseen.is_some() && event == Event::Released {
        return Ok(());
    }

    let opened = match unless_lapsed(path.history.claim_opened_ms, Some(condition), served_ms) {
        Some(opened) if path.unseen_claim_ms.is_none() => {
            demand!(event == Event::Released, "opens a claim while another is open");
            opened
        }
        _ => {
            check_triggers(path, entry, condition, served_ms)?;
            served_ms
        }
    };
    demand!(
        event == Event::Claimed || served_ms >= after(opened, condition.wait),
        "releases before the wait had ended"
    );
    path.history.claim_opened_ms = Some(opened);
    path.unseen_claim_ms = None;
    Ok(())
}

/// What must hold for a claim to open.
fn check_triggers(
    path: &PathRecord,
    entry: &Entry,
    condition: &Condition,
    served_ms: u64,
) -> Result<()> {
    let attestations = &entry.transcripts[1..];
    let verifiers: BTreeSet<_> =
        attestations.iter().map(|attestation| attestation.signer).collect();
    let have = verifiers.len() as u64;
    let need = condition.threshold;
    demand!(
        have >= need,
        "opens a claim with {have} of the {need} verifiers that its condition demands"
    );
    demand!(entry.time >= condition.not_before.unwrap_or(0), "opens a claim before `not_before`");
    let is_shown =
        |round| entry.beacon.is_some_and(|signature| beacon::verifies(round, &signature));
    demand!(condition.beacon_round.is_none_or(is_shown), "opens a claim without the beacon");
    demand!(
        served_ms >= after(path.last_alive_ms, condition.silence.unwrap_or(0)),
        "opens a claim before the owner's silence had lasted"
    );
    Ok(())
}

/// Gives back `opened`, the served time at which a claim opened, if that claim is still open at
/// `served_ms`. Without the condition, a claim is never known to have lapsed.
pub fn unless_lapsed(
    opened: Option<u64>,
    condition: Option<&Condition>,
    served_ms: u64,
) -> Option<u64> {
    let opened = opened?;
    let Some(condition) = condition else { return Some(opened) };
    let lapses_ms = after(after(opened, condition.wait), condition.collect);
    (served_ms < lapses_ms).then_some(opened)
}

fn after(start_ms: u64, seconds: u64) -> u64 {
    start_ms.saturating_add(seconds * 1000)
}
