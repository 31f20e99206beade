//! Telling a recipient why a claim failed: each cause once, and what to do about it.

use super::attestations::Attestations;
use super::outlook::Outlook;
use crate::client::Failure;
use crate::protocol::kit::PathInfo;
use crate::protocol::refusal::Code;
use crate::system::{clock, human};
use crate::{Error, ErrorKind};

const USED_ALREADY: &str = "refused: the attestation was used for an earlier claim, which has \
    ended. It was vetoed or suspended, or the owner checked in, or the time to collect it ran \
    out. Ask the verifier for a new one (replayed)";
const TRY_AGAIN: &str = "Try again soon, when more of them may answer. If one has a new address, \
    add --moved NAME=URL.";
const NO_ATTESTATION_COUNTED: &str = "refused to open a claim, for this reason:";

/// What the holders did with a claim, gathered so that holders with one cause share a line.
#[derive(Default)]
pub struct Findings {
    /// The holders, and the words that go on from their names.
    lines: Vec<(Vec<String>, String)>,
    failure_kinds: Vec<ErrorKind>,
}

impl Findings {
    /// Notes something that is one holder's own.
    pub fn note(&mut self, holder: String, words: String) {
        self.lines.push((vec![holder], words));
    }

    /// Notes why a holder did not grant the claim, or cannot be trusted.
    pub fn note_failure(&mut self, holder: String, failure: &Failure) {
        self.failure_kinds.push(failure.kind());
        match failure.code() {
            Some(Code::Replayed) => self.note_refusal(holder, USED_ALREADY.into()),
            Some(Code::BelowThreshold) => self.note_refusal(holder, NO_ATTESTATION_COUNTED.into()),
            Some(Code::Revoked) => {
                self.note_refusal(holder, format!("{failure}. Look for a newer sheet or kit"));
            }
            Some(_) => self.note_refusal(holder, failure.to_string()),
            None => self.note(holder, failure.to_string()),
        }
    }

    /// A refusal is said once, for all who gave it.
    fn note_refusal(&mut self, holder: String, words: String) {
        match self.lines.iter_mut().find(|(_, said)| *said == words) {
            Some((holders, _)) => holders.push(holder),
            None => self.note(holder, words),
        }
    }

    /// A line for each cause, and for each attestation that was left out.
    pub fn lines(&self, path: &PathInfo, attestations: &Attestations) -> Vec<String> {
        let mut lines = Vec::new();
        for (holders, words) in &self.lines {
            let mut line = format!("{} {words}", human::list(holders));
            if words == NO_ATTESTATION_COUNTED {
                line.extend(attestations.shortfall(path).iter().map(|why| format!("\n    {why}")));
            }
            lines.push(line);
        }
        if self.lines.iter().all(|(_, words)| words != NO_ATTESTATION_COUNTED) {
            lines.extend(attestations.warnings());
        }
        lines
    }

    /// The error of a claim that neither opened the kit nor waits.
    pub fn error(&self, lines: &[String], outlook: &Outlook) -> Error {
        let summary = format!("too few custodians granted the claim:\n  {}", lines.join("\n  "));
        let now = clock::now();
        if let Some(advice) = outlook.advice(now, now) {
            return Error::new(ErrorKind::Refused, format!("{summary}\n{advice}"));
        }
        let mut message = vec![summary];
        message.extend(outlook.closing_warning());
        if self.failure_kinds.contains(&ErrorKind::Unreachable) {
            message.push(TRY_AGAIN.into());
            message.extend(outlook.expiry_warning());
        }
        // A refusal or a wrong reply will not pass by waiting, so it decides the kind.
        let mut kinds = self.failure_kinds.iter().copied();
        let lasting = kinds.find(|kind| *kind != ErrorKind::Unreachable);
        Error::new(lasting.unwrap_or(ErrorKind::Unreachable), message.join("\n"))
    }
}
