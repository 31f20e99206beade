//! [`Outlook`], which puts the standing, the collection and the count of receipts together.

use serde::Serialize;

use super::collection::{self, Collection};
use super::confirmed::Confirmed;
use super::knowledge::{Knowledge, Left};
use super::standing::{self, Standing};
use super::testimony::{Evidence, Remembered, ShareState};
use crate::protocol::entry::Cause;
use crate::protocol::kit::PathInfo;
use crate::protocol::transcript::SKEW;
use crate::wallet::factors::{are_enough, by_factor};

/// What a path's holders have signed, and what they have failed to say, amounts to.
///
/// Times are in seconds from the moment of asking, which no wrong clock can falsify. Its `Display`
/// is the standing in plain words.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Outlook {
    /// Whether the key has left, or can.
    #[serde(flatten)]
    pub standing: Standing,
    /// When the recipient can collect the claims that are open.
    pub collection: Collection,
    /// The end of the path in Unix seconds, if its condition has one. Until then, a recipient
    /// whose claim has lapsed can make another.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires: Option<u64>,
    /// When the first of the holders that still have their shares means to close, in Unix seconds.
    /// The dates in `collection` allow for that.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closes: Option<u64>,
    /// How many more holders can be lost, whichever they are. Below 0, too few proved their share.
    pub spare_holders: i64,
    /// Whether every holder has signed that its share is erased.
    pub erased_everywhere: bool,
    /// How far a holder's clock is from this computer's, if that is over five minutes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock_difference: Option<u64>,
    /// How many shares are known to have left.
    pub shares_released: usize,
    /// Whether at least one share is erased, and every erasure was because the path expired.
    #[serde(skip)]
    pub(in crate::wallet) has_expired: bool,
    /// Whether it expires before it could open, if this computer's clock is right.
    #[serde(skip)]
    pub(super) expires_first: bool,
    /// Whether the key cannot leave without a new claim that the verifiers have attested.
    #[serde(skip)]
    pub(super) takes_attestation: bool,
    /// Whether enough holders gave a receipt, if this is the outlook after an instruction.
    #[serde(skip)]
    pub(in crate::wallet) confirmed: Confirmed,
}

/// Whether enough holders have stopped a path that the rest cannot open it. [`Outlook`] says more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    /// Enough confirmed, and the path has ended or is stopped for now.
    Stopped,
    /// Enough confirmed, but some had released before or cannot be sure. The recipient may have the
    /// key.
    ReleasedBefore,
    /// Too few confirmed, or the instruction is not one that holds this path.
    NotStopped,
}

impl Outlook {
    /// Works out the outlook. `evidence` and `remembered` have one item for each holder, in the
    /// kit's order. `now` is this computer's clock, and is never the reason for a verdict that
    /// reassures.
    pub(in crate::wallet) fn judge(
        path: &PathInfo,
        evidence: &[Evidence],
        remembered: &[Remembered],
        now: u64,
    ) -> Self {
        let holders: Vec<_> = evidence
            .iter()
            .zip(remembered)
            .map(|(said, before)| Knowledge::of(said, before))
            .collect();
        let causes: Vec<_> = holders.iter().filter_map(Knowledge::erased).collect();
        let clocks = evidence.iter().flatten().filter_map(|testimony| testimony.clock);
        let clock_difference = clocks.map(|clock| clock.abs_diff(now)).max();
        let can_be_claimed_unattested = |holder: &Knowledge| match holder.state() {
            _ if holder.left != Left::Never => true,
            Some(ShareState::Erased(_)) => false,
            Some(ShareState::Unclaimed | ShareState::Suspended) => path.condition.threshold == 0,
            _ => true,
        };
        let with_shares =
            evidence.iter().flatten().filter(|said| !matches!(said.state, ShareState::Erased(_)));
        let standing = standing::judge(path, &holders, now);
        let expires_first = match (&standing, path.condition.expires) {
            (Standing::Stopped { opens_in, .. } | Standing::CouldOpen { opens_in }, Some(end)) => {
                clock_difference <= Some(SKEW) && now + opens_in >= end
            }
            _ => false,
        };
        Self {
            standing,
            expires_first,
            collection: collection::judge(path, evidence, now),
            expires: path.condition.expires,
            closes: with_shares.filter_map(|said| said.closes).min(),
            spare_holders: spare_holders(path, &holders),
            erased_everywhere: causes.len() == holders.len(),
            clock_difference: clock_difference.filter(|difference| *difference > SKEW),
            shares_released: holders.iter().filter(|holder| holder.left == Left::Surely).count(),
            has_expired: !causes.is_empty() && causes.iter().all(|cause| *cause == Cause::Expiry),
            takes_attestation: !are_enough(path, &holders, can_be_claimed_unattested),
            confirmed: Confirmed::of(path, evidence),
        }
    }

    /// Whether nothing is left to watch: the path has ended, or no holder has a share to release.
    pub(crate) fn is_over(&self) -> bool {
        self.standing == Standing::Ended || self.erased_everywhere
    }

    /// Boils the outlook down to whether the instruction just sent has stopped the path.
    pub(in crate::wallet) fn verdict(&self) -> Verdict {
        match (self.confirmed, &self.standing) {
            (Confirmed::Enough, Standing::Ended | Standing::Stopped { .. }) => Verdict::Stopped,
            (Confirmed::Enough, Standing::Opened) | (Confirmed::EnoughButReleased, _) => {
                Verdict::ReleasedBefore
            }
            _ => Verdict::NotStopped,
        }
    }
}

/// How many holders that proved their share the weakest factor has beyond its threshold.
fn spare_holders(path: &PathInfo, holders: &[Knowledge]) -> i64 {
    let has_share = |holder: &&Knowledge| holder.evidence.is_ok() && holder.erased().is_none();
    let spare = by_factor(path, holders).map(|factor| {
        factor.items.iter().filter(has_share).count() as i64 - factor.threshold as i64
    });
    spare.min().unwrap_or(0)
}
