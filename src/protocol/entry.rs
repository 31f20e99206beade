//! Log entries. No entry holds a secret, a statement or an address.

use serde::{Deserialize, Serialize};

use super::beacon::Beacon;
use super::bytes::{PathId, named_enum};
use super::checkpoint::Checkpoint;
use super::json::NUMBER_LIMIT;
use super::keys::PublicKey;
use super::transcript::Transcript;
use crate::{Error, Result};

named_enum!(
    /// The events that this version writes.
    Event {
        /// A share was stored.
        Enrolled = "enrolled",
        /// A claim opened, and waits.
        Claimed = "claimed",
        /// The share left.
        Released = "released",
        /// The owner, a guardian or the e-mail link vetoed.
        Vetoed = "vetoed",
        /// The owner gave a sign of life.
        CheckedIn = "checked-in",
        /// A supervisor or an operator stopped all claims.
        Suspended = "suspended",
        /// A supervisor or an operator lifted their suspension.
        Resumed = "resumed",
        /// The share was erased.
        Revoked = "revoked",
        /// The owner set or removed the address for notices.
        ContactSet = "contact-set",
        /// A note that leads to a newer kit was stored.
        Forwarded = "forwarded",
        /// A request was refused although its transcripts were verified.
        Refused = "refused",
        /// An operator suspended the path, and set a time for its erasure.
        RevocationScheduled = "revocation-scheduled",
        /// An operator deleted a revoked path's statement, and what was left of its address.
        StatementDeleted = "statement-deleted",
        /// A restore rebuilt a damaged row, or replaced a receipt that could not be made any more.
        Recovered = "recovered",
        /// A restore began this generation of the log.
        Restored = "restored",
        /// An operator issued a token.
        TokenIssued = "token-issued",
        /// An operator revoked a token.
        TokenRevoked = "token-revoked",
        /// The custodian's clock came into doubt.
        ClockDoubted = "clock-doubted",
        /// An operator confirmed the time.
        ClockConfirmed = "clock-confirmed",
        /// An archive was written.
        BackupMade = "backup-made",
        /// An operator recorded that an archive's key was destroyed.
        BackupKeyDestroyed = "backup-key-destroyed",
        /// An operator made a daemon forget its keys.
        Sealed = "sealed",
        /// Operators gave a sealed daemon its keys.
        Unsealed = "unsealed",
        /// One of the custodian's keys or credentials was replaced.
        Rotated = "rotated",
        /// The ledger moved to another database.
        Moved = "moved",
        /// A scrub or a mending ended.
        Scrubbed = "scrubbed",
    }
);

named_enum!(
    /// Who or what erased a share.
    Cause {
        /// The owner's `revoke`.
        Owner = "owner",
        /// A supervisor's `revoke`.
        Supervisor = "supervisor",
        /// An operator's revocation, once its delay had passed.
        Operator = "operator",
        /// The condition's `expires`.
        Expiry = "expiry",
    }
);

named_enum!(
    /// How an act came about that no transcript and no operator stands behind.
    Via {
        /// The button behind the link in a claim's e-mail.
        Link = "email-link",
        /// The keyring or a replayed export knew of it, and the ledger did not.
        Restore = "restore",
    }
);

/// One line of the log. It holds no secret, statement or address.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
pub struct Entry {
    /// Its place in its generation of the log, from 0.
    pub index: u64,
    /// When it was written, by the custodian's clock.
    pub time: u64,
    /// What happened. A later version may add events.
    pub event: String,
    /// The path that it is about, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path_id: Option<PathId>,
    /// Every transcript that the request spent.
    pub transcripts: Vec<Transcript>,
    /// How often the path's share had left, this entry included.
    pub releases: u64,
    /// The custodian's served time in milliseconds, by which an auditor checks waits.
    #[serde(skip_serializing_if = "Option::is_none")]
    // A custodian writes it in every entry. Only a reader takes it for optional.
    #[cfg_attr(feature = "custodian", schemars(with = "u64", !skip_serializing_if))]
    pub served_ms: Option<u64>,
    /// A restore may have missed a release, so `releases` is a lower bound.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub uncertain: bool,
    /// The time by which an owner's sign of life was in date, if the clock was in doubt and by
    /// `time` it was not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub judged_at: Option<u64>,
    /// The beacon that opened the claim.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub beacon: Option<Beacon>,
    /// Who or what erased the share.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<Cause>,
    /// At an erasure: how many backup keys that could bring the share back are not yet recorded as
    /// destroyed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backup_keys: Option<u64>,
    /// The code of the refusal that it records.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
    /// How the act came about, if no transcript and no operator stands behind it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub via: Option<Via>,
    /// The supervisors whose suspensions a restore carried over.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub supervisors: Vec<PublicKey>,

    /// The name of the operator who acted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub operator: Option<String>,
    /// The reason that the operator gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The token, backup or key that an operator's act was about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    /// The last known checkpoint of the generation before a restore.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous: Option<Checkpoint>,
    /// The earlier entries that a restore found damaged, and went on without.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unvouched: Vec<EntryRange>,
    /// Set if a restore knew every release, and so made no path `uncertain` for that reason.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub counts_kept: bool,
}

/// Entries of one generation, from `first` to `last`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
pub struct EntryRange {
    /// The generation of the log that they are in.
    pub generation: u64,
    /// The index of the first.
    pub first: u64,
    /// The index of the last, which is included.
    pub last: u64,
}

impl EntryRange {
    /// Whether the entry at `index` of `generation` is one of them.
    pub fn contains(&self, generation: u64, index: u64) -> bool {
        generation == self.generation && (self.first..=self.last).contains(&index)
    }
}

impl std::fmt::Display for EntryRange {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { generation, first, last } = self;
        match first == last {
            true => write!(f, "entry {first} of generation {generation}"),
            false => write!(f, "entries {first} to {last} of generation {generation}"),
        }
    }
}

impl Entry {
    /// An entry of `event`, with every other field still to be filled in.
    pub fn new(event: Event) -> Self {
        Self { event: event.name().into(), ..Self::default() }
    }

    /// Reads the text of an entry, and ignores fields that a later version added.
    pub fn parse(text: &str) -> Result<Self> {
        let malformed =
            |problem: &str| Error::untrusted(format!("a log entry is malformed: {problem}"));
        let entry: Self =
            serde_json::from_str(text).map_err(|error| malformed(&error.to_string()))?;
        // serde would also take the fields, in their order, from a list.
        if !text.trim_start().starts_with('{') {
            return Err(malformed("it is not an object"));
        }
        // Readers add to these, and another implementation could not hold them exactly.
        let numbers = [entry.time, entry.releases, entry.judged_at.unwrap_or(0)];
        if numbers.iter().any(|number| *number >= NUMBER_LIMIT) {
            return Err(malformed("a time or a count is not below 2^53"));
        }
        Ok(entry)
    }

    /// Its event, or `None` for one that a later version added.
    pub fn event(&self) -> Option<Event> {
        self.event.parse().ok()
    }
}
