//! Claiming one holder's share, with whichever of the attestations it will take.

use std::collections::BTreeSet;

use super::inquiry::Answer;
use super::outlook::Testimony;
use crate::client::{Custodian, Failure};
use crate::protocol::beacon::Beacon;
use crate::protocol::kit::{Holder, PathInfo};
use crate::protocol::message::{ReleaseRequest, State};
use crate::protocol::refusal::Code;
use crate::protocol::secret::Share;
use crate::protocol::transcript::Draft;
use crate::protocol::transport::ReplyKey;
use crate::protocol::{Action, SigningKey, Transcript};
use crate::system::{clock, rng};

/// How many combinations of attestations one holder is offered at most, since each is a request.
const MAX_OFFERS: usize = 64;

/// What one holder did with a claim that it accepted.
pub struct ClaimOutcome {
    /// Its share, checked against the kit's commitment. `None` while the claim waits.
    pub share: Option<Share>,
    /// What its reply shows about the claim.
    pub testimony: Testimony,
    /// Set if the holder could not show that its log extends the one that it showed before.
    pub log_problem: Option<Failure>,
}

impl Answer for ClaimOutcome {
    const PROVES_ITSELF: bool = true;

    fn is_complete(&self) -> bool {
        self.share.is_some()
    }

    fn merged_with(self, later: Self) -> Self {
        if later.is_complete() { later } else { self }
    }
}

/// The recipient's side of a claim at one holder. It owns its data, to move to that holder's
/// thread.
pub struct Claimant {
    /// The path that is claimed.
    pub path: PathInfo,
    /// The holder to claim from.
    pub holder: Holder,
    /// The key that signs the claim.
    pub recipient: SigningKey,
    /// The signature of the condition's drand round, if the recipient has it.
    pub beacon: Option<Beacon>,
}

impl Claimant {
    /// Claims the share, offering one set of `attestations` after another until the holder takes
    /// one. They must be newest first.
    pub fn ask(
        &self,
        custodian: &mut Custodian,
        mut attestations: Vec<Transcript>,
    ) -> Result<ClaimOutcome, Failure> {
        attestations
            .retain(|one| one.body.custodian.is_none_or(|named| named == self.holder.identity));
        let mut offers = offers(&attestations, self.path.condition.threshold as usize);
        // An open claim needs none, and would spend them for nothing.
        if !attestations.is_empty() && self.is_open(custodian)? {
            offers.insert(0, Vec::new());
        }
        // That an attestation is spent, void or stale tells the recipient more than that too few
        // were offered, so it is the refusal to report.
        let mut objection = None;
        let mut below_threshold = None;
        for offer in offers {
            match self.claim(custodian, offer) {
                Err(failure) => match failure.code() {
                    Some(Code::Replayed | Code::Voided | Code::Stale) => {
                        objection = objection.or(Some(failure))
                    }
                    Some(Code::BelowThreshold) => below_threshold = Some(failure),
                    _ => return Err(failure),
                },
                outcome => return outcome,
            }
        }
        Err(objection.or(below_threshold).expect("there is always one offer"))
    }

    /// Whether the holder has a claim open already. It fails only for a holder that is not there,
    /// which need not be waited for twice.
    fn is_open(&self, custodian: &mut Custodian) -> Result<bool, Failure> {
        match custodian.state(&self.draft(Action::Status).sign(&self.recipient)) {
            Ok(verified) => Ok(matches!(verified.reply.state, State::Pending | State::Active)),
            Err(failure @ (Failure::NotConnected(_) | Failure::NoAnswer(_))) => Err(failure),
            Err(_) => Ok(false),
        }
    }

    /// Sends one claim, with a fresh key for the share to be encrypted to.
    fn claim(
        &self,
        custodian: &mut Custodian,
        attestations: Vec<Transcript>,
    ) -> Result<ClaimOutcome, Failure> {
        let path_id = self.path.path_id;
        let reply_key = ReplyKey::random(&mut rng());
        let claim =
            self.draft(Action::Claim).attaching(Some(reply_key.public())).sign(&self.recipient);
        let verified =
            custodian.release(&ReleaseRequest { claim, attestations, beacon: self.beacon })?;
        let open = |encrypted| {
            let is_committed = |share: &Share| {
                SigningKey::possession(&path_id, share).public() == self.holder.commitment
            };
            let share = reply_key.decrypt(&path_id, encrypted).filter(is_committed);
            share.ok_or_else(|| Failure::Untrusted("it sent a wrong share".into()))
        };
        Ok(ClaimOutcome {
            share: verified.reply.share.as_ref().map(open).transpose()?,
            testimony: Testimony::of_claim(&verified, &self.path.condition, clock::now()),
            log_problem: verified.log_problem,
        })
    }

    fn draft(&self, action: Action) -> Draft {
        let PathInfo { path_id, condition, .. } = &self.path;
        Draft::new(action, *path_id, condition.hash(), clock::now(), &mut rng())
            .to(self.holder.identity)
    }
}

/// The sets of attestations to offer, in order. First comes each verifier's newest. Then, since one
/// spent attestation spoils a request, comes every way to pick just enough. Last comes the empty
/// set, in case they have opened the claim already.
fn offers(attestations: &[Transcript], threshold: usize) -> Vec<Vec<Transcript>> {
    let mut signers = BTreeSet::new();
    let newest: Vec<_> =
        attestations.iter().filter(|one| signers.insert(one.signer)).cloned().collect();
    let mut offers = Vec::new();
    if signers.len() >= threshold {
        add_combinations(attestations, threshold, &mut Vec::new(), &mut offers);
    }
    offers.retain(|offer| *offer != newest);
    offers.insert(0, newest);
    offers.push(Vec::new());
    offers.dedup();
    offers
}

/// Adds to `into` each way to fill `picked` up to `wanted` attestations from `rest`, with no two
/// from one verifier.
fn add_combinations(
    rest: &[Transcript],
    wanted: usize,
    picked: &mut Vec<Transcript>,
    into: &mut Vec<Vec<Transcript>>,
) {
    if picked.len() == wanted {
        return into.push(picked.clone());
    }
    for (n, next) in rest.iter().enumerate() {
        let reachable: BTreeSet<_> =
            picked.iter().chain(&rest[n..]).map(|one| one.signer).collect();
        if into.len() == MAX_OFFERS || reachable.len() < wanted {
            return;
        }
        if picked.iter().all(|one| one.signer != next.signer) {
            picked.push(next.clone());
            add_combinations(&rest[n + 1..], wanted, picked, into);
            picked.pop();
        }
    }
}
