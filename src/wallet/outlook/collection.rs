//! When the recipient can collect.
//!
//! The wallet keeps no share from one run to the next. So enough claims must be granted at one and
//! the same moment, and claims that opened on different days leave only their overlap.

use serde::Serialize;

use super::testimony::{Evidence, ShareState};
use crate::protocol::kit::PathInfo;
use crate::wallet::factors::are_enough;

/// When the open claims can be collected, in seconds from now. An outage at a holder moves its
/// claim later by as much, and does not move the path's expiry.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(tag = "when", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Collection {
    /// Too few holders have shown an open claim.
    TooFewClaims,
    /// Enough claims are granted.
    Now,
    /// Enough claims will be granted together.
    #[non_exhaustive]
    Later {
        /// The first second in which they are.
        ready_in: u64,
        /// The first second in which they no longer are. `None` if a holder that is needed does not
        /// say when its claim lapses, or means to close first.
        closes_in: Option<u64>,
        /// Whether it is the path's expiry that ends it, after which no claim can be made either.
        closed_by_expiry: bool,
        /// Whether it may take a holder that means to close before then. A firm that has given that
        /// notice may serve on, or not.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        needs_closing_holder: bool,
    },
    /// Some claims lapse before others are granted.
    #[non_exhaustive]
    ClaimAgain {
        /// From then on, a new claim can be granted by enough holders together.
        after: u64,
        /// The new claim must be made before then, if a later one would come too late.
        before: Option<u64>,
        /// Whether a holder that has shown no claim would be enough for an earlier collection.
        others_may_help: bool,
    },
    /// The path expires before enough claims can be granted together, whatever the rest would say.
    TooLate,
}

/// Works out when the claims that `evidence` shows can be collected. `now` is this computer's
/// clock.
pub(super) fn judge(path: &PathInfo, evidence: &[Evidence], now: u64) -> Collection {
    let grants: Vec<_> = evidence.iter().map(|holder| Grant::of(holder, path, now)).collect();
    if !are_enough(path, &grants, Option::is_some) {
        return Collection::TooFewClaims;
    }
    if are_enough(path, &grants, |grant| grant.is_some_and(|grant| grant.ready_in == 0)) {
        return Collection::Now;
    }

    if let Some(later) = later_for_certain(path, &grants).or_else(|| later_at_best(path, &grants)) {
        return allowing_for_closures(path, &grants, later);
    }

    let others_may_help = longest_overlap(path, &at_best(path, evidence, &grants)).is_some();
    match time_to_claim_again(path, &grants) {
        Some(Retry { after, before }) => Collection::ClaimAgain { after, before, others_may_help },
        // To say that it is too late would make the recipient give up.
        None if others_may_help => Collection::TooFewClaims,
        None => Collection::TooLate,
    }
}

/// The collection by the grants whose end is known, if those are ever enough together.
fn later_for_certain(path: &PathInfo, grants: &[Option<Grant>]) -> Option<Collection> {
    let known: Vec<_> = grants.iter().map(|grant| grant.filter(|it| it.is_lapse_known)).collect();
    let Overlap { start, end } = longest_overlap(path, &known)?;
    Some(Collection::Later {
        ready_in: start,
        closes_in: Some(end),
        closed_by_expiry: known.iter().flatten().any(|grant| grant.expires_in == end),
        needs_closing_holder: false,
    })
}

/// The collection if each claim whose end is not known lasts for as long as it can.
fn later_at_best(path: &PathInfo, grants: &[Option<Grant>]) -> Option<Collection> {
    longest_overlap(path, grants).map(|overlap| with_no_last_date(overlap.start, false))
}

fn with_no_last_date(ready_in: u64, needs_closing_holder: bool) -> Collection {
    Collection::Later { ready_in, closes_in: None, closed_by_expiry: false, needs_closing_holder }
}

/// Shortens the time of a `later` collection to what is left once firms have closed. A closing is
/// only a notice, so it never makes the recipient give up.
fn allowing_for_closures(
    path: &PathInfo,
    grants: &[Option<Grant>],
    later: Collection,
) -> Collection {
    let is_cut_short = grants.iter().flatten().any(|grant| grant.firm_closes_in < grant.end());
    let (Collection::Later { ready_in, .. }, true) = (later, is_cut_short) else { return later };
    let cut =
        |grant: Grant| Grant { lapses_in: grant.lapses_in.min(grant.firm_closes_in), ..grant };
    let cut_grants: Vec<_> = grants.iter().map(|grant| grant.map(cut)).collect();
    later_for_certain(path, &cut_grants).unwrap_or(with_no_last_date(ready_in, true))
}

/// The time in which one holder will release, in seconds from now.
#[derive(Clone, Copy)]
struct Grant {
    ready_in: u64,
    lapses_in: u64,
    /// If not, `lapses_in` is the latest that it can be.
    is_lapse_known: bool,
    expires_in: u64,
    /// When the firm means to stop. That is no part of [`Self::end`].
    firm_closes_in: u64,
}

impl Grant {
    /// `None` unless the holder has shown an open claim.
    fn of(evidence: &Evidence, path: &PathInfo, now: u64) -> Option<Self> {
        let said = evidence.ok()?;
        let ShareState::Claimed { ready_in, lapses_in } = said.state else { return None };
        let time_until = |instant: Option<u64>| {
            instant.map_or(u64::MAX, |instant| instant.saturating_sub(said.latest_time(now)))
        };
        Some(Self {
            ready_in,
            lapses_in: lapses_in.unwrap_or(path.condition.collect),
            is_lapse_known: lapses_in.is_some(),
            expires_in: time_until(path.condition.expires),
            firm_closes_in: time_until(said.closes),
        })
    }

    fn end(&self) -> u64 {
        self.lapses_in.min(self.expires_in)
    }

    fn covers(&self, moment: u64) -> bool {
        (self.ready_in..self.end()).contains(&moment)
    }
}

/// A time in which enough holders release together, in seconds from now.
struct Overlap {
    start: u64,
    end: u64,
}

/// The time in which a new claim would work, in seconds from now.
struct Retry {
    after: u64,
    before: Option<u64>,
}

/// The grants if each holder that has shown none, and may have its share, turns out to release.
fn at_best(path: &PathInfo, evidence: &[Evidence], grants: &[Option<Grant>]) -> Vec<Option<Grant>> {
    let expires_in = grants.iter().flatten().map(|grant| grant.expires_in).max().unwrap_or(0);
    let from = |ready_in| Grant {
        ready_in,
        lapses_in: u64::MAX,
        is_lapse_known: false,
        expires_in,
        firm_closes_in: u64::MAX,
    };
    let hope = |evidence: &Evidence| match evidence.map(|said| said.state) {
        Err(_) => Some(from(0)),
        Ok(ShareState::Erased(_)) => None,
        Ok(_) => Some(from(path.condition.wait)),
    };
    grants.iter().zip(evidence).map(|(grant, evidence)| grant.or_else(|| hope(evidence))).collect()
}

/// The first moment at which a new claim would work, and the first after it at which it would not.
fn time_to_claim_again(path: &PathInfo, grants: &[Option<Grant>]) -> Option<Retry> {
    let works =
        |moment: &u64| longest_overlap(path, &claimed_again(path, grants, *moment)).is_some();
    // A second later than it says, a claim has surely lapsed.
    let after = grants.iter().flatten().map(|grant| grant.lapses_in + 1).filter(works).min()?;
    // A new claim stops working when its wait would outlast another claim, or the path.
    let ends = grants.iter().flatten().flat_map(|grant| [grant.lapses_in, grant.expires_in]);
    let limits =
        ends.filter(|end| *end != u64::MAX).map(|end| end.saturating_sub(path.condition.wait));
    let before = limits.filter(|limit| *limit > after && !works(limit)).min();
    Some(Retry { after, before })
}

/// The longest time in which enough holders release. Of equally long ones, the first.
fn longest_overlap(path: &PathInfo, grants: &[Option<Grant>]) -> Option<Overlap> {
    let is_covered =
        |moment: &u64| are_enough(path, grants, |grant| grant.is_some_and(|it| it.covers(*moment)));
    let starts = grants.iter().flatten().map(|grant| grant.ready_in).filter(is_covered);
    let overlaps = starts.filter_map(|start| {
        let ends = grants.iter().flatten().map(Grant::end);
        let end = ends.filter(|end| *end > start && !is_covered(end)).min()?;
        Some(Overlap { start, end })
    });
    overlaps.min_by_key(|overlap| (std::cmp::Reverse(overlap.end - overlap.start), overlap.start))
}

/// The grants if the recipient claims at `moment`, which opens anew each claim that has lapsed.
fn claimed_again(path: &PathInfo, grants: &[Option<Grant>], moment: u64) -> Vec<Option<Grant>> {
    let ready_in = moment + path.condition.wait;
    let renew = |grant: Grant| match grant.lapses_in < moment {
        true => Grant { ready_in, lapses_in: ready_in + path.condition.collect, ..grant },
        false => grant,
    };
    grants.iter().map(|grant| grant.map(renew)).collect()
}
