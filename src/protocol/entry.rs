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
