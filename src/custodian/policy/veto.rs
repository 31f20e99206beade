//! Vetoes. Each closes any claim, and voids the attestations so far.
//!
//! The owner may veto without end. A guardian has one veto until the owner next gives a sign of
//! life, so that no guardian can keep an heir out for ever.

use super::arrival::{self, Act};
use super::case::Case;
use super::change::Change;
use super::parties::{self, OUTSIDER};
use super::position::Position;
use crate::protocol::entry::{Event, Via};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::Verified;

/// Proof that a link is for the claim that is open now. Only [`accept_link`] makes one.
pub struct GoodLink(());

/// The owner's veto or check-in, to be logged as `event`. If it is in date it is a sign of life
/// too: the silence starts again, and each guardian has a veto again.
pub(super) fn by_owner(case: &Case<'_>, transcript: Verified<'_>, event: Event) -> Change {
    let mut change = Change::new(event, case, &[transcript]);
    close_claim_and_void(case, &mut change, Some(transcript.body.timestamp));

    // A veto from a drawer could be sent by anyone, long after the owner's death.
    let time = case.at.time_for_sign_of_life(&transcript.body, case.condition);
    if transcript.body.in_date(case.condition, time) {
        change.state.alive_ms = case.at.served_ms;
        change.state.vetoes_used = 0;
        change.entry.judged_at = (time != case.at.now).then_some(time);
    }
    change
}

/// A guardian's veto.
pub(super) fn by_guardian(case: &Case<'_>, transcript: Verified<'_>) -> Result<Change, Refusal> {
    let guardian = parties::bit_of(&transcript.signer, &case.condition.guardians);
    let mut change = Change::new(Event::Vetoed, case, &[transcript]);
    use_up_veto(&mut change, guardian)?;
    close_claim_and_void(case, &mut change, Some(transcript.body.timestamp));
    Ok(change)
}

/// Accepts the link in a claim's e-mail, which is good only while that very claim is open.
/// `is_made_for` says whether the link was made for the claim that an entry opened.
pub fn accept_link(
    case: &Case<'_>,
    is_made_for: impl FnOnce(Position) -> bool,
) -> Option<GoodLink> {
    let claim = case.state.open_claim(case.at.served_ms)?;
    is_made_for(claim.opened).then_some(GoodLink(()))
}

/// The button behind that link. Nobody signs it, so it counts as one guardian.
pub fn veto_by_link(case: &Case<'_>, _: GoodLink) -> Result<Change, Refusal> {
    case.refuse_if_erased()?;
    let mut change = Change::new(Event::Vetoed, case, &[]);
    change.entry.via = Some(Via::Link);
    use_up_veto(&mut change, OUTSIDER)?;
    close_claim_and_void(case, &mut change, None);
    Ok(change)
}

fn use_up_veto(change: &mut Change, guardian: u64) -> Result<(), Refusal> {
    if change.state.vetoes_used & guardian != 0 {
        return Err(Code::VetoUsed
            .because("a guardian has one veto until the owner next vetoes or checks in"));
    }
    change.state.vetoes_used |= guardian;
    Ok(())
}

/// What every veto does. `dated` is its transcript's timestamp.
fn close_claim_and_void(case: &Case<'_>, change: &mut Change, dated: Option<u64>) {
    let state = &mut change.state;
    state.claim = None;
    let arrived = arrival::record(case, state, Act::Veto, dated);
    state.vetoed_at = state.vetoed_at.max(Some(arrived));
}
