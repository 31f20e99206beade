//! Reading kits and path files, and putting a condition in plain words.

use std::path::Path;

use super::paper;
use crate::Result;
use crate::protocol::artifact::Holds;
use crate::protocol::derive::Context;
use crate::protocol::json::{self, Json};
use crate::protocol::kit::{Kit, PathInfo};
use crate::protocol::secret::Credential;
use crate::protocol::{Condition, PublicKey, beacon};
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

    /// Whether it seals a root or an imported wallet, from which the key of any context can be
    /// derived, and a wallet folder rebuilt.
    pub fn holds_root(&self) -> bool {
        matches!(self.holds(), Holds::Root | Holds::Bip39)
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

    /// The fewest custodians whose e-mail links close a claim between them. `None` with no wait,
    /// since there is then no time to press one.
    #[cfg(feature = "cli")]
    pub(crate) fn links_needed(&self) -> Option<LinksNeeded<'_>> {
        let by_factor = self.factors.iter().map(|split| LinksNeeded {
            count: split.holders.len() - split.threshold + 1,
            among: &split.holders,
        });
        by_factor.min_by_key(|links| links.count).filter(|_| self.condition.wait > 0)
    }

    /// The condition, in sentences.
    pub fn rules(&self) -> Vec<String> {
        let condition = &self.condition;
        let mut rules = Vec::from_iter(attestation_rule(condition));
        if let Some(silence) = condition.silence.map(human::duration) {
            rules.push(format!("The owner must have given no sign of life for {silence}."));
        }
        if let Some(start) = condition.not_before.map(human::instant) {
            rules.push(format!("It cannot be claimed before {start}."));
        }
        if let Some(round) = condition.beacon_round {
            let due = human::instant(beacon::time_of(round));
            rules.push(format!(
                "It needs round {round} of the drand quicknet beacon, due at {due}."
            ));
        }
        rules.push(wait_rule(condition));
        if !condition.supervisors.is_empty() {
            rules.push("A supervisor can suspend or revoke it.".into());
        }
        if let Some(end) = condition.expires.map(human::instant) {
            rules.push(format!("It expires at {end}, and the custodians then erase their shares."));
        }
        if !condition.unknown.is_empty() {
            rules.push("It has further rules, which only a newer ctdap can show.".into());
        }
        rules
    }
}

/// How many e-mail links close a claim, and whose.
#[cfg(feature = "cli")]
pub(crate) struct LinksNeeded<'a> {
    /// So many vetoes leave a factor below its threshold.
    pub count: usize,
    /// The holders of that factor.
    pub among: &'a [crate::protocol::kit::Holder],
}

fn attestation_rule(condition: &Condition) -> Option<String> {
    let max_age = human::duration(condition.max_age);
    let who = match (condition.threshold, condition.verifiers.len()) {
        (0, _) => return None,
        (_, 1) => "The verifier".into(),
        (need, of) => format!("{need} of the {of} verifiers"),
    };
    Some(format!("{who} must attest the statement, at most {max_age} before the claim."))
}

fn wait_rule(condition: &Condition) -> String {
    let collect = human::duration(condition.collect);
    if condition.wait == 0 {
        return format!("A claim is granted at once, and is good for {collect}.");
    }
    let wait = human::duration(condition.wait);
    let guardians =
        if condition.guardians.is_empty() { "the owner" } else { "the owner or a guardian" };
    format!(
        "A claim waits {wait}, in which {guardians} can veto it. It must then be collected within \
         {collect}."
    )
}
