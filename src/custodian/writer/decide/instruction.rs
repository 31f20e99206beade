//! Signed requests about a path that is enrolled.

use crate::custodian::policy::{self, ClaimDecision, Decision};
use crate::custodian::writer::editor::PathEditor;
use crate::custodian::writer::reply::PendingReply;
use crate::custodian::writer::share::SealedShare;
use crate::protocol::beacon::Beacon;
use crate::protocol::message::{State, address_hash};
use crate::protocol::note::Note;
use crate::protocol::refusal::Refusal;
use crate::protocol::transcript::{SignatureChecked, Verified};
use crate::protocol::{Action, Hash};

/// Decides a request that is one transcript, such as a veto. `action` is the route's.
pub fn single(
    path: &mut PathEditor<'_>,
    action: Action,
    transcript: &SignatureChecked,
) -> Result<PendingReply, Refusal> {
    let case = path.case();
    let transcript = policy::verify(&case, transcript, action, None)?;
    let decided = policy::instruct(&case, transcript);
    if let Ok(Decision::Repeat(_)) = decided {
        // No receipt for a revocation leaves on the strength of someone else's write.
        path.erase_if_revoked();
    }
    let mut reply = path.carry_out(decided, Some(transcript.signer))?;
    if action == Action::Status {
        reply.forwarded = path.enrolled.path.state.forwarded;
    }
    if reply.state == State::Revoked {
        return Ok(reply);
    }

    let case = path.case();
    reply.silent_in = case.state.silent_in(case.condition, case.at.served_ms);
    if action == Action::Status {
        add_status(&mut reply, path, transcript)?;
    }
    Ok(reply)
}

/// Decides a claim. If it is granted, the reply takes the sealed share along with the grant.
pub fn release(
    path: &mut PathEditor<'_>,
    claim: &SignatureChecked,
    attestations: &[SignatureChecked],
    beacon: Option<Beacon>,
) -> Result<PendingReply, Refusal> {
    let case = path.case();
    let claim = policy::verify(&case, claim, Action::Claim, None)?;
    let verify = |attestation| policy::verify(&case, attestation, Action::Release, None);
    let attestations = attestations.iter().map(verify).collect::<Result<Vec<_>, _>>()?;
    let recipient = Some(claim.signer);

    match policy::release(&case, claim, &attestations, beacon) {
        Err(refusal) => Err(path.log_refusal(refusal, recipient)),
        Ok(ClaimDecision::Waiting(opened)) => Ok(path.reply(opened)),
        Ok(ClaimDecision::Opened(change)) => {
            path.check_budget(&change, recipient)?;
            let position = path.apply_claim(*change, None);
            Ok(path.reply(position))
        }
        Ok(ClaimDecision::Granted(change, grant)) => {
            // First, so that no release is logged for a share whose key is gone.
            let share = SealedShare::of(path.enrolled)?;
            path.check_budget(&change, recipient)?;
            let position = path.apply_claim(*change, Some(&grant));
            let mut reply = path.reply(position);
            reply.release = Some((share, grant));
            Ok(reply)
        }
    }
}

/// Decides the owner's setting of `address`. `attachment` is what their transcript must carry.
pub fn contact(
    path: &mut PathEditor<'_>,
    transcript: &SignatureChecked,
    address: &str,
    attachment: Hash,
) -> Result<PendingReply, Refusal> {
    let case = path.case();
    let transcript = policy::verify(&case, transcript, Action::Contact, Some(attachment))?;
    let mut decided = policy::instruct(&case, transcript);
    if let Ok(Decision::Change(change)) = &mut decided {
        let key = path.enrolled.share_key()?;
        change.state.contact = (!address.is_empty()).then(|| key.seal_contact(address));
    }
    let is_new = path.enrolled.owners_address().is_some_and(|old| old != address);
    let mut reply = path.carry_out(decided, Some(transcript.signer))?;
    if is_new {
        path.changes.pending.readdressed.push(path.enrolled.path.id);
    }
    reply.notices = Some(path.changes.notices.reach_owner_of(path.enrolled));
    Ok(reply)
}

/// Decides the storing of `note`. `attachment` is its hash, which the transcript must carry.
pub fn forward(
    path: &mut PathEditor<'_>,
    transcript: &SignatureChecked,
    note: Note,
    attachment: Hash,
) -> Result<PendingReply, Refusal> {
    let case = path.case();
    let transcript = policy::verify(&case, transcript, Action::Forward, Some(attachment))?;
    let decided = policy::forwarding::forward(&case, transcript, attachment);
    path.carry_out_forward(decided, note)
}

fn add_status(
    reply: &mut PendingReply,
    path: &PathEditor<'_>,
    status: Verified<'_>,
) -> Result<(), Refusal> {
    let case = path.case();
    reply.challenge = Some((SealedShare::of(path.enrolled)?, status.body.nonce));
    reply.notices = Some(path.changes.notices.reach_owner_of(path.enrolled));
    if policy::may_see_address_hash(&case, status) {
        let address = path.enrolled.owners_address();
        reply.address_hash = address.map(|address| address_hash(&case.path_id, &address));
    }
    Ok(())
}
