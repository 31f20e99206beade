//! Claiming one holder's share, with whichever of the attestations it will take.

use std::collections::BTreeSet;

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

/// Choices among the attestations that one holder is offered.
const MOST_CHOICES: usize = 64;

/// One holder's answer to a claim.
pub struct Said {
    /// `None` while the claim waits.
    pub share: Option<Share>,
    pub testimony: Testimony,
    /// Set if the holder could not show that its log extends the one that it showed before.
    pub log_problem: Option<Failure>,
}

pub struct Asker {
    pub path: PathInfo,
    pub holder: Holder,
    pub recipient: SigningKey,
    pub beacon: Option<Beacon>,
}

impl Asker {
    /// `attestations` are newest first.
    pub fn ask(
        &self,
        custodian: &mut Custodian,
        mut attestations: Vec<Transcript>,
    ) -> Result<Said, Failure> {
        attestations
            .retain(|one| one.body.custodian.is_none_or(|named| named == self.holder.identity));
        let mut offers = choices(&attestations, self.path.condition.threshold as usize);
        // An open claim needs none, and would spend them for nothing.
        if !attestations.is_empty() && self.is_open(custodian)? {
            offers.insert(0, Vec::new());
        }
        let (mut objection, mut last) = (None, None);
        for offer in offers {
            match self.claim(custodian, offer) {
                Err(failure) => match failure.code() {
                    Some(Code::Replayed | Code::Voided | Code::Stale) => {
                        objection = objection.or(Some(failure))
                    }
                    Some(Code::BelowThreshold) => last = Some(failure),
                    _ => return Err(failure),
                },
                said => return said,
            }
        }
        Err(objection.or(last).expect("there is always one offer"))
    }

    /// It fails only for a holder that is not there, which need not be waited for twice.
    fn is_open(&self, custodian: &mut Custodian) -> Result<bool, Failure> {
        match custodian.state(&self.draft(Action::Status).sign(&self.recipient)) {
            Ok(answer) => Ok(matches!(answer.reply.state, State::Pending | State::Active)),
            Err(failure @ (Failure::NotConnected(_) | Failure::NoAnswer(_))) => Err(failure),
            Err(_) => Ok(false),
        }
    }

    fn claim(
        &self,
        custodian: &mut Custodian,
        attestations: Vec<Transcript>,
    ) -> Result<Said, Failure> {
        let (path_id, reply_key) = (self.path.path_id, ReplyKey::random(&mut rng()));
        let claim =
            self.draft(Action::Claim).attaching(Some(reply_key.public())).sign(&self.recipient);
        let answer =
            custodian.release(&ReleaseRequest { claim, attestations, beacon: self.beacon })?;
        let open = |encrypted| {
            let share = reply_key.decrypt(&path_id, encrypted).filter(|share| {
                SigningKey::possession(&path_id, share).public() == self.holder.commitment
            });
            share.ok_or_else(|| Failure::Untrusted("it sent a wrong share".into()))
        };
        Ok(Said {
            share: answer.reply.share.as_ref().map(open).transpose()?,
            testimony: Testimony::of_claim(&answer, &self.path.condition, clock::now()),
            log_problem: answer.log_problem,
        })
    }

    fn draft(&self, action: Action) -> Draft {
        let PathInfo { path_id, condition, .. } = &self.path;
        Draft::new(action, *path_id, condition.hash(), clock::now(), &mut rng())
            .to(self.holder.identity)
    }
}

/// Each verifier's newest; then, since one spent attestation spoils a request, every way to pick
/// just enough; then none, in case they already opened the claim.
fn choices(attestations: &[Transcript], threshold: usize) -> Vec<Vec<Transcript>> {
    let mut signers = BTreeSet::new();
    let newest: Vec<_> =
        attestations.iter().filter(|one| signers.insert(one.signer)).cloned().collect();
    let mut choices = Vec::new();
    if signers.len() >= threshold {
        pick(attestations, threshold, &mut Vec::new(), &mut choices);
    }
    choices.retain(|choice| *choice != newest);
    choices.insert(0, newest);
    choices.push(Vec::new());
    choices.dedup();
    choices
}

fn pick(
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
        if into.len() == MOST_CHOICES || reachable.len() < wanted {
            return;
        }
        if picked.iter().all(|one| one.signer != next.signer) {
            picked.push(next.clone());
            pick(&rest[n + 1..], wanted, picked, into);
            picked.pop();
        }
    }
}
