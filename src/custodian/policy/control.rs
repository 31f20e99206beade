//! What owners, guardians and supervisors can do to a path.

use super::arrival::VETO;
use super::{Case, Change, Decision, OUTSIDER, bits, clock_is_behind};
use crate::protocol::entry::{Cause, Event, Via};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::Verified;
use crate::protocol::{Action, PublicKey};

/// A new path. `case.state` is blank, but for what the keyring knows of a path that a restore lost.
pub fn enrol(case: &Case<'_>, transcript: Verified<'_>) -> Result<Change, Refusal> {
    case.admit(&[transcript])?;
    let mut change = Change::new(Event::Enrolled, case, &[transcript]);
    change.state.enrolled = case.at.position;
    change.state.alive_ms = case.at.served_ms;
    Ok(change)
}

/// Every instruction that is one transcript about an enrolled path.
pub fn instruct(case: &Case<'_>, transcript: Verified<'_>) -> Result<Decision, Refusal> {
    let action = transcript.body.action;
    let is_owner = transcript.signer == case.condition.owner;
    if action == Action::Status || (action == Action::Revoke && case.state.revoked.is_some()) {
        return Ok(Decision::Repeat(case.state.changed));
    }
    if action.only_protects() || action == Action::CheckIn {
        case.refuse_if_erased()?;
    } else {
        case.refuse_if_revoked()?;
    }
    case.admit(&[transcript])?;
    let begin = |event| Change::new(event, case, &[transcript]);
    let change = match action {
        Action::Veto | Action::CheckIn if is_owner => {
            let mut change = veto(
                begin(if action == Action::Veto { Event::Vetoed } else { Event::CheckedIn }),
                case,
            );
            // A veto from a drawer could be sent by anyone, long after the owner's death.
            let time = case.at.time_for_sign_of_life(&transcript.body, case.condition);
            if transcript.body.in_date(case.condition, time) {
                change.state.alive_ms = case.at.served_ms;
                change.state.vetoes_used = 0;
                change.entry.judged_at = Some(time).filter(|time| *time != case.at.now);
            }
            change
        }
        Action::Veto => {
            guardian_veto(begin(Event::Vetoed), case, bit(&case.condition.guardians, transcript))?
        }
        Action::Suspend => {
            let supervisor = bit(&case.condition.supervisors, transcript);
            let mut change = begin(Event::Suspended);
            change.state.claim = None;
            change.state.suspensions |= supervisor;
            let dated = Some(transcript.body.timestamp);
            let arrived = case.note_arrival(&mut change.state, supervisor, dated);
            let since = change.state.suspended_at.entry(supervisor).or_default();
            *since = arrived.max(*since);
            change
        }
        Action::Resume => {
            let supervisor = bit(&case.condition.supervisors, transcript);
            if let Some(since) = case.state.suspended_at.get(&supervisor) {
                let arrived = case.arrival(supervisor, *since).ok_or_else(clock_is_behind)?;
                if transcript.body.timestamp < arrived {
                    return Err(Code::Voided.because(
                        "this `resume` is dated before the signer's last `suspend` arrived; \
                         sign a new one",
                    ));
                }
            }
            let mut change = begin(Event::Resumed);
            change.state.suspensions &= !supervisor;
            change
        }
        Action::Revoke => Change::revocation(
            if is_owner { Cause::Owner } else { Cause::Supervisor },
            case,
            &[transcript],
        ),
        Action::Contact => begin(Event::ContactSet),
        _ => {
            return Err(
                Code::WrongAction.because(format!("a `{action}` transcript is not sent by itself"))
            );
        }
    };
    Ok(change.into())
}

/// The button behind the link in a claim's e-mail, which counts as one guardian.
pub fn link_veto(case: &Case<'_>) -> Result<Change, Refusal> {
    case.refuse_if_erased()?;
    let mut change = Change::new(Event::Vetoed, case, &[]);
    change.entry.via = Some(Via::Link);
    guardian_veto(change, case, OUTSIDER)
}

fn guardian_veto(mut change: Change, case: &Case<'_>, guardian: u64) -> Result<Change, Refusal> {
    if case.state.vetoes_used & guardian != 0 {
        return Err(Code::VetoUsed
            .because("a guardian has one veto until the owner next vetoes or checks in"));
    }
    change.state.vetoes_used |= guardian;
    Ok(veto(change, case))
}

fn veto(mut change: Change, case: &Case<'_>) -> Change {
    change.state.claim = None;
    let dated = change.entry.transcripts.first().map(|veto| veto.body.timestamp);
    let arrived = case.note_arrival(&mut change.state, VETO, dated);
    change.state.vetoed_at = change.state.vetoed_at.max(Some(arrived));
    change
}

fn bit(keys: &[PublicKey], transcript: Verified<'_>) -> u64 {
    bits(&[Some(transcript.signer)], keys)
}
