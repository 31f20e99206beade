//! Opening a claim, and collecting it.

use std::collections::BTreeSet;

use super::arrival::VETO;
use super::state::{Claim, PathState, later};
use super::{Case, Change, Decision, clock_is_behind};
use crate::protocol::Condition;
use crate::protocol::beacon::{self, Beacon};
use crate::protocol::entry::Event;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::Verified;
use crate::system::human;

/// The share may leave if, and only if, the decision is a change whose event is `released`.
pub fn release(
    case: &Case<'_>,
    claim: Verified<'_>,
    attestations: &[Verified<'_>],
    beacon: Option<Beacon>,
) -> Result<Decision, Refusal> {
    let Case { condition, state, at, .. } = *case;
    let transcripts = [&[claim], attestations].concat();
    case.refuse_if_revoked()?;
    case.admit(&transcripts)?;
    if let Some(vetoed_at) = state.vetoed_at.filter(|_| !attestations.is_empty()) {
        let arrived = case.arrival(VETO, vetoed_at).ok_or_else(clock_is_behind)?;
        if attestations.iter().any(|attestation| attestation.body.timestamp <= arrived) {
            return Err(Code::Voided.because(
                "a veto or check-in has made this attestation void; the verifier must sign a new one",
            ));
        }
    }
    if state.suspensions != 0 {
        return Err(Code::Suspended
            .because("this path is suspended; whoever suspended it must resume it first"));
    }

    let (open, beacon) = match state.open_claim(at.served_ms) {
        Some(open) if at.served_ms < open.ready_ms => return Ok(Decision::Repeat(open.opened)),
        Some(open) => (open, None),
        None => {
            check_triggers(case, attestations, beacon)?;
            let ready_ms = later(at.served_ms, condition.wait);
            let open = Claim {
                opened: at.position,
                ready_ms,
                lapses_ms: later(ready_ms, condition.collect),
            };
            (open, condition.beacon_round.and(beacon))
        }
    };
    let granted = at.served_ms >= open.ready_ms;
    let mut change =
        Change::new(if granted { Event::Released } else { Event::Claimed }, case, &transcripts);
    change.entry.beacon = beacon;
    change.state.claim = Some(open);
    change.state.releases += u64::from(granted);
    Ok(change.into())
}

/// The fewest served seconds from `served_ms` to a release, whoever signs whatever and whatever
/// the wall clock says.
pub fn soonest_release(condition: &Condition, state: &PathState, served_ms: u64) -> u64 {
    match state.open_claim(served_ms) {
        Some(open) => open.ready_ms.saturating_sub(served_ms) / 1000,
        None => state.silent_in(condition, served_ms).unwrap_or(0).saturating_add(condition.wait),
    }
}

fn check_triggers(
    case: &Case<'_>,
    attestations: &[Verified<'_>],
    beacon: Option<Beacon>,
) -> Result<(), Refusal> {
    let Case { condition, state, at, .. } = *case;
    if let Some(not_before) = condition.not_before.filter(|not_before| at.trusted_now < *not_before)
    {
        return Err(Code::TooEarly.because(if at.now < not_before {
            format!("this path opens from {}", human::instant(not_before))
        } else {
            "this custodian's clock is in doubt; ask its operator to confirm the time".into()
        }));
    }
    if let Some(round) = condition.beacon_round
        && !beacon.is_some_and(|signature| beacon::verifies(round, &signature))
    {
        let published = human::instant(beacon::time_of(round));
        return Err(Code::TooEarly.because(format!(
            "send the signature of drand quicknet round {round}, due at {published}"
        )));
    }
    if let Some(left) = state.silent_in(condition, at.served_ms).filter(|left| *left > 0) {
        let left = human::time_left(left);
        return Err(Code::OwnerActive.because(format!(
            "the owner has not been silent for long enough; try again in {left}"
        )));
    }
    let verifiers: BTreeSet<_> =
        attestations.iter().map(|attestation| attestation.signer).collect();
    if (verifiers.len() as u64) < condition.threshold {
        let (need, have) = (human::count(condition.threshold, "verifier"), verifiers.len());
        return Err(Code::BelowThreshold.because(format!(
            "opening a claim takes an attestation from {need}, and this has {have}"
        )));
    }
    Ok(())
}
