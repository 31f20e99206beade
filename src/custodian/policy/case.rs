//! What every rule about a path is given.

use super::moment::Moment;
use super::spent::NonceTable;
use super::state::PathState;
use crate::protocol::entry::Cause;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::{Condition, ConditionHash, PathId, PublicKey};
use crate::system::human;

/// One path, at one custodian, at one moment.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    /// The path that transcripts must be about.
    pub path_id: PathId,
    /// Who may do what to the path, and when it opens.
    pub condition: &'a Condition,
    /// The hash by which transcripts name that condition.
    pub condition_hash: ConditionHash,
    /// What has happened to the path so far.
    pub state: &'a PathState,
    /// The spent nonces that are not in `state`.
    pub nonce_table: &'a dyn NonceTable,
    /// The identity of the custodian that decides.
    pub custodian: PublicKey,
    /// When it decides.
    pub at: Moment,
}

impl Case<'_> {
    /// The check for an act that only protects. Such an act lands on a path that has expired and
    /// is not erased yet, because the clock may be wrong, and the path live again once it is set.
    pub(super) fn refuse_if_erased(&self) -> Result<(), Refusal> {
        match self.state.revoked {
            None => Ok(()),
            Some(Cause::Expiry) => Err(Code::Revoked.because("this path has expired, for good")),
            Some(_) => Err(refusal_of_erased_path()),
        }
    }

    /// The check for every other act.
    pub(super) fn refuse_if_erased_or_expired(&self) -> Result<(), Refusal> {
        self.refuse_if_erased()?;
        if self.condition.expires.is_some_and(|expires| self.at.now >= expires) {
            let now = human::instant(self.at.now);
            return Err(Code::Revoked.because(format!(
                "this path has expired by the custodian's clock, which says {now}"
            )));
        }
        Ok(())
    }
}

/// What a request about a revoked path is told.
pub fn refusal_of_erased_path() -> Refusal {
    Code::Revoked.because("this path was revoked and its share erased, for good")
}
