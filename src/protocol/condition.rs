//! The condition: who may do what to a path, and when it opens. It never changes.
//!
//! Its fields are listed once, in [`Condition`]. The macro around that struct makes both of its
//! readers from the list, and the OpenAPI schema is derived from it too.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::action::Action;
use super::beacon;
use super::bytes::ConditionHash;
use super::json::{self, Field, Fields, Json, NUMBER_LIMIT};
use super::keys::{PublicKey, StoredKey};
use super::primitives::sha256;
use crate::{Error, Result};

/// One day, in seconds.
pub const DAY: u64 = 86_400;
/// The most keys in one list of a condition, and so the most attestations in one request.
pub const MAX_KEYS: usize = 32;
/// The longest statement, with any line of its details.
pub const MAX_STATEMENT_BYTES: usize = 2000;
const LONGEST_MAX_AGE: u64 = 90 * DAY;

/// Declares the struct as written, adds its field `unknown`, and makes its two readers.
macro_rules! with_readers {
    (
        $(#[$attribute:meta])*
        pub struct $name:ident { $($(#[$about:meta])* pub $field:ident: $type:ty,)+ }
    ) => {
        $(#[$attribute])*
        pub struct $name {
            $($(#[$about])* pub $field: $type,)+
            /// Fields from a later version. A kit's reader hashes them; a custodian refuses them.
            #[serde(flatten)]
            #[cfg_attr(feature = "custodian", schemars(skip))]
            pub unknown: Map<String, Value>,
        }

        impl $name {
            /// Reads each field strictly, in the order of their declaration.
            fn read_fields(mut fields: Fields) -> Result<Self> {
                Ok(Self {
                    $($field: Field::take(&mut fields, stringify!($field))?,)+
                    unknown: fields.rest(),
                })
            }

            /// Reads a text that is authenticated, and was checked before it was stored. Checking
            /// each key against the curve again would cost more than all the rest of reading a
            /// path.
            pub fn checked_before(text: &str) -> Option<Self> {
                #[derive(Deserialize)]
                #[serde(deny_unknown_fields)]
                struct Stored {
                    $($field: <$type as StoredField>::Form,)+
                }
                let stored: Stored = serde_json::from_str(text).ok()?;
                Some(Self {
                    $($field: StoredField::from_stored(stored.$field),)+
                    unknown: Map::new(),
                })
            }
        }
    };
}

with_readers!(
    /// Who may do what to a path, and when it opens. It is the same at all of the path's
    /// custodians, and never changes.
    #[derive(Clone, Debug, PartialEq, Serialize)]
    #[cfg_attr(feature = "custodian", derive(schemars::JsonSchema), schemars(deny_unknown_fields))]
    pub struct Condition {
        /// What verifiers attest, in plain words, with no control character but line feed.
        #[cfg_attr(feature = "custodian", schemars(length(min = 1, max = MAX_STATEMENT_BYTES)))]
        pub statement: String,
        /// The key that enrols the path, and can veto a claim or revoke the path.
        pub owner: PublicKey,
        /// The key that signs claims.
        pub recipient: PublicKey,
        /// The keys that can attest that the statement holds.
        #[cfg_attr(feature = "custodian", schemars(transform = limit_key_list))]
        pub verifiers: Vec<PublicKey>,
        /// The keys that can veto a claim, each once between two of the owner's signs of life.
        #[cfg_attr(feature = "custodian", schemars(transform = limit_key_list))]
        pub guardians: Vec<PublicKey>,
        /// The keys that can suspend, resume and revoke the path.
        #[cfg_attr(feature = "custodian", schemars(transform = limit_key_list))]
        pub supervisors: Vec<PublicKey>,
        /// How many verifiers must attest: 0 if there are none, else 1 to their number.
        #[cfg_attr(feature = "custodian", schemars(range(max = MAX_KEYS)))]
        pub threshold: u64,
        /// Served seconds from the opening of a claim until it is granted. The owner can veto in
        /// that time.
        pub wait: u64,
        /// Served seconds for which a granted claim can be collected.
        #[cfg_attr(feature = "custodian", schemars(range(min = 1)))]
        pub collect: u64,
        /// How old a transcript may be, in seconds.
        #[cfg_attr(feature = "custodian", schemars(range(min = 1, max = LONGEST_MAX_AGE)))]
        pub max_age: u64,
        /// A claim opens only this many served seconds after enrolment, or after the owner's last
        /// veto or check-in.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub silence: Option<u64>,
        /// A claim opens only from this instant.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub not_before: Option<u64>,
        /// A claim opens only with the signature of this round of drand's quicknet.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub beacon_round: Option<u64>,
        /// From this instant nothing is released, and the share is erased.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub expires: Option<u64>,
    }
);

impl Condition {
    /// What transcripts and sealed shares name the condition by.
    pub fn hash(&self) -> ConditionHash {
        ConditionHash(sha256(&[json::canonical(self).as_bytes()]))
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
            Action::Claim | Action::Forward => recipient,
            Action::Veto => owner || guardian,
            Action::Suspend | Action::Resume => supervisor,
            Action::Revoke => owner || supervisor,
            Action::Status => owner || recipient || verifier || guardian || supervisor,
        }
    }

    /// The first moment at which a new claim could be granted, if the owner's silence will have
    /// lasted at `silent_at`. That is now, for a condition with no silence.
    pub fn earliest_release(&self, silent_at: u64) -> u64 {
        let dates = [self.not_before, self.beacon_round.map(beacon::time_of)];
        dates.into_iter().flatten().fold(silent_at, u64::max) + self.wait
    }

    /// [`Self::check_fields`], for a caller that does not need to know which field is at fault.
    pub fn check(&self) -> Result<()> {
        Ok(self.check_fields()?)
    }

    /// Checks the rules of the protocol's section 3, and names the first field that breaks one.
    pub fn check_fields(&self) -> Result<(), FieldError> {
        let has_length = (1..=MAX_STATEMENT_BYTES).contains(&self.statement.len());
        rule("statement", has_length, "must be 1 to 2,000 bytes")?;
        let is_plain = !self.statement.chars().any(|c| c.is_control() && c != '\n');
        rule("statement", is_plain, "may hold no control character but line feed")?;

        check_key_list("verifiers", &self.verifiers)?;
        check_key_list("guardians", &self.guardians)?;
        check_key_list("supervisors", &self.supervisors)?;

        let verifiers = self.verifiers.len() as u64;
        if verifiers == 0 {
            rule("threshold", self.threshold == 0, "must be 0, since there are no verifiers")?;
        } else {
            let can_be_met = (1..=verifiers).contains(&self.threshold);
            let problem = format_args!("must be 1 to {verifiers}, the number of verifiers");
            rule("threshold", can_be_met, problem)?;
        }

        rule("collect", self.collect >= 1, "must be at least 1 second")?;
        let is_in_range = (1..=LONGEST_MAX_AGE).contains(&self.max_age);
        rule("max_age", is_in_range, "must be 1 second to 90 days")?;
        if let (Some(expires), Some(not_before)) = (self.expires, self.not_before) {
            rule("expires", expires > not_before, "must be later than not_before")?;
        }

        // The reader of JSON refuses larger numbers, but a plan's do not pass through it.
        let unbounded = [
            ("wait", Some(self.wait)),
            ("collect", Some(self.collect)),
            ("silence", self.silence),
            ("not_before", self.not_before),
            ("beacon_round", self.beacon_round),
            ("expires", self.expires),
        ];
        for (field, number) in unbounded {
            rule(field, number.unwrap_or(0) < NUMBER_LIMIT, "must be below 2^53")?;
        }
        Ok(())
    }
}

impl Json for Condition {
    fn from_json(value: Value) -> Result<Self> {
        let condition = Self::read_fields(Fields::from_json(value)?)?;
        condition.check()?;
        Ok(condition)
    }
}

/// A field that breaks a rule. A plan's reader uses `field` to point at the line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FieldError {
    /// The field's name, which is the same in JSON and in a plan.
    pub field: &'static str,
    /// What is wrong, in words that follow the name. They never hold the field's value.
    pub problem: String,
}

impl fmt::Display for FieldError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.field, self.problem)
    }
}

impl std::error::Error for FieldError {}

impl From<FieldError> for Error {
    fn from(error: FieldError) -> Self {
        Self::input(error.to_string())
    }
}

/// Blames `field` for `problem` unless the rule `holds`.
fn rule(field: &'static str, holds: bool, problem: impl fmt::Display) -> Result<(), FieldError> {
    if holds { Ok(()) } else { Err(FieldError { field, problem: problem.to_string() }) }
}

fn check_key_list(field: &'static str, keys: &[PublicKey]) -> Result<(), FieldError> {
    rule(field, keys.len() <= MAX_KEYS, "may hold at most 32 keys")?;
    rule(field, BTreeSet::from_iter(keys).len() == keys.len(), "holds a key twice")
}

/// Says in a list's schema what [`check_key_list`] demands.
#[cfg(feature = "custodian")]
fn limit_key_list(schema: &mut schemars::Schema) {
    schema.insert("maxItems".into(), MAX_KEYS.into());
    schema.insert("uniqueItems".into(), true.into());
}

/// How [`Condition::checked_before`] reads a field of this type.
trait StoredField {
    /// What serde reads in its place. Only keys differ: they skip the check against the curve.
    type Form;

    fn from_stored(form: Self::Form) -> Self;
}

impl StoredField for PublicKey {
    type Form = StoredKey;

    fn from_stored(form: StoredKey) -> Self {
        form.0
    }
}

impl StoredField for String {
    type Form = Self;

    fn from_stored(form: Self) -> Self {
        form
    }
}

impl StoredField for u64 {
    type Form = Self;

    fn from_stored(form: Self) -> Self {
        form
    }
}

impl<T: StoredField> StoredField for Option<T> {
    type Form = Option<T::Form>;

    fn from_stored(form: Self::Form) -> Self {
        form.map(T::from_stored)
    }
}

impl<T: StoredField> StoredField for Vec<T> {
    type Form = Vec<T::Form>;

    fn from_stored(form: Self::Form) -> Self {
        form.into_iter().map(T::from_stored).collect()
    }
}
