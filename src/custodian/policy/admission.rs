//! The checks that every transcript must pass, in the order of the protocol's table of refusals.

use super::case::Case;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::{Expected, SignatureChecked, Verified};
use crate::protocol::{Action, Hash};
use crate::system::human;

/// Checks that `transcript` is a good `action` for this path, custodian and time. `attachment` is
/// given where the rest of the request fixes what the transcript must carry.
///
/// The checks themselves are [`SignatureChecked::verify`], which wallets and the auditor use too.
/// It alone makes the [`Verified`] that the other rules take.
pub fn verify<'t>(
    case: &Case<'_>,
    transcript: &'t SignatureChecked,
    action: Action,
    attachment: Option<Hash>,
) -> Result<Verified<'t>, Refusal> {
    let body = &transcript.unverified().body;
    let now = match action {
        Action::CheckIn => case.at.time_for_sign_of_life(body, case.condition),
        _ => case.at.now,
    };
    let expected = Expected {
        path_id: case.path_id,
        condition: case.condition,
        condition_hash: case.condition_hash,
        custodian: case.custodian,
        attachment,
        now,
    };
    transcript.verify(action, &expected)
}

/// Checks that the transcripts of one request can be spent: none is a replay, or may be one.
pub(super) fn admit(case: &Case<'_>, transcripts: &[Verified<'_>]) -> Result<(), Refusal> {
    for (index, transcript) in transcripts.iter().enumerate() {
        refuse_if_lapsed(case, transcript)?;
        refuse_if_spent(case, transcript, &transcripts[..index])?;
        refuse_if_crowded_out(case, transcript)?;
    }
    for transcript in transcripts {
        refuse_if_voided_by_restore(case, transcript)?;
    }
    Ok(())
}

/// A lapsed transcript's nonce may be forgotten. Only a clock that was set back lets one get here.
fn refuse_if_lapsed(case: &Case<'_>, transcript: &Verified<'_>) -> Result<(), Refusal> {
    let action = transcript.body.action;
    if action.only_protects() {
        return Ok(());
    }
    let may_be_pruned = transcript.body.in_date_until(case.condition) < case.at.pruned_until;
    if may_be_pruned || case.state.spent.may_have_lapsed(transcript) {
        let detail = format!("the `{action}` transcript is too old; sign a new one");
        return Err(Code::Stale.because(detail));
    }
    Ok(())
}

/// `earlier` are the transcripts that stand before this one in the same request.
fn refuse_if_spent(
    case: &Case<'_>,
    transcript: &Verified<'_>,
    earlier: &[Verified<'_>],
) -> Result<(), Refusal> {
    let action = transcript.body.action;
    let signer = transcript.signer;
    let nonce = transcript.body.nonce;
    let is_sent_twice =
        earlier.iter().any(|other| other.signer == signer && other.body.nonce == nonce);
    let is_spent = case.nonce_table.contains(transcript) || case.state.spent.contains(transcript);
    if is_spent || is_sent_twice {
        return Err(Code::Replayed.because(format!(
            "the `{action}` transcript by {signer} has been used here already; sign a new one"
        )));
    }
    Ok(())
}

fn refuse_if_crowded_out(case: &Case<'_>, transcript: &Verified<'_>) -> Result<(), Refusal> {
    let action = transcript.body.action;
    if case.state.spent.may_be_crowded_out(transcript) {
        return Err(Code::Stale.because(format!(
            "this path has used too many transcripts since this `{action}` was signed; \
             sign a new one"
        )));
    }
    Ok(())
}

/// A restore may have lost the record that a transcript was spent.
fn refuse_if_voided_by_restore(case: &Case<'_>, transcript: &Verified<'_>) -> Result<(), Refusal> {
    let action = transcript.body.action;
    let Some(void_until) = case.at.void_until else { return Ok(()) };
    if !action.only_protects() && transcript.body.timestamp <= void_until {
        let time = human::instant(void_until);
        return Err(Code::Voided.because(format!(
            "this custodian was restored from a backup; sign a new `{action}` after {time}"
        )));
    }
    Ok(())
}
