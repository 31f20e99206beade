//! The owner's regular check: can each path still open, and is anyone opening it?

use serde::Serialize;

use super::folder::PATH;
use super::{HolderReport, Network, WalletFolder};
use crate::protocol::condition::DAY;
use crate::protocol::entry::Cause;
use crate::protocol::kit::{Kit, PathInfo};
use crate::protocol::message::State;
use crate::protocol::{Condition, SigningKey};
use crate::system::human;
use crate::{Error, Result};

/// How one path stands.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct PathHealth {
    /// Each holder's answer.
    pub holders: Vec<HolderReport>,
    /// How many more holders can be lost, whichever they are. Below 0, it cannot open now.
    pub spare_holders: Option<i64>,
    /// Whether it was revoked or has expired, so that it can never open.
    pub ended: bool,
    /// What the owner should act on.
    pub problems: Vec<String>,
}

impl WalletFolder {
    /// Has every custodian of a path prove that it holds its share, and checks its log against
    /// the last checkpoint seen. `owner_keys` are from [`Self::owner_key_files`].
    pub fn check_path(
        &self,
        name: &str,
        owner_keys: &[SigningKey],
        network: &Network,
    ) -> PathHealth {
        let checked = self.path_kit(name).and_then(|kit| {
            check_costs(&kit)?;
            kit.path
                .map_or(Ok(PathHealth::default()), |path| self.check(&path, owner_keys, network))
        });
        let mut health = checked.unwrap_or_else(|error| PathHealth {
            problems: vec![error.to_string()],
            ..PathHealth::default()
        });
        for file in self.leftovers(name).iter().filter(|file| !file.ends_with(PATH)) {
            let old = PathInfo::read(file).and_then(|old| self.check(&old, owner_keys, network));
            if !old.is_ok_and(|old| old.ended) {
                health.problems.push(format!(
                    "the path that it replaced may still open: `ctdap revoke` {} or, if its custodians are gone for good, delete that file",
                    file.display()
                ));
            }
        }
        if self.is_being_replaced(name) {
            health
                .problems
                .push("its replacement did not finish; run `ctdap path replace` again".into());
        }
        health
    }

    /// Fails if the owner's own kit is missing or damaged.
    pub fn check_own_kit(&self) -> Result<()> {
        check_costs(&self.kit()?)
    }

    fn check(
        &self,
        path: &PathInfo,
        owner_keys: &[SigningKey],
        network: &Network,
    ) -> Result<PathHealth> {
        let holders = path.status(path.owner_among(owner_keys)?, network)?.holders;
        let is_erased = |holder: &&HolderReport| holder.state == Some(State::Revoked);
        let (mut spare_holders, mut ended) = (i64::MAX, false);
        for (threshold, own) in path.by_factor(&holders) {
            let erased = own.iter().filter(is_erased).count();
            let holding = own.iter().filter(|holder| holder.state.is_some()).count() - erased;
            spare_holders = spare_holders.min(holding as i64 - threshold as i64);
            ended |= erased > own.len() - threshold;
        }
        let mut problems: Vec<_> = holders
            .iter()
            .filter_map(|holder| {
                Some(format!("{} {}", holder.holder, problem(holder, &path.condition)?))
            })
            .collect();
        if ended {
            let expired =
                holders.iter().filter(is_erased).all(|holder| holder.cause == Some(Cause::Expiry));
            let how = if expired { "has expired" } else { "was revoked" };
            problems = vec![format!(
                "it {how}, and can never open; replace it or, if that was meant, move its folder out of the wallet"
            )];
        } else if path.owner() != self.owner {
            problems.push("it still obeys an earlier owner key; replace it".into());
        }
        Ok(PathHealth { holders, spare_holders: Some(spare_holders), ended, problems })
    }
}

impl PathInfo {
    /// The one of `keys` that is this path's owner key.
    pub fn owner_among<'k>(&self, keys: &'k [SigningKey]) -> Result<&'k SigningKey> {
        let found = keys.iter().find(|key| key.public() == self.owner());
        found.ok_or_else(|| Error::input("its owner key is not in the wallet folder; `ctdap wallet owner-key` writes the keys again"))
    }
}

/// No checksum or signature covers the costs, and with wrong ones a kit does not open.
fn check_costs(kit: &Kit) -> Result<()> {
    kit.profile().map(drop).ok_or_else(|| {
        Error::input("the kit's `argon2` is none of the four profiles, so it may be damaged; compare it with another copy")
    })
}

fn problem(holder: &HolderReport, condition: &Condition) -> Option<String> {
    // A path with no wait and no silence is there to be used, and its past releases are no alarm.
    let is_guarded = condition.wait > 0 || condition.silence.is_some();
    let is_soon = |left: &u64| *left <= (condition.silence.unwrap_or(0) / 4).min(30 * DAY);
    Some(match holder.state {
        None => holder.error.clone()?,
        Some(State::Pending) => format!(
            "has an open claim, and releases in {}; `ctdap veto` stops it",
            human::time_left(holder.ready_in.unwrap_or(0))
        ),
        Some(State::Active) if is_guarded || condition.threshold > 0 => {
            "has granted a claim; if you did not expect it, veto it and move the assets".into()
        }
        Some(State::Suspended) => "has suspended the path".into(),
        Some(State::Revoked) => "has erased its share; replace the path".into(),
        _ if is_guarded && holder.releases > 0 => {
            "has released its share before; if you did not expect it, move the assets".into()
        }
        _ => match holder.silent_in.filter(is_soon)? {
            0 => "counts you as silent, so the path can be claimed; run `ctdap check-in`".into(),
            left => format!(
                "will count you as silent in {}; run `ctdap check-in`",
                human::time_left(left)
            ),
        },
    })
}
