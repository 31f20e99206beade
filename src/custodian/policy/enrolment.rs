//! Enrolment: for the first time, after a lost reply, and after a restore has lost the path.

use super::admission::{admit, verify};
use super::case::Case;
use super::change::{Change, Decision};
use super::marks::PathNote;
use super::parties::{self, OUTSIDER};
use super::state::PathState;
use super::winding_down::WindingDown;
use crate::protocol::entry::Event;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::SignatureChecked;
use crate::protocol::{Action, ConditionHash, Hash, PublicKey};
use crate::system::human;

/// What is still known of a path whose share a restore lost.
#[derive(Clone, Copy, Debug, Default)]
pub struct LostEnrolment {
    /// The condition that it was enrolled under, if a log had that.
    pub condition_hash: Option<ConditionHash>,
    /// The keyring's note of its last change, unless that is damaged.
    pub note: Option<PathNote>,
}

/// Decides the enrolment of a path that has no share here. `case` has the offered condition and a
/// blank state, and `commitment` is worked out from the offered share. `card` is what the
/// custodian's current card says.
pub fn enrol(
    case: &Case<'_>,
    transcript: &SignatureChecked,
    commitment: Hash,
    lost: Option<LostEnrolment>,
    card: WindingDown,
) -> Result<Change, Refusal> {
    let verified = verify(case, transcript, Action::Enrol, Some(commitment));

    // Or a stranger who knew a lost path's id could take its place, and erase its key.
    let enrolled_under = lost.and_then(|lost| lost.condition_hash);
    if enrolled_under.is_some_and(|hash| hash != case.condition_hash) {
        verified?;
        return Err(conflict());
    }
    // The protocol puts `malformed` before any refusal of the transcript.
    if case.condition.expires.is_some_and(|expires| expires <= case.at.now) {
        return Err(Code::Malformed.because("condition: expires: has already passed"));
    }
    let transcript = verified?;
    refuse_if_winding_down(card)?;
    admit(case, &[transcript])?;

    let mut change = Change::new(Event::Enrolled, case, &[transcript]);
    change.state.enrolled = case.at.position;
    change.state.alive_ms = case.at.served_ms;
    if let Some(lost) = lost {
        inherit(&mut change.state, case, lost);
    }
    Ok(change)
}

/// Decides a verified enrolment of a path that is enrolled already. `case` is the stored path.
/// `is_same_share` is asked last, because it has to unseal the stored share.
pub fn enrol_again(
    case: &Case<'_>,
    offered: ConditionHash,
    is_same_share: impl FnOnce() -> Result<bool, Refusal>,
) -> Result<Decision, Refusal> {
    case.refuse_if_erased_or_expired()?;
    if offered != case.condition_hash || !is_same_share()? {
        return Err(conflict());
    }
    Ok(Decision::Repeat(case.state.enrolled))
}

/// Whether the path's log is to tell of a refusal by [`enrol_again`]. It does not if the signer is
/// not the stored condition's owner, since nobody could be charged for the entry. Nor does it if
/// the fault is the custodian's own.
pub fn logs_refused_enrolment(case: &Case<'_>, signer: PublicKey, refusal: &Refusal) -> bool {
    signer == case.condition.owner && refusal.code != Code::Unavailable
}

fn refuse_if_winding_down(card: WindingDown) -> Result<(), Refusal> {
    let why = match card.closes {
        _ if card.disowned => "has disowned its identity key".into(),
        Some(closes) => format!("closes on {}", human::date(closes)),
        None => return Ok(()),
    };
    Err(Code::Closing.because(format!("this custodian {why}, and takes no new path; use another")))
}

/// Enrolling a lost path again must not lift its suspensions, or make it look never released.
fn inherit(state: &mut PathState, case: &Case<'_>, lost: LostEnrolment) {
    state.uncertain = true;
    match lost.note {
        Some(note) => {
            state.suspensions = note.suspensions & parties::everyone(&case.condition.supervisors);
            state.releases = note.releases;
        }
        // A suspension may have been missed, so an operator has to look.
        None => state.suspensions = OUTSIDER,
    }
}

fn conflict() -> Refusal {
    Code::Conflict.because(
        "this path is enrolled with another condition or share; conditions never change, so make \
         a new path",
    )
}
