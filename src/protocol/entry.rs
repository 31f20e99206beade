//! Log entries. No entry holds a secret, a statement or an address.

use serde::{Deserialize, Serialize};

use super::beacon::Beacon;
use super::bytes::named_enum;
use super::checkpoint::Checkpoint;
use super::{PathId, PublicKey, Transcript};
use crate::{Error, Result};

named_enum!(
    /// The events that this version writes.
    Event {
        Enrolled = "enrolled",
        Claimed = "claimed",
        Released = "released",
        Vetoed = "vetoed",
        CheckedIn = "checked-in",
        Suspended = "suspended",
        Resumed = "resumed",
        Revoked = "revoked",
        ContactSet = "contact-set",
        Refused = "refused",
        RevocationScheduled = "revocation-scheduled",
        Recovered = "recovered",
        Restored = "restored",
        TokenIssued = "token-issued",
        TokenRevoked = "token-revoked",
        ClockDoubted = "clock-doubted",
        ClockConfirmed = "clock-confirmed",
        BackupMade = "backup-made",
        BackupKeyDestroyed = "backup-key-destroyed",
        Sealed = "sealed",
        Unsealed = "unsealed",
        Rotated = "rotated",
        Moved = "moved",
        Scrubbed = "scrubbed",
    }
);

named_enum!(
    /// Who or what erased a share.
    Cause {
        Owner = "owner",
        Supervisor = "supervisor",
        Operator = "operator",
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

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    pub index: u64,
    pub time: u64,
    /// An [`Event`]'s name, or one that a later version added.
    pub event: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path_id: Option<PathId>,
    pub transcripts: Vec<Transcript>,
    pub releases: u64,
    /// The custodian's served time, by which an auditor checks waits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub served_ms: Option<u64>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub uncertain: bool,
    /// The time by which an owner's sign of life was in date, if the clock was in doubt and by
    /// `time` it was not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub judged_at: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub beacon: Option<Beacon>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<Cause>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backup_keys: Option<u64>,
    /// Of a refusal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub via: Option<Via>,
    /// The supervisors whose suspensions a restore carried over.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub supervisors: Vec<PublicKey>,

    #[serde(skip_serializing_if = "Option::is_none")]
    pub operator: Option<String>,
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
pub struct EntryRange {
    pub generation: u64,
    pub first: u64,
    pub last: u64,
}

impl EntryRange {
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
    pub fn new(event: Event) -> Self {
        Self { event: event.name().into(), ..Self::default() }
    }

    pub fn parse(text: &str) -> Result<Self> {
        serde_json::from_str(text)
            .map_err(|error| Error::untrusted(format!("a log entry is malformed: {error}")))
    }

    pub fn event(&self) -> Option<Event> {
        self.event.parse().ok()
    }
}
