//! A plan: the TOML file in which an owner describes a path. Every error gives its line.

mod reader;
mod values;

use std::fmt;
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::sealed::wallet_context;
use crate::Result;
use crate::protocol::argon::Profile;
use crate::protocol::artifact::Holds;
use crate::protocol::card::SignedCard;
use crate::protocol::derive::Context;
use crate::protocol::kit::Kit;
use crate::protocol::{Condition, SigningKey, beacon};
use crate::system::{clock, files};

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
    /// Where it was read from.
    pub(super) file: Option<PathBuf>,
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
        let plan = files::read_with(file, |text| Self::parse(text, files::parent(file)))?;
        Ok(Self { file: std::path::absolute(file).ok(), ..plan })
    }

    /// Reads a plan's text. File names in it are relative to `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self> {
        reader::Reader { text: &crate::system::text::with_line_feeds(text), folder }.plan()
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
        let relabelled = self.holds == Holds::Bip39
            && self.context.algorithm() == "bip39"
            && self.context != wallet_context();
        let label = relabelled.then(|| {
            "with holds = \"bip39\" the recipient gets the imported wallet, and the context is \
             only a label: send nothing to that context's own addresses"
                .into()
        });
        label.into_iter().chain(self.condition_warnings()).collect()
    }

    fn condition_warnings(&self) -> Vec<String> {
        let Some(condition) = &self.condition else {
            return vec![
                "this path has no custodians: its kit and credential open it at any time, and it \
                 cannot be revoked"
                    .into(),
            ];
        };
        let dates = [condition.not_before, condition.beacon_round.map(beacon::time_of)];
        let [not_before, round] = dates.map(|date| date.map(|date| date <= clock::now()));
        let has_trigger = condition.threshold > 0
            || condition.silence.is_some()
            || [not_before, round].contains(&Some(false));
        let warnings = [
            (not_before == Some(true), "`not_before` has already passed, so it holds nothing back"),
            (
                round == Some(true),
                "that `beacon_round` is already published, so it holds nothing back; a date goes \
                 in quotes",
            ),
            (
                condition.wait > 0 && self.email.is_none(),
                "there is a wait and no `email`, so nothing will tell you of a claim in time to \
                 veto it",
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

    /// Dates are left out, because a plan may count them from today.
    pub(super) fn describes(&self, kit: &Kit) -> bool {
        let terms = |condition: &Condition| Condition {
            owner: SigningKey::from_seed(&[0; 32]).public(),
            recipient: SigningKey::from_seed(&[0; 32]).public(),
            not_before: condition.not_before.and(Some(0)),
            beacon_round: condition.beacon_round.and(Some(0)),
            expires: condition.expires.and(Some(0)),
            ..condition.clone()
        };
        let planned = self.factors.iter().map(|factor| {
            (
                factor.threshold,
                factor.holders.iter().map(|(card, _)| card.identity).collect::<Vec<_>>(),
            )
        });
        let splits = kit.path.iter().flat_map(|path| &path.factors);
        let enrolled = splits.map(|split| {
            (
                split.threshold,
                split.holders.iter().map(|holder| holder.identity).collect::<Vec<_>>(),
            )
        });
        (self.holds, &self.context) == (kit.holds(), kit.context())
            && self.condition.as_ref().map(terms)
                == kit.path.as_ref().map(|path| terms(&path.condition))
            && planned.eq(enrolled)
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
