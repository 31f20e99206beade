//! What a custodian remembers of a path. Its [`State`] is worked out when asked, never by a timer.
//!
//! These types are stored as JSON in the path's row, so their stored names never change.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::address::AddressMail;
use super::customer::Customer;
use super::moment::Moment;
use super::omitted::is_default;
use super::parties;
use super::position::Position;
use super::served_time::{later, seconds_until};
use super::spent::SpentNonces;
use crate::protocol::entry::Cause;
use crate::protocol::message::State;
use crate::protocol::refusal::Code;
use crate::protocol::{Condition, ConditionHash, Hash, PublicKey};

/// All that can change about a path.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PathState {
    /// The entry whose receipt a repeated enrolment is given.
    pub enrolled: Position,
    /// The path's last entry but for refusals, notes and a deletion. A `status` gets its receipt.
    pub changed: Position,
    /// The path's last entry of any kind.
    pub logged: Position,
    /// The path's last entry that the keyring must have a note of.
    #[serde(rename = "guarded")]
    pub must_be_noted: Position,
    /// How often the share has left.
    pub releases: u64,
    /// Served time at the owner's last sign of life.
    pub alive_ms: u64,
    /// Set for good once a restore may have missed a release, so that `releases` may be too low.
    #[serde(skip_serializing_if = "is_default")]
    pub uncertain: bool,
    /// The last claim that nobody closed. It may have lapsed: see [`Self::open_claim`].
    #[serde(skip_serializing_if = "is_default")]
    pub claim: Option<OpenClaim>,
    /// The spent nonces that are kept here, and not in the nonce table.
    #[serde(rename = "used", skip_serializing_if = "is_default")]
    pub spent: SpentNonces,
    /// When the last veto or check-in arrived. Attestations dated up to this are void.
    #[serde(skip_serializing_if = "is_default")]
    pub vetoed_at: Option<u64>,
    /// The [set](parties) of guardians who have vetoed since the owner's last sign of life.
    #[serde(skip_serializing_if = "is_default")]
    pub vetoes_used: u64,
    /// The [set](parties) of supervisors whose suspensions stand.
    #[serde(skip_serializing_if = "is_default")]
    pub suspensions: u64,
    /// When each supervisor's last `suspend` arrived, by their bit.
    #[serde(skip_serializing_if = "is_default")]
    pub suspended_at: BTreeMap<u64, u64>,
    /// Those of `vetoed_at` and `suspended_at` that a slow clock may have dated too early. A
    /// suspension is under its supervisor's bit, and the veto under 0.
    #[serde(skip_serializing_if = "is_default")]
    pub early_arrivals: BTreeMap<u64, EarlyArrival>,
    /// An operator's revocation that is still waiting.
    #[serde(skip_serializing_if = "is_default")]
    pub erasure: Option<ScheduledErasure>,
    /// Who or what had the share erased.
    #[serde(skip_serializing_if = "is_default")]
    pub revoked: Option<Cause>,
    /// The owner's address, sealed under the share's key so that it is erased with the share.
    #[serde(skip_serializing_if = "is_default")]
    pub contact: Option<String>,
    /// What has been mailed about that address.
    #[serde(skip_serializing_if = "is_default")]
    pub address_mail: AddressMail,
    /// Served time at the last reminder.
    #[serde(skip_serializing_if = "is_default")]
    pub reminded_ms: u64,
    /// When each kind of refusal was last logged.
    #[serde(skip_serializing_if = "is_default")]
    pub refusals: BTreeMap<Code, u64>,
    /// How much of their daily budget of log the path's signers have used.
    #[serde(skip_serializing_if = "is_default")]
    pub log_usage: LogUsage,
    /// Whose path it is. Nothing recorded that before ledger schema 3.
    #[serde(skip_serializing_if = "is_default")]
    pub customer: Option<Customer>,
    /// Set once an operator has deleted the statement: the hash that the condition had with it,
    /// which transcripts go on naming.
    #[serde(skip_serializing_if = "is_default")]
    pub statement_deleted: Option<ConditionHash>,
    /// The note that leads to a newer kit. It outlives the share and the statement.
    #[serde(skip_serializing_if = "is_default")]
    pub forwarded: Option<Forwarded>,
}

/// Names a forwarding note. The note itself is too large for a row, and has a table of its own.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Forwarded {
    /// The entry that stored it. Of two notes of one path, this tells which came later.
    pub position: Position,
    /// The timestamp of the transcript that it came with.
    pub dated: u64,
    /// The note's hash.
    pub hash: Hash,
}

/// A claim that the recipient has opened. It waits, is then good for a while, and then lapses.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct OpenClaim {
    /// The entry that opened it.
    pub opened: Position,
    /// Served time at the end of the condition's `wait`.
    pub ready_ms: u64,
    /// Served time at the end of the condition's `collect`.
    pub lapses_ms: u64,
}

/// An operator's revocation, while it can still be taken back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ScheduledErasure {
    /// Served time at which the share is erased.
    pub at_ms: u64,
    /// Who asked for it, for the log entry of the erasure.
    pub operator: String,
    /// Why they did, for the same entry.
    pub reason: String,
}

/// A veto or suspension that may have arrived later than the clock said. Once the clock is put
/// right, served time tells when it was.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EarlyArrival {
    /// Served time at its arrival.
    pub(super) served_ms: u64,
    /// The latest time at which it can have arrived: its signer's date, or the old clock's. It is
    /// `None` if the clock was known to be behind, by however much.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) dated: Option<u64>,
}

/// The bytes that each signer has had logged on a path since the path's day began.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogUsage {
    /// When the day began.
    pub(super) since: u64,
    /// The bytes, by the signer's first place among the condition's keys.
    pub(super) bytes: BTreeMap<usize, u64>,
}

impl PathState {
    /// The claim that is waiting or can be collected at the served time `served_ms`.
    pub fn open_claim(&self, served_ms: u64) -> Option<OpenClaim> {
        self.claim.filter(|claim| served_ms < claim.lapses_ms)
    }

    /// The state that a reply gives.
    pub fn state(&self, condition: &Condition, at: &Moment) -> State {
        if self.revoked.is_some() {
            return State::Revoked;
        }
        // It has expired by a clock that may be wrong: nothing is released, or erased yet.
        let is_expired = condition.expires.is_some_and(|expires| at.now >= expires);
        if self.suspensions != 0 || is_expired {
            return State::Suspended;
        }
        match self.open_claim(at.served_ms) {
            Some(claim) if at.served_ms < claim.ready_ms => State::Pending,
            Some(_) => State::Active,
            None => State::Dormant,
        }
    }

    /// Seconds of a claim's wait that are left, if any are.
    pub fn ready_in(&self, served_ms: u64) -> Option<u64> {
        let left = seconds_until(self.claim?.ready_ms, served_ms);
        (left > 0).then_some(left)
    }

    /// Seconds for which an open claim stays good. It is rounded down, because heirs rely on it.
    pub fn lapses_in(&self, served_ms: u64) -> Option<u64> {
        self.open_claim(served_ms).map(|claim| (claim.lapses_ms - served_ms) / 1000)
    }

    /// Seconds until an erasure that an operator has scheduled.
    pub fn erased_in(&self, served_ms: u64) -> Option<u64> {
        self.erasure.as_ref().map(|erasure| seconds_until(erasure.at_ms, served_ms))
    }

    /// Seconds until the owner has been silent for long enough, if the condition has a `silence`.
    pub fn silent_in(&self, condition: &Condition, served_ms: u64) -> Option<u64> {
        let end_ms = later(self.alive_ms, condition.silence?);
        Some(seconds_until(end_ms, served_ms))
    }

    /// Whether the owner has set an address, and no e-mail to it was given up on.
    pub fn has_working_address(&self) -> bool {
        self.contact.is_some() && !self.address_mail.is_undeliverable
    }

    /// The supervisors whose suspensions stand.
    pub fn suspended_by(&self, condition: &Condition) -> Vec<PublicKey> {
        parties::keys_in(self.suspensions, &condition.supervisors)
    }

    /// Whether the nonce table must be asked about this path's transcripts. A row that a restore
    /// rebuilt has forgotten what it gave the table, and such a row is always `uncertain`.
    pub fn may_have_nonces_in_table(&self) -> bool {
        self.spent.spills_into_table() || self.uncertain
    }
}
