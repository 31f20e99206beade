//! Counting the receipts for an instruction that protects a path.

use super::testimony::{Evidence, Testimony};
use crate::protocol::kit::PathInfo;
use crate::wallet::factors::are_enough;

/// Whether so many holders gave a receipt for the instruction just sent that the rest are below
/// some factor's threshold. It is the count of the protocol's section 7, and says nothing of how
/// long the path is held.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Confirmed {
    /// Enough gave a receipt, counting only those that have never released.
    Enough,
    /// Enough gave a receipt, but only with some that had released or cannot rule that out.
    EnoughButReleased,
    /// Those that gave no receipt could still open the path between them.
    TooFew,
}

impl Confirmed {
    /// Counts the receipts in `evidence`, which has one item for each holder.
    pub fn of(path: &PathInfo, evidence: &[Evidence]) -> Self {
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
