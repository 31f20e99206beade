//! The one verdict on a path. Every command that says whether a key can leave takes it from here.
//!
//! [`Outlook::judge`] is pure. Doubt counts against whoever is being reassured: [`Standing`] is
//! for those who guard the key, and assumes the worst of every holder that has not signed
//! otherwise. [`Collection`] is for the recipient, and counts only claims that a holder has shown.

mod collection;
mod standing;
mod testimony;
#[cfg(test)]
mod tests;
mod words;

use serde::Serialize;

pub use self::collection::Collection;
pub use self::standing::{Barrier, Standing};
pub use self::testimony::Doubt;
pub(super) use self::testimony::{Evidence, Remembered, ShareState, Testimony};
use crate::protocol::entry::Cause;
use crate::protocol::kit::PathInfo;
use crate::protocol::transcript::SKEW;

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
    /// How many more holders can be lost, whichever they are. Below 0, too few proved their share.
    pub spare_holders: i64,
    /// Whether every holder has signed that its share is erased.
    pub erased_everywhere: bool,
    /// How far a holder's clock is from this computer's, if that is over five minutes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock_difference: Option<u64>,
    /// How many shares are known to have left.
    pub shares_released: usize,
    /// Whether a share was erased, and each that was is erased because the path expired.
    #[serde(skip)]
    pub(super) has_expired: bool,
    /// Whether it expires before it could open, if this computer's clock is right.
    #[serde(skip)]
    expires_first: bool,
    /// Whether the key cannot leave without a new claim that the verifiers have attested.
    #[serde(skip)]
    takes_attestation: bool,
    #[serde(skip)]
    pub(crate) confirmed: Confirmed,
}

/// Whether more than n - m holders of some factor gave a receipt for the instruction just sent.
/// It is the count of the protocol's section 7, and says nothing of how long the path is held.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Confirmed {
    /// They did, and none of them had released.
    Enough,
    /// They did, but only with some that had released or cannot rule that out.
    EnoughButReleased,
    TooFew,
}

impl Confirmed {
    pub(super) fn of(path: &PathInfo, evidence: &[Evidence]) -> Self {
        let rest_are_enough = |counts: fn(&Testimony) -> bool| {
            are_enough(path, evidence, |holder| !holder.as_ref().is_ok_and(counts))
        };
        if !rest_are_enough(|said| said.confirms && said.releases == 0 && !said.uncertain) {
            Self::Enough
        } else if !rest_are_enough(|said| said.confirms) {
            Self::EnoughButReleased
        } else {
            Self::TooFew
        }
    }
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
    /// `evidence` and `remembered` have one item for each holder, in the kit's order. `now` is
    /// this computer's clock, and is never the reason for a verdict that reassures.
    pub(super) fn judge(
        path: &PathInfo,
        evidence: &[Evidence],
        remembered: &[Remembered],
        now: u64,
    ) -> Self {
        let holders: Vec<_> = evidence.iter().zip(remembered).map(Knowledge::of).collect();
        let causes: Vec<_> = holders.iter().filter_map(Knowledge::erased).collect();
        let clocks = evidence.iter().flatten().filter_map(|testimony| testimony.clock);
        let clock_difference = clocks.map(|clock| clock.abs_diff(now)).max();
        let can_be_claimed_unattested = |holder: &Knowledge| match holder.state() {
            _ if holder.left != Left::Never => true,
            Some(ShareState::Erased(_)) => false,
            Some(ShareState::Unclaimed | ShareState::Suspended) => path.condition.threshold == 0,
            _ => true,
        };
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

    /// The first release's coarser verdict on an instruction.
    pub(super) fn verdict(&self) -> Verdict {
        match (self.confirmed, &self.standing) {
            (Confirmed::Enough, Standing::Ended | Standing::Stopped { .. }) => Verdict::Stopped,
            (Confirmed::Enough, Standing::Opened) | (Confirmed::EnoughButReleased, _) => {
                Verdict::ReleasedBefore
            }
            _ => Verdict::NotStopped,
        }
    }
}

/// Whether a holder's share has left it.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Left {
    Never,
    Perhaps(Doubt),
    Surely,
}

/// All that is known of one holder: what it said just now, with what it signed before.
#[derive(Clone, Copy, Debug)]
struct Knowledge {
    left: Left,
    evidence: Evidence,
}

impl Knowledge {
    fn of((evidence, remembered): (&Evidence, &Remembered)) -> Self {
        let evidence = match (*evidence, remembered.erased) {
            // An erasure is for good, so its receipt outlives the custodian. One that has
            // contradicted itself since may have been rolled back to before it.
            (Err(doubt), Some(cause)) if doubt != Doubt::Untrusted => Ok(Testimony::erased(cause)),
            (evidence, _) => evidence,
        };
        let left = match evidence {
            _ if remembered.releases > 0 => Left::Surely,
            Ok(testimony) if testimony.releases > 0 => Left::Surely,
            Ok(testimony) if testimony.uncertain || remembered.uncertain => {
                Left::Perhaps(Doubt::Restored)
            }
            Ok(_) => Left::Never,
            Err(doubt) => Left::Perhaps(doubt),
        };
        Self { left, evidence }
    }

    fn state(&self) -> Option<ShareState> {
        self.evidence.ok().map(|testimony| testimony.state)
    }

    fn erased(&self) -> Option<Cause> {
        if let Some(ShareState::Erased(cause)) = self.state() { Some(cause) } else { None }
    }
}

/// Whether the holders that pass `test` make up the threshold of every factor.
fn are_enough<T>(path: &PathInfo, holders: &[T], test: impl Fn(&T) -> bool) -> bool {
    path.by_factor(holders)
        .all(|(threshold, own)| own.iter().filter(|holder| test(holder)).count() >= threshold)
}

fn spare_holders(path: &PathInfo, holders: &[Knowledge]) -> i64 {
    let has_share = |holder: &&Knowledge| holder.evidence.is_ok() && holder.erased().is_none();
    let spare = path
        .by_factor(holders)
        .map(|(threshold, own)| own.iter().filter(has_share).count() as i64 - threshold as i64);
    spare.min().unwrap_or(0)
}
