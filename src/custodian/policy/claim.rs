//! Opening a claim, and collecting it: the four steps under "Release" in the protocol's section 5.

use std::collections::BTreeSet;

use super::admission::admit;
use super::arrival::{self, Act};
use super::case::Case;
use super::change::Change;
use super::position::Position;
use super::served_time::later;
use super::state::{OpenClaim, PathState};
use crate::protocol::beacon::{self, Beacon};
use crate::protocol::entry::Event;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::Verified;
use crate::protocol::{Condition, Hash, PathId};
use crate::system::human;

/// What is to be done about a claim that is accepted.
#[derive(Debug)]
pub enum ClaimDecision {
    /// The claim opens, and its wait begins.
    Opened(Box<Change>),
    /// A claim is waiting already. The reply has the receipt of the entry that opened it.
    Waiting(Position),
    /// The share may leave, once the change is committed.
    Granted(Box<Change>, Grant),
}

/// Leave for one share to go to one key. Only [`release`] makes one, it cannot be copied, and the
/// code that encrypts a share for its recipient consumes it.
#[derive(Debug)]
pub struct Grant {
    path_id: PathId,
    entry: Position,
    reply_key: Hash,
}

impl Grant {
    /// The path whose share may leave.
    pub fn path_id(&self) -> PathId {
        self.path_id
    }

    /// The log entry that records this release, and must be durable before the share leaves.
    pub fn entry(&self) -> Position {
        self.entry
    }

    /// The X25519 key in the recipient's claim, to which the share is encrypted.
    pub fn reply_key(&self) -> Hash {
        self.reply_key
    }
}

/// Decides the recipient's `claim`, which comes with verifiers' `attestations` and perhaps a
/// beacon.
pub fn release(
    case: &Case<'_>,
    claim: Verified<'_>,
    attestations: &[Verified<'_>],
    beacon: Option<Beacon>,
) -> Result<ClaimDecision, Refusal> {
    let served_ms = case.at.served_ms;
    let transcripts = [&[claim], attestations].concat();
    case.refuse_if_erased_or_expired()?;
    admit(case, &transcripts)?;
    refuse_if_vetoed_since(case, attestations)?;
    if case.state.suspensions != 0 {
        return Err(Code::Suspended
            .because("this path is suspended; whoever suspended it must resume it first"));
    }

    let mut opening_beacon = None;
    let open = match case.state.open_claim(served_ms) {
        Some(open) if served_ms < open.ready_ms => return Ok(ClaimDecision::Waiting(open.opened)),
        Some(open) => open,
        None => {
            check_not_before(case)?;
            opening_beacon = check_beacon(case.condition, beacon)?;
            check_silence(case)?;
            check_threshold(case.condition, attestations)?;
            new_claim(case)
        }
    };
    let change_for = |event| {
        let mut change = Change::new(event, case, &transcripts);
        change.entry.beacon = opening_beacon;
        change.state.claim = Some(open);
        Box::new(change)
    };
    if served_ms < open.ready_ms {
        return Ok(ClaimDecision::Opened(change_for(Event::Claimed)));
    }

    let Some(reply_key) = claim.body.attachment else {
        return Err(Code::Malformed.because("attachment: `claim` requires it"));
    };
    let mut change = change_for(Event::Released);
    change.state.releases += 1;
    let grant = Grant { path_id: case.path_id, entry: case.at.position, reply_key };
    Ok(ClaimDecision::Granted(change, grant))
}

/// The fewest served seconds from `served_ms` to a release, whoever signs whatever and whatever
/// the wall clock says.
pub(super) fn soonest_release(condition: &Condition, state: &PathState, served_ms: u64) -> u64 {
    match state.open_claim(served_ms) {
        Some(open) => open.ready_ms.saturating_sub(served_ms) / 1000,
        None => {
            let silence_left = state.silent_in(condition, served_ms).unwrap_or(0);
            silence_left.saturating_add(condition.wait)
        }
    }
}

/// A veto or check-in voids every attestation that is dated up to its arrival.
fn refuse_if_vetoed_since(case: &Case<'_>, attestations: &[Verified<'_>]) -> Result<(), Refusal> {
    let oldest = attestations.iter().map(|attestation| attestation.body.timestamp).min();
    let Some((oldest, vetoed_at)) = oldest.zip(case.state.vetoed_at) else { return Ok(()) };
    if oldest <= arrival::time_of(case, Act::Veto, vetoed_at)? {
        return Err(Code::Voided.because(
            "a veto or check-in has made this attestation void; the verifier must sign a new one",
        ));
    }
    Ok(())
}

/// A release cannot be undone, so this goes by the last time that was trusted.
fn check_not_before(case: &Case<'_>) -> Result<(), Refusal> {
    let Some(not_before) = case.condition.not_before else { return Ok(()) };
    if case.at.trusted_now >= not_before {
        return Ok(());
    }
    if case.at.now >= not_before {
        return Err(Code::TooEarly
            .because("this custodian's clock is in doubt; ask its operator to confirm the time"));
    }
    Err(Code::TooEarly.because(format!("this path opens from {}", human::instant(not_before))))
}

/// Gives the beacon to log, which is none unless the condition asks for one.
fn check_beacon(condition: &Condition, sent: Option<Beacon>) -> Result<Option<Beacon>, Refusal> {
    let Some(round) = condition.beacon_round else { return Ok(None) };
    if sent.is_some_and(|signature| beacon::verifies(round, &signature)) {
        return Ok(sent);
    }
    let published = human::instant(beacon::time_of(round));
    Err(Code::TooEarly
        .because(format!("send the signature of drand quicknet round {round}, due at {published}")))
}

fn check_silence(case: &Case<'_>) -> Result<(), Refusal> {
    let left = case.state.silent_in(case.condition, case.at.served_ms).unwrap_or(0);
    if left == 0 {
        return Ok(());
    }
    let left = human::time_left(left);
    Err(Code::OwnerActive
        .because(format!("the owner has not been silent for long enough; try again in {left}")))
}

/// Verifiers are counted as a set of keys, so that none counts twice.
fn check_threshold(condition: &Condition, attestations: &[Verified<'_>]) -> Result<(), Refusal> {
    let verifiers: BTreeSet<_> = attestations.iter().map(|it| it.signer).collect();
    let have = verifiers.len() as u64;
    if have >= condition.threshold {
        return Ok(());
    }
    let need = human::count(condition.threshold, "verifier");
    Err(Code::BelowThreshold
        .because(format!("opening a claim takes an attestation from {need}, and this has {have}")))
}

fn new_claim(case: &Case<'_>) -> OpenClaim {
    let ready_ms = later(case.at.served_ms, case.condition.wait);
    let lapses_ms = later(ready_ms, case.condition.collect);
    OpenClaim { opened: case.at.position, ready_ms, lapses_ms }
}
