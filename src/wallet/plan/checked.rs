//! A plan once it is read and checked, and what it may not have been meant to say.

use std::fmt;
use std::path::PathBuf;

use zeroize::Zeroizing;

use crate::protocol::argon::Profile;
use crate::protocol::artifact::Holds;
use crate::protocol::card::SignedCard;
use crate::protocol::derive::Context;
use crate::protocol::details::{self, Details};
use crate::protocol::kit::{Kit, Split};
use crate::protocol::{Condition, PublicKey, SigningKey, beacon};
use crate::system::clock;
use crate::wallet::sealed::wallet_context;

const CONTEXT_IS_A_LABEL: &str = "with holds = \"bip39\" the recipient gets the imported wallet, \
    and the context is only a label: send nothing to that context's own addresses";
const NO_CUSTODIANS: &str = "this path has no custodians: its kit and credential open it at any \
    time, and it cannot be revoked";
const DATE_HAS_PASSED: &str = "`not_before` has already passed, so it holds nothing back";
const ROUND_IS_PUBLISHED: &str =
    "that `beacon_round` is already published, so it holds nothing back; a date goes in quotes";
const NO_EMAIL: &str =
    "there is a wait and no `email`, so nothing will tell you of a claim in time to veto it";
const OPENS_AT_ONCE: &str =
    "this path has no trigger and no wait: the recipient can open it at once";

/// A path that is described and checked, and not yet made. `docs/owner.md` lists its fields.
pub struct Plan {
    /// The path's name, which is also its folder's.
    pub(in crate::wallet) name: String,
    /// What the recipient gets.
    pub(in crate::wallet) holds: Holds,
    /// Which key the path is for.
    pub(in crate::wallet) context: Context,
    /// How much memory it takes to try the recipient's credential.
    pub(in crate::wallet) profile: Profile,
    /// Where the holders are to send the owner's notices.
    pub(in crate::wallet) email: Option<String>,
    /// The condition, with [`stand_in_key`] for the owner and the recipient. `None` with no
    /// factors.
    pub(in crate::wallet) condition: Option<Condition>,
    /// The names, with no date yet. They are empty if the plan names nobody.
    pub(in crate::wallet) details: Details,
    /// Whether the sheet shows the first addresses, by which anyone can look up a balance.
    pub(in crate::wallet) addresses_on_sheet: bool,
    /// Empty for a path that the credential alone opens.
    pub(in crate::wallet) factors: Vec<PlannedFactor>,
    /// The file that it was read from, if it was.
    pub(in crate::wallet) file: Option<PathBuf>,
    /// Whether the recipient is to need a passphrase too.
    pub(super) passphrase: bool,
    /// A warning for each value that can be read in two ways.
    pub(super) doubts: Vec<String>,
}

/// One factor of a plan, and who is to hold its shares.
pub struct PlannedFactor {
    /// How many of the shares make the factor.
    pub threshold: usize,
    /// Each gets one share.
    pub holders: Vec<PlannedHolder>,
}

/// A custodian that is to hold a share.
pub struct PlannedHolder {
    /// Its card, as the owner has it on file.
    pub card: SignedCard,
    /// The token with which it lets the owner enrol.
    pub token: Zeroizing<String>,
}

impl Plan {
    /// The path's name in the wallet.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the plan asks for a passphrase beside the recipient's credential.
    pub fn wants_passphrase(&self) -> bool {
        self.passphrase
    }

    /// Whether it has any factor.
    pub(crate) fn has_custodians(&self) -> bool {
        !self.factors.is_empty()
    }

    /// What is allowed, and may not be what the owner meant.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.holds == Holds::Bip39
            && self.context.algorithm() == "bip39"
            && self.context != wallet_context()
        {
            warnings.push(CONTEXT_IS_A_LABEL);
        }
        match &self.condition {
            Some(condition) => warnings.extend(self.condition_warnings(condition)),
            None => warnings.push(NO_CUSTODIANS),
        }
        self.doubts.iter().cloned().chain(warnings.into_iter().map(String::from)).collect()
    }

    /// Whether one of the warnings is of a value that can be read in two ways.
    #[cfg(feature = "cli")]
    pub(crate) fn is_in_doubt(&self) -> bool {
        !self.doubts.is_empty()
    }

    /// Whether `kit` was made from this plan. What its dates are is not compared, because a plan
    /// may count them from today.
    pub(in crate::wallet) fn describes(&self, kit: &Kit) -> bool {
        let splits = kit.path().map_or(&[][..], |path| &path.factors);
        let enrolled_terms = kit.path().map(|path| lasting_terms(&path.condition));
        self.holds == kit.holds()
            && self.context == *kit.context()
            && self.condition.as_ref().map(lasting_terms) == enrolled_terms
            && kit.path().is_none_or(|path| Details { made: None, ..path.names() } == self.details)
            && self.factors.len() == splits.len()
            && self.factors.iter().zip(splits).all(|(factor, split)| factor.describes(split))
    }

    /// The holders of every factor, in the order that the kit will have.
    pub(in crate::wallet) fn holders(&self) -> impl Iterator<Item = &PlannedHolder> {
        self.factors.iter().flat_map(|factor| &factor.holders)
    }

    fn condition_warnings(&self, condition: &Condition) -> Vec<&'static str> {
        let now = clock::now();
        let beacon_time = condition.beacon_round.map(beacon::time_of);
        let has_trigger = condition.threshold > 0
            || condition.silence.is_some()
            || condition.not_before.max(beacon_time).is_some_and(|start| start > now);
        let mut warnings = Vec::new();
        if condition.not_before.is_some_and(|start| start <= now) {
            warnings.push(DATE_HAS_PASSED);
        }
        if beacon_time.is_some_and(|start| start <= now) {
            warnings.push(ROUND_IS_PUBLISHED);
        }
        if condition.wait > 0 && self.email.is_none() {
            warnings.push(NO_EMAIL);
        }
        if !has_trigger && condition.wait == 0 {
            warnings.push(OPENS_AT_ONCE);
        }
        warnings
    }
}

impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Plan({:?})", self.name)
    }
}

impl PlannedFactor {
    fn describes(&self, split: &Split) -> bool {
        let planned = self.holders.iter().map(|holder| holder.card.identity);
        let enrolled = split.holders.iter().map(|holder| holder.identity);
        self.threshold == split.threshold && planned.eq(enrolled)
    }
}

/// Stands in a plan's condition for the owner and the recipient, who are known only at enrolment.
pub fn stand_in_key() -> PublicKey {
    SigningKey::from_seed(&[0; 32]).public()
}

/// The condition without what can differ between two runs of one plan.
fn lasting_terms(condition: &Condition) -> Condition {
    Condition {
        statement: details::split(&condition.statement).0.into(),
        owner: stand_in_key(),
        recipient: stand_in_key(),
        not_before: condition.not_before.and(Some(0)),
        beacon_round: condition.beacon_round.and(Some(0)),
        expires: condition.expires.and(Some(0)),
        ..condition.clone()
    }
}
