//! The condition: who may do what to a path, and when it wakes. It never changes.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::json::{self, Fields, Json, NUMBER_LIMIT};
use super::primitives::sha256;
use super::{Action, ConditionHash, PublicKey};
use crate::Result;
use crate::error::require;

pub const DAY: u64 = 86_400;
pub const MAX_KEYS: usize = 32;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Condition {
    pub statement: String,
    pub owner: PublicKey,
    pub recipient: PublicKey,
    pub verifiers: Vec<PublicKey>,
    pub guardians: Vec<PublicKey>,
    pub supervisors: Vec<PublicKey>,
    pub threshold: u64,
    pub wait: u64,
    pub collect: u64,
    pub max_age: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub silence: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub not_before: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub beacon_round: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires: Option<u64>,
    /// Fields from a later version. A kit's reader hashes them; a custodian refuses them.
    #[serde(flatten)]
    pub unknown: Map<String, Value>,
}

impl Condition {
    pub fn hash(&self) -> ConditionHash {
        ConditionHash(sha256(&[json::canonical(self).as_bytes()]))
    }

    /// Reads a text that is authenticated, and was checked before it was stored. Checking each
    /// key against the curve again would cost more than all the rest of reading a path.
    pub fn checked_before(text: &str) -> Option<Self> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Stored<'a> {
            statement: String,
            owner: &'a str,
            recipient: &'a str,
            verifiers: Vec<&'a str>,
            guardians: Vec<&'a str>,
            supervisors: Vec<&'a str>,
            threshold: u64,
            wait: u64,
            collect: u64,
            max_age: u64,
            silence: Option<u64>,
            not_before: Option<u64>,
            beacon_round: Option<u64>,
            expires: Option<u64>,
        }
        let stored: Stored<'_> = serde_json::from_str(text).ok()?;
        let keys = |texts: Vec<&str>| {
            texts.into_iter().map(PublicKey::checked_before).collect::<Option<_>>()
        };
        Some(Self {
            statement: stored.statement,
            owner: PublicKey::checked_before(stored.owner)?,
            recipient: PublicKey::checked_before(stored.recipient)?,
            verifiers: keys(stored.verifiers)?,
            guardians: keys(stored.guardians)?,
            supervisors: keys(stored.supervisors)?,
            threshold: stored.threshold,
            wait: stored.wait,
            collect: stored.collect,
            max_age: stored.max_age,
            silence: stored.silence,
            not_before: stored.not_before,
            beacon_round: stored.beacon_round,
            expires: stored.expires,
            unknown: Map::new(),
        })
    }

    /// Whether `signer` has a role that may sign `action`.
    pub fn permits(&self, action: Action, signer: &PublicKey) -> bool {
        let owner = self.owner == *signer;
        let recipient = self.recipient == *signer;
        let verifier = self.verifiers.contains(signer);
        let guardian = self.guardians.contains(signer);
        let supervisor = self.supervisors.contains(signer);
        match action {
            Action::Enrol | Action::CheckIn | Action::Contact => owner,
            Action::Release => verifier,
            Action::Claim => recipient,
            Action::Veto => owner || guardian,
            Action::Suspend | Action::Resume => supervisor,
            Action::Revoke => owner || supervisor,
            Action::Status => owner || recipient || verifier || guardian || supervisor,
        }
    }

    /// The rules of the protocol's section 3. Each error begins with its field's name.
    pub fn check(&self) -> Result<()> {
        require!((1..=2000).contains(&self.statement.len()), "statement: must be 1 to 2,000 bytes");
        require!(
            !self.statement.chars().any(|c| c.is_control() && c != '\n'),
            "statement: may hold no control character but line feed"
        );
        let lists = [&self.verifiers, &self.guardians, &self.supervisors];
        for (name, keys) in ["verifiers", "guardians", "supervisors"].into_iter().zip(lists) {
            require!(keys.len() <= MAX_KEYS, "{name}: may hold at most 32 keys");
            require!(BTreeSet::from_iter(keys).len() == keys.len(), "{name}: holds a key twice");
        }
        let verifiers = self.verifiers.len() as u64;
        if verifiers == 0 {
            require!(self.threshold == 0, "threshold: must be 0, since there are no verifiers");
        } else {
            let possible = (1..=verifiers).contains(&self.threshold);
            require!(possible, "threshold: must be 1 to {verifiers}, the number of verifiers");
        }
        require!(self.collect >= 1, "collect: must be at least 1 second");
        require!((1..=90 * DAY).contains(&self.max_age), "max_age: must be 1 second to 90 days");
        if let (Some(expires), Some(not_before)) = (self.expires, self.not_before) {
            require!(expires > not_before, "expires: must be later than not_before");
        }
        let numbers = [
            ("wait", Some(self.wait)),
            ("collect", Some(self.collect)),
            ("silence", self.silence),
            ("not_before", self.not_before),
            ("beacon_round", self.beacon_round),
            ("expires", self.expires),
        ];
        for (name, number) in numbers {
            require!(number.unwrap_or(0) < NUMBER_LIMIT, "{name}: must be below 2^53");
        }
        Ok(())
    }
}

impl Json for Condition {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let condition = Self {
            statement: fields.required("statement")?,
            owner: fields.required("owner")?,
            recipient: fields.required("recipient")?,
            verifiers: fields.required("verifiers")?,
            guardians: fields.required("guardians")?,
            supervisors: fields.required("supervisors")?,
            threshold: fields.required("threshold")?,
            wait: fields.required("wait")?,
            collect: fields.required("collect")?,
            max_age: fields.required("max_age")?,
            silence: fields.optional("silence")?,
            not_before: fields.optional("not_before")?,
            beacon_round: fields.optional("beacon_round")?,
            expires: fields.optional("expires")?,
            unknown: fields.rest(),
        };
        condition.check().map(|()| condition)
    }
}
