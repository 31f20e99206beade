//! Whether the key has left or can, for those who guard it.
//!
//! The recipient is taken to keep every share and attestation, for as long as it takes. So shares
//! that left at different times add up, and so do claims that are never open together.

use std::collections::BTreeSet;

use serde::Serialize;

use super::knowledge::{Knowledge, Left};
use super::testimony::{Doubt, ShareState, Testimony};
use crate::protocol::entry::Cause;
use crate::protocol::kit::PathInfo;
use crate::protocol::transcript::SKEW;
use crate::protocol::{Condition, beacon};
use crate::wallet::factors::{FactorItems, are_enough, by_factor};

/// Whether a path's key has left, or can. Each `opens_in` is the soonest that it could, in seconds.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "standing", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Standing {
    /// It can never open: the shares that have left, with those that still could, are too few.
    Ended,
    /// It cannot open for the present.
    #[non_exhaustive]
    Stopped {
        /// All that must come to pass before it can open. It is never empty.
        until: Vec<Barrier>,
        /// It cannot open sooner, whatever anyone signs.
        opens_in: u64,
    },
    /// Only time stands in the way, and attestations that the recipient may have already.
    #[non_exhaustive]
    CouldOpen {
        /// The soonest that it could open. 0 is now.
        opens_in: u64,
    },
    /// Enough shares have left for the recipient to have the key.
    Opened,
    /// It may be safe, but only if holders that cannot be counted on have kept their shares.
    #[non_exhaustive]
    Unknown {
        /// Each reason, once.
        why: Vec<Doubt>,
        /// 0 if it may be open already.
        opens_in: u64,
    },
}

/// Something that has yet to happen, and without which a path cannot open.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(tag = "barrier", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Barrier {
    /// Whoever suspended it resumes it.
    Resumption,
    /// The owner gives no sign of life for long enough.
    Silence,
    /// The verifiers attest again, because a veto has just voided what they signed.
    Attestation {
        /// In Unix seconds. One that a verifier with a fast clock dated later is not void.
        dated_after: u64,
    },
    /// A claim that has yet to be made lasts through its wait.
    NewClaim {
        /// The length of that wait, in seconds.
        wait: u64,
    },
}

/// Works out the standing from what is known of each holder. `now` is this computer's clock.
pub(super) fn judge(path: &PathInfo, holders: &[Knowledge], now: u64) -> Standing {
    let worst = at_worst(path, holders, now);
    let Standing::CouldOpen { opens_in } = worst else { return worst };

    // Where the holders that can be counted on leave it open anyway, the doubts change nothing.
    let trusting: Vec<_> = holders.iter().map(given_the_benefit).collect();
    let may_be_open = are_enough(path, holders, |holder| holder.left != Left::Never);
    let is_open_anyway = matches!(at_worst(path, &trusting, now), Standing::CouldOpen { .. });
    let why: BTreeSet<_> = holders.iter().flat_map(doubts).collect();
    if may_be_open || !is_open_anyway {
        return Standing::Unknown { why: why.into_iter().collect(), opens_in };
    }
    worst
}

/// The standing if every doubt turns out badly.
fn at_worst(path: &PathInfo, holders: &[Knowledge], now: u64) -> Standing {
    let condition = &path.condition;
    // Whether the path is held by something that binds each holder that passes `binds`.
    let is_held = |binds: &dyn Fn(&Testimony) -> bool| {
        !are_enough(path, holders, |holder| match holder.evidence {
            Ok(testimony) if holder.left == Left::Never => {
                holder.erased().is_none() && !binds(&testimony)
            }
            _ => true,
        })
    };
    if are_enough(path, holders, |holder| holder.left == Left::Surely) {
        return Standing::Opened;
    }
    // Erasures alone hold it.
    if is_held(&|_| false) {
        return Standing::Ended;
    }
    if !condition.unknown.is_empty() {
        return Standing::Unknown { why: vec![Doubt::NewerRules], opens_in: 0 };
    }

    let mut until = Vec::new();
    if is_held(&|said| said.state == ShareState::Suspended) {
        until.push(Barrier::Resumption);
    }
    if is_held(&|said| needs_claim(said) && said.silent_in > 0) {
        until.push(Barrier::Silence);
    }
    // After a veto of some time ago, or by a clock that is behind, newer attestations may exist.
    let voided_until = |said: &Testimony| said.vetoed_at.filter(|time| time + SKEW >= now);
    if condition.threshold > 0 && is_held(&|said| needs_claim(said) && voided_until(said).is_some())
    {
        let times = holders.iter().filter_map(|holder| voided_until(&holder.evidence.ok()?));
        // A holder whose clock is ahead moves its veto back, once that clock is put right.
        until.push(Barrier::Attestation { dated_after: times.fold(now, u64::min) });
    }
    if condition.wait > 0 && is_held(&needs_claim) {
        until.push(Barrier::NewClaim { wait: condition.wait });
    }

    let opens_in = soonest_opening(path, holders, now);
    match until.is_empty() {
        true => Standing::CouldOpen { opens_in },
        false => Standing::Stopped { until, opens_in },
    }
}

/// Whether this holder has no claim open, so that a release must begin with a new one.
fn needs_claim(said: &Testimony) -> bool {
    matches!(said.state, ShareState::Unclaimed | ShareState::Suspended)
}

/// When the slowest factor could have its threshold.
fn soonest_opening(path: &PathInfo, holders: &[Knowledge], now: u64) -> u64 {
    let of_factor = |factor: FactorItems<'_, Knowledge>| {
        let mut times: Vec<_> = factor
            .items
            .iter()
            .map(|holder| soonest_release(holder, &path.condition, now))
            .collect();
        times.sort_unstable();
        times[factor.threshold - 1]
    };
    by_factor(path, holders).map(of_factor).max().unwrap_or(0)
}

/// The fewest seconds in which this holder's share could be with the recipient.
///
/// `expires` has no part in this: a holder erases by its own clock, which may turn out to be wrong.
fn soonest_release(holder: &Knowledge, condition: &Condition, now: u64) -> u64 {
    if holder.left != Left::Never {
        return 0;
    }
    let Ok(said) = holder.evidence else { return 0 };
    match said.state {
        ShareState::Erased(_) => u64::MAX,
        ShareState::Expired => 0,
        ShareState::Claimed { ready_in, .. } => ready_in,
        ShareState::Unclaimed | ShareState::Suspended => {
            let first_day = condition.not_before.max(condition.beacon_round.map(beacon::time_of));
            let until_then = first_day.unwrap_or(0).saturating_sub(said.latest_time(now));
            until_then.max(said.silent_in) + condition.wait
        }
    }
}

/// The holder as it would be if every doubt about it turned out well.
fn given_the_benefit(holder: &Knowledge) -> Knowledge {
    let left = if holder.left == Left::Surely { Left::Surely } else { Left::Never };
    let evidence = match holder.state() {
        None | Some(ShareState::Expired) => Ok(Testimony::erased(Cause::Expiry)),
        _ => holder.evidence,
    };
    Knowledge { left, evidence }
}

/// Each reason why this holder cannot be counted on.
fn doubts(holder: &Knowledge) -> Vec<Doubt> {
    let mut doubts = Vec::new();
    if let Left::Perhaps(doubt) = holder.left {
        doubts.push(doubt);
    }
    if holder.state() == Some(ShareState::Expired) {
        doubts.push(Doubt::NotErasedYet);
    }
    doubts
}
