//! Whether a claim could open, and a share leave, when the log says that it did.

use std::collections::BTreeSet;

use super::PathRecord;
use crate::Result;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::{Condition, Transcript, beacon};

impl PathRecord {
    pub(super) fn check_claim(
        &mut self,
        entry: &Entry,
        event: Event,
        condition: Option<&Condition>,
        served_ms: u64,
    ) -> Result<()> {
        let attestations = &entry.transcripts[1..];
        demand!(self.history.suspended_by.is_empty(), "grants a claim during a suspension");
        let vetoed_at = self.arrivals.get(&None).map(|veto| veto.time);
        let is_void = |attestation: &Transcript| Some(attestation.body.timestamp) <= vetoed_at;
        demand!(!attestations.iter().any(is_void), "uses an attestation that a veto had made void");
        let Some(condition) = condition else { return Ok(()) };
        let unseen = unless_lapsed(self.unseen_claim_ms, Some(condition), served_ms);
        if unseen.is_some() && event == Event::Released {
            return Ok(());
        }

        let opened = match unless_lapsed(self.history.claim_opened_ms, Some(condition), served_ms) {
            Some(opened) if self.unseen_claim_ms.is_none() => {
                demand!(event == Event::Released, "opens a claim while another is open");
                opened
            }
            _ => {
                self.check_triggers(entry, condition, served_ms)?;
                served_ms
            }
        };
        demand!(
            event == Event::Claimed || served_ms >= after(opened, condition.wait),
            "releases before the wait had ended"
        );
        self.history.claim_opened_ms = Some(opened);
        self.unseen_claim_ms = None;
        Ok(())
    }

    /// What must hold for a claim to open.
    fn check_triggers(&self, entry: &Entry, condition: &Condition, served_ms: u64) -> Result<()> {
        let verifiers: BTreeSet<_> = entry.transcripts[1..].iter().map(|it| it.signer).collect();
        let have = verifiers.len() as u64;
        let need = condition.threshold;
        demand!(
            have >= need,
            "opens a claim with {have} of the {need} verifiers that its condition demands"
        );
        demand!(
            entry.time >= condition.not_before.unwrap_or(0),
            "opens a claim before `not_before`"
        );
        let is_shown =
            |round| entry.beacon.is_some_and(|signature| beacon::verifies(round, &signature));
        demand!(condition.beacon_round.is_none_or(is_shown), "opens a claim without the beacon");
        demand!(
            served_ms >= after(self.alive_ms, condition.silence.unwrap_or(0)),
            "opens a claim before the owner's silence had lasted"
        );
        Ok(())
    }
}

/// When a claim opened, if it is still open at `served_ms`.
pub fn unless_lapsed(
    opened: Option<u64>,
    condition: Option<&Condition>,
    served_ms: u64,
) -> Option<u64> {
    opened.filter(|opened| {
        condition.is_none_or(|it| served_ms < after(after(*opened, it.wait), it.collect))
    })
}

fn after(start_ms: u64, seconds: u64) -> u64 {
    start_ms.saturating_add(seconds * 1000)
}
