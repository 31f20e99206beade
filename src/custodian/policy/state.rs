//! What a custodian remembers of a path. Its [`State`] is worked out when asked, never by a timer.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Moment;
use super::address::AddressMail;
use super::arrival::EarlyArrival;
use super::budget::LogUsage;
use super::used::Used;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::Cause;
use crate::protocol::message::State;
use crate::protocol::refusal::Code;
use crate::protocol::{Condition, PublicKey};

/// In a set of guardians, the e-mail link; in a set of supervisors, the custodian's operators.
pub const OUTSIDER: u64 = 1 << 32;

/// Where an entry stands among all generations of the log. The default is before them all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position(pub u64);

impl Position {
    pub const MAX_GENERATION: u64 = (1 << 23) - 2;

    pub fn new(generation: u64, index: u64) -> Self {
        Self(generation << 40 | index)
    }

    /// Where the entry after those of `checkpoint` stands.
    pub fn after(checkpoint: Checkpoint) -> Self {
        Self::new(checkpoint.generation, checkpoint.size)
    }

    pub fn generation(self) -> u64 {
        self.0 >> 40
    }

    pub fn index(self) -> u64 {
        self.0 & ((1 << 40) - 1)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PathState {
    pub enrolled: Position,
    /// The last entry but for refusals.
    pub changed: Position,
    /// The last entry of any kind.
    pub logged: Position,
    /// The last entry that the keyring notes.
    pub guarded: Position,
    pub releases: u64,
    /// Served time at the owner's last sign of life.
    pub alive_ms: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub uncertain: bool,
    /// The last claim, which may have lapsed.
    #[serde(skip_serializing_if = "is_default")]
    pub claim: Option<Claim>,
    #[serde(skip_serializing_if = "is_default")]
    pub used: Used,
    /// Attestations dated up to this are void.
    #[serde(skip_serializing_if = "is_default")]
    pub vetoed_at: Option<u64>,
    /// Bit n is guardian n.
    #[serde(skip_serializing_if = "is_default")]
    pub vetoes_used: u64,
    /// Bit n is supervisor n.
    #[serde(skip_serializing_if = "is_default")]
    pub suspensions: u64,
    /// When each supervisor's last `suspend` arrived, by their bit.
    #[serde(skip_serializing_if = "is_default")]
    pub suspended_at: BTreeMap<u64, u64>,
    /// Those of `vetoed_at` and `suspended_at` that a slow clock may have noted.
    #[serde(skip_serializing_if = "is_default")]
    pub early_arrivals: BTreeMap<u64, EarlyArrival>,
    #[serde(skip_serializing_if = "is_default")]
    pub erasure: Option<ScheduledErasure>,
    #[serde(skip_serializing_if = "is_default")]
    pub revoked: Option<Cause>,
    /// The owner's address, sealed under the share's key so that it is erased with the share.
    #[serde(skip_serializing_if = "is_default")]
    pub contact: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub address_mail: AddressMail,
    #[serde(skip_serializing_if = "is_default")]
    pub reminded_ms: u64,
    /// When each kind of refusal was last logged.
    #[serde(skip_serializing_if = "is_default")]
    pub refusals: BTreeMap<Code, u64>,
    #[serde(skip_serializing_if = "is_default")]
    pub log_usage: LogUsage,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Claim {
    pub opened: Position,
    /// Served time at the end of the wait, and at the end of `collect`.
    pub ready_ms: u64,
    pub lapses_ms: u64,
}

/// An operator's revocation, while it can still be taken back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ScheduledErasure {
    pub at_ms: u64,
    pub operator: String,
    pub reason: String,
}

impl PathState {
    pub fn open_claim(&self, served_ms: u64) -> Option<Claim> {
        self.claim.filter(|claim| served_ms < claim.lapses_ms)
    }

    pub fn state(&self, condition: &Condition, at: &Moment) -> State {
        // Expired by a clock that is in doubt or on probation: nothing is released, but nothing is erased yet.
        let expired = condition.expires.is_some_and(|expires| at.now >= expires);
        match self.open_claim(at.served_ms) {
            _ if self.revoked.is_some() => State::Revoked,
            _ if self.suspensions != 0 || expired => State::Suspended,
            Some(claim) if at.served_ms < claim.ready_ms => State::Pending,
            Some(_) => State::Active,
            None => State::Dormant,
        }
    }

    /// Seconds of the wait that are left.
    pub fn ready_in(&self, served_ms: u64) -> Option<u64> {
        self.claim.map(|claim| seconds_until(claim.ready_ms, served_ms)).filter(|left| *left > 0)
    }

    /// Seconds for which an open claim stays good. It is rounded down, because heirs rely on it.
    pub fn lapses_in(&self, served_ms: u64) -> Option<u64> {
        self.open_claim(served_ms).map(|claim| (claim.lapses_ms - served_ms) / 1000)
    }

    /// Seconds until an erasure that an operator has scheduled.
    pub fn erased_in(&self, served_ms: u64) -> Option<u64> {
        self.erasure.as_ref().map(|erasure| seconds_until(erasure.at_ms, served_ms))
    }

    /// Seconds of the silence that are left.
    pub fn silent_in(&self, condition: &Condition, served_ms: u64) -> Option<u64> {
        condition.silence.map(|silence| seconds_until(later(self.alive_ms, silence), served_ms))
    }

    /// Notes a refusal, and says whether to log it: once a minute for each code.
    pub fn note_refusal(&mut self, code: Code, now: u64) -> bool {
        self.refusals.retain(|_, logged| now.abs_diff(*logged) < 60);
        !self.refusals.contains_key(&code) && self.refusals.insert(code, now).is_none()
    }

    /// The supervisors whose suspensions stand.
    pub fn suspended_by(&self, condition: &Condition) -> Vec<PublicKey> {
        let standing = condition
            .supervisors
            .iter()
            .enumerate()
            .filter(|(n, _)| self.suspensions >> n & 1 == 1);
        standing.map(|(_, key)| *key).collect()
    }
}

/// The set of `parties` among `keys`, as a state holds it. `None` is the [`OUTSIDER`].
pub fn bits<'a>(
    parties: impl IntoIterator<Item = &'a Option<PublicKey>>,
    keys: &[PublicKey],
) -> u64 {
    let bit = |party: &Option<PublicKey>| match party {
        Some(key) => keys.iter().position(|listed| listed == key).map_or(0, |place| 1 << place),
        None => OUTSIDER,
    };
    parties.into_iter().map(bit).fold(0, |set, bit| set | bit)
}

/// Served time `seconds` after `start_ms`, kept within what a database's integer holds.
pub fn later(start_ms: u64, seconds: u64) -> u64 {
    start_ms.saturating_add(seconds.saturating_mul(1000)).min(i64::MAX as u64)
}

pub fn seconds_until(end_ms: u64, served_ms: u64) -> u64 {
    end_ms.saturating_sub(served_ms).div_ceil(1000)
}

pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
