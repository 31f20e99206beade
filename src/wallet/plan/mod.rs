//! A plan: the TOML file in which an owner describes a path. Every error gives its line.

mod reader;
mod values;

use std::fmt;
use std::path::Path;

use zeroize::Zeroizing;

use crate::Result;
use crate::protocol::Condition;
use crate::protocol::argon::Profile;
use crate::protocol::artifact::Holds;
use crate::protocol::card::SignedCard;
use crate::protocol::derive::Context;
use crate::system::files;

/// A path that is described and checked, and not yet made. `docs/owner.md` lists its fields.
pub struct Plan {
    pub(super) name: String,
    pub(super) holds: Holds,
    pub(super) context: Context,
    pub(super) profile: Profile,
    pub(super) email: Option<String>,
    /// With stand-ins for the owner and the recipient. `None` with no factors.
    pub(super) condition: Option<Condition>,
    pub(super) factors: Vec<PlannedFactor>,
    passphrase: bool,
}

pub(super) struct PlannedFactor {
    pub threshold: usize,
    /// Each with its enrolment token.
    pub holders: Vec<(SignedCard, Zeroizing<String>)>,
}

impl Plan {
    /// Reads a plan, and the cards, tokens and keys that it names.
    pub fn read(file: &Path) -> Result<Self> {
        files::read_with(file, |text| Self::parse(text, files::parent(file)))
    }

    /// Reads a plan's text. File names in it are relative to `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self> {
        reader::Reader { text, folder }.plan()
    }

    /// The path's name in the wallet.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the plan asks for a passphrase beside the recipient's credential.
    pub fn wants_passphrase(&self) -> bool {
        self.passphrase
    }

    /// What is allowed, and may not be what the owner meant.
    pub fn warnings(&self) -> Vec<String> {
        let Some(condition) = &self.condition else {
            return vec!["this path has no custodians: its kit and credential open it at any time, and it cannot be revoked".into()];
        };
        let has_trigger = condition.threshold > 0
            || condition.silence.or(condition.not_before).or(condition.beacon_round).is_some();
        let warnings = [
            (
                condition.wait > 0 && self.email.is_none(),
                "there is a wait and no `email`, so nothing will tell you of a claim in time to veto it",
            ),
            (
                !has_trigger && condition.wait == 0,
                "this path has no trigger and no wait: the recipient can open it at once",
            ),
        ];
        warnings
            .into_iter()
            .filter(|(applies, _)| *applies)
            .map(|(_, warning)| warning.into())
            .collect()
    }

    pub(super) fn holders(&self) -> impl Iterator<Item = &(SignedCard, Zeroizing<String>)> {
        self.factors.iter().flat_map(|factor| &factor.holders)
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Plan({:?})", self.name)
    }
}
