//! The attestations that a recipient brings: which can count, and why the others do not.

use std::collections::BTreeSet;

use super::rules;
use crate::protocol::kit::PathInfo;
use crate::protocol::refusal::Code;
use crate::protocol::{Action, Transcript};
use crate::system::{clock, human, text};

/// What a recipient has brought, sorted out before any custodian is asked.
pub struct Attestations {
    /// Those that a custodian could accept, newest first. One bad one would spoil the rest.
    pub usable: Vec<Transcript>,
    left_out: Vec<LeftOut>,
}

/// An attestation that no custodian would accept.
struct LeftOut {
    /// A sentence that says which it is, why, and what to do.
    why: String,
    /// Whether it is just old, as the one that opened a claim is once the wait is over.
    is_just_old: bool,
}

impl Attestations {
    /// Makes of each the checks that a custodian would make.
    pub fn sort(path: &PathInfo, brought: &[Transcript]) -> Self {
        let mut sorted = Self { usable: Vec::new(), left_out: Vec::new() };
        for (n, attestation) in (1..).zip(brought) {
            let Err(refusal) = path.vet(attestation, Action::Release) else {
                sorted.usable.push(attestation.clone());
                continue;
            };
            let which = match brought.len() {
                1 => "The attestation".into(),
                _ => format!("Attestation {n}"),
            };
            let code = refusal.code;
            sorted.left_out.push(LeftOut {
                why: format!("{which} does not count: {} ({code})", why(path, attestation, code)),
                is_just_old: code == Code::Stale && attestation.body.timestamp < clock::now(),
            });
        }
        // Of two with the same time, the one that was given later counts as the newer.
        sorted.usable.reverse();
        sorted.usable.sort_by_key(|attestation| std::cmp::Reverse(attestation.body.timestamp));
        sorted
    }

    /// What to say of those that were left out, if the claim did not fail for want of them. That an
    /// open claim has outlived its attestation is no news.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let notable = self.left_out.iter().filter(|left_out| !left_out.is_just_old);
        notable.map(|left_out| left_out.why.clone())
    }

    /// Why they were too few to open a claim, and what to do.
    pub fn shortfall(&self, path: &PathInfo) -> Vec<String> {
        let mut lines: Vec<_> = self.left_out.iter().map(|it| it.why.clone()).collect();
        let signers: BTreeSet<_> = self.usable.iter().map(|usable| usable.signer).collect();
        let needed = rules::verifiers_needed(&path.condition, &path.names());
        let needed = text::printable(&needed);
        let code = if lines.is_empty() { " (below-threshold)" } else { "" };
        if signers.len() < self.usable.len() {
            lines.push("Attestations from one verifier count as one.".into());
        }
        if !signers.is_empty() {
            lines.push(format!(
                "It takes attestations from {needed}, and you have them from {}. Ask for more, and \
                 give --attestation before each file{code}.",
                signers.len()
            ));
        } else if lines.is_empty() || path.condition.threshold > 1 {
            lines.push(format!(
                "Opening a claim takes an attestation from {needed}. Ask for that, and give \
                 --attestation before each file{code}."
            ));
        }
        lines
    }
}

/// Why `attestation` was refused with `code`, and what to do.
fn why(path: &PathInfo, attestation: &Transcript, code: Code) -> String {
    let body = &attestation.body;
    let now = clock::now();
    let signed = human::instant(body.timestamp);
    match code {
        Code::Stale if body.timestamp > now => format!(
            "it is dated {signed}, which is in the future by this computer's clock: that says {}. \
             If this clock is wrong, set it and try again. If not, the verifier must set theirs, \
             and sign again",
            human::instant(now)
        ),
        Code::Stale => format!(
            "it is too old. It was good until {}, and this computer's clock says {}. If that is \
             the right time, ask the verifier for a new one",
            human::instant(body.in_date_until(&path.condition)),
            human::instant(now)
        ),
        Code::WrongPath | Code::WrongCondition => "it was signed for another path, perhaps an \
            earlier one that the owner replaced. Give the verifier the newest kit, and ask for a \
            new one"
            .into(),
        Code::WrongAction => format!(
            "the file is a `{}`, and no attestation. Ask the verifier to run `ctdap attest`",
            body.action
        ),
        Code::NotPermitted => {
            "its signer is not a verifier of this path. Ask one whom the sheet names".into()
        }
        _ => "it was changed after it was signed. Ask for it again, as an attached file".into(),
    }
}
