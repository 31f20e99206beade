//! The instructions that are one transcript about an enrolled path. Each action has its arm here.

use super::admission::admit;
use super::case::Case;
use super::change::{Change, Decision};
use super::{suspension, veto};
use crate::protocol::Action;
use crate::protocol::entry::{Cause, Event};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::Verified;

/// Decides a `veto`, `check-in`, `suspend`, `resume`, `revoke`, `contact` or `status`.
/// Verification has already shown that the condition lets its signer sign that action.
pub fn instruct(case: &Case<'_>, transcript: Verified<'_>) -> Result<Decision, Refusal> {
    let action = transcript.body.action;
    let is_owner = transcript.signer == case.condition.owner;

    // These change nothing, so they spend no nonce and can be sent again.
    let is_revoked_again = action == Action::Revoke && case.state.revoked.is_some();
    if action == Action::Status || is_revoked_again {
        return Ok(Decision::Repeat(case.state.changed));
    }

    if action.only_protects() || action == Action::CheckIn {
        case.refuse_if_erased()?;
    } else {
        case.refuse_if_erased_or_expired()?;
    }
    admit(case, &[transcript])?;

    let change = match action {
        Action::Veto if is_owner => veto::by_owner(case, transcript, Event::Vetoed),
        Action::Veto => veto::by_guardian(case, transcript)?,
        Action::CheckIn => veto::by_owner(case, transcript, Event::CheckedIn),
        Action::Suspend => suspension::suspend(case, transcript),
        Action::Resume => suspension::resume(case, transcript)?,
        Action::Revoke if is_owner => Change::revocation(Cause::Owner, case, &[transcript]),
        Action::Revoke => Change::revocation(Cause::Supervisor, case, &[transcript]),
        // The writer adds the address, which it seals under the share's key.
        Action::Contact => Change::new(Event::ContactSet, case, &[transcript]),
        Action::Enrol | Action::Claim | Action::Release | Action::Status | Action::Forward => {
            let detail = format!("a `{action}` transcript is not sent by itself");
            return Err(Code::WrongAction.because(detail));
        }
    };
    Ok(change.into())
}

/// Whether the reply to this `status` may have the hash of the owner's address. Anyone but the
/// owner could use it to test guesses at the address.
pub fn may_see_address_hash(case: &Case<'_>, status: Verified<'_>) -> bool {
    status.signer == case.condition.owner
}
