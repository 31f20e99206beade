//! The small bodies of requests and responses that exist only in the HTTP API.
//!
//! The protocol's own are in `protocol::message`, and the lists for operators in `views`.

use schemars::JsonSchema;
use serde::{Serialize, Serializer};
use serde_json::Value;
use zeroize::Zeroizing;

use crate::custodian::daemon::unsealing::UnsealRequest;
use crate::custodian::ledger::backups::BackupRecord;
use crate::custodian::policy::access::MAX_REASON;
use crate::custodian::policy::token::Token;
use crate::protocol::json::{Fields, Json};
use crate::{Error, Result};

/// A probe's success.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Status")]
pub struct ProbeStatus {
    /// Always `ok`. A failure is a refusal.
    status: &'static str,
}

impl ProbeStatus {
    /// The only value.
    pub const OK: Self = Self { status: "ok" };
}

/// An operator's request to act on a path.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Reason", deny_unknown_fields)]
pub struct ActRequest {
    /// Why, in plain text on one line. It stays in the log for good, so name no person.
    #[schemars(length(min = 1, max = MAX_REASON))]
    pub reason: String,
}

impl Json for ActRequest {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let reason = fields.required("reason")?;
        fields.finish(Self { reason })
    }
}

/// An operator's confirmation of the custodian's clock.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Time", deny_unknown_fields)]
pub struct ClockConfirmation {
    /// The time by another clock than the custodian's. The two must agree to a minute.
    pub time: u64,
}

impl Json for ClockConfirmation {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let time = fields.required("time")?;
        fields.finish(Self { time })
    }
}

impl Json for UnsealRequest {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let share = fields.optional::<String>("share")?.map(Zeroizing::new);
        let passphrase = fields.optional::<String>("passphrase")?.map(Zeroizing::new);
        match fields.finish((share, passphrase))? {
            (Some(share), None) => {
                let malformed = |error| Error::input(format!("share: {error}"));
                share.parse().map(Self::Share).map_err(malformed)
            }
            (None, Some(passphrase)) => Ok(Self::Passphrase(passphrase)),
            _ => Err(Error::input("send either `share` or `passphrase`")),
        }
    }
}

/// A new token, with its record.
#[derive(Serialize, JsonSchema)]
pub struct IssuedToken {
    /// What the custodian keeps of it.
    #[serde(flatten)]
    pub record: Token,
    /// The token itself. It is shown this once.
    #[serde(serialize_with = "reveal")]
    #[schemars(with = "String")]
    pub token: Zeroizing<String>,
    /// Set if another token that can still be used has the same name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
}

/// The backups that the ledger knows of.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Backups")]
pub struct BackupList {
    /// Newest first.
    pub backups: Vec<BackupRecord>,
}

/// What is left after a backup's key was destroyed.
#[derive(Serialize, JsonSchema)]
pub struct BackupKeys {
    /// How many backup keys are not yet recorded as destroyed.
    pub backup_keys: u64,
}

/// What came of asking for notices to be tried again.
#[derive(Serialize, JsonSchema)]
pub struct Retried {
    /// How many notices had failed, and are now due.
    pub retried: u64,
}

fn reveal<S: Serializer>(secret: &Zeroizing<String>, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_str(secret)
}
