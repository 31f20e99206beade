//! Reading kits and path files, and putting a condition in plain words.

use std::path::Path;

use super::paper;
use crate::Result;
use crate::protocol::artifact::Holds;
use crate::protocol::derive::Context;
use crate::protocol::json::{self, Json};
use crate::protocol::kit::{Kit, PathInfo, Split};
use crate::protocol::secret::Credential;
use crate::protocol::{PublicKey, beacon};
use crate::system::{files, human, rng};

impl Credential {
    /// A new random credential.
    pub fn generate() -> Self {
        Self::random(&mut rng())
    }
}

impl Kit {
    /// Reads a file in any of the forms that [`Self::parse`] takes, and any Unicode encoding.
    pub fn read(file: &Path) -> Result<Self> {
        files::read_with(file, Self::parse)
    }

    /// Reads `kit.json`, what the sheet's QR codes hold, or the sheet's numbered lines.
    pub fn parse(text: &str) -> Result<Self> {
        Self::from_json(paper::read(text)?)
    }

    /// The text of `kit.json`.
    pub fn to_json(&self) -> String {
        json::pretty(&self.document())
    }

    /// The PathID, in hex.
    pub fn id(&self) -> String {
        self.path_id().to_string()
    }

    /// What it seals.
    pub fn holds(&self) -> Holds {
        self.binding.holds
    }

    /// What its key is for.
    pub fn context(&self) -> &Context {
        &self.binding.context
    }

    /// Whether opening it takes a passphrase beside the credential.
    pub fn needs_passphrase(&self) -> bool {
        self.passphrase
    }

    /// Its condition and custodians. `None` if the credential alone opens it.
    pub fn path(&self) -> Option<&PathInfo> {
        self.path.as_ref()
    }
}

impl PathInfo {
    /// Reads `path.json` or a kit.
    pub fn read(file: &Path) -> Result<Self> {
        files::read_with(file, Self::parse)
    }

    /// Reads the text of `path.json` or of a kit.
    pub fn parse(text: &str) -> Result<Self> {
        Self::from_json(paper::read(text)?)
    }

    /// The text of `path.json`.
    pub fn to_json(&self) -> String {
        json::pretty(&self.document())
    }

    /// The PathID, in hex.
    pub fn id(&self) -> String {
        self.path_id.to_string()
    }

    /// What verifiers attest. It is the owner's text, so escape it before showing it.
    pub fn statement(&self) -> &str {
        &self.condition.statement
    }

    /// The owner's key. Anyone can make a path file, so a signer should compare this with the key
    /// that the owner gave them.
    pub fn owner(&self) -> PublicKey {
        self.condition.owner
    }

    /// The only key that the shares are released to.
    pub fn recipient(&self) -> PublicKey {
        self.condition.recipient
    }

    /// The fewest custodians whose e-mail links close a claim between them, and the factor that
    /// they are of. `None` with no wait, since there is then no time to press one.
    pub(crate) fn links_needed(&self) -> Option<(usize, &Split)> {
        let needed =
            self.factors.iter().map(|split| (split.holders.len() - split.threshold + 1, split));
        needed.min_by_key(|(links, _)| *links).filter(|_| self.condition.wait > 0)
    }

    /// The condition, in sentences.
    pub fn rules(&self) -> Vec<String> {
        let condition = &self.condition;
        let [wait, collect, max_age] =
            [condition.wait, condition.collect, condition.max_age].map(human::duration);
        let guardians =
            if condition.guardians.is_empty() { "the owner" } else { "the owner or a guardian" };
        let rules = [
            match (condition.threshold, condition.verifiers.len()) {
                (0, _) => None,
                (_, 1) => Some(format!(
                    "The verifier must attest the statement, at most {max_age} before the claim."
                )),
                (need, of) => Some(format!(
                    "{need} of the {of} verifiers must attest the statement, at most {max_age} \
                     before the claim."
                )),
            },
            condition.silence.map(|silence| {
                format!(
                    "The owner must have given no sign of life for {}.",
                    human::duration(silence)
                )
            }),
            condition
                .not_before
                .map(|from| format!("It cannot be claimed before {}.", human::instant(from))),
            condition.beacon_round.map(|round| {
                format!(
                    "It needs round {round} of the drand quicknet beacon, due at {}.",
                    human::instant(beacon::time_of(round))
                )
            }),
            Some(match condition.wait {
                0 => format!("A claim is granted at once, and is good for {collect}."),
                _ => format!(
                    "A claim waits {wait}, in which {guardians} can veto it. It must then be \
                     collected within {collect}."
                ),
            }),
            (!condition.supervisors.is_empty())
                .then(|| "A supervisor can suspend or revoke it.".into()),
            condition.expires.map(|end| {
                format!(
                    "It expires at {}, and the custodians then erase their shares.",
                    human::instant(end)
                )
            }),
            (!condition.unknown.is_empty())
                .then(|| "It has further rules, which only a newer ctdap can show.".into()),
        ];
        rules.into_iter().flatten().collect()
    }
}
