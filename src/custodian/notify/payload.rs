//! The body of a webhook. `openapi.yaml` describes it from these types.

use schemars::JsonSchema;
use serde::Serialize;

use crate::custodian::policy::Customer;
use crate::protocol::PathId;

/// What a firm's receiver is sent.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "{T}Webhook")]
pub struct Payload<'a, T> {
    /// `ctdap.` and then what happened. A later version may add types.
    #[serde(rename = "type")]
    kind: String,
    /// When it happened, by the custodian's clock.
    #[schemars(extend("format" = "date-time"))]
    timestamp: String,
    /// Whose path or enrolment token it is about, if that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    customer: Option<&'a Customer>,
    /// What happened. A log entry is sent byte for byte as the log has it.
    data: T,
}

/// A wait or a silence is running out.
#[derive(Serialize, JsonSchema)]
pub struct Countdown {
    /// The path that it is about.
    pub path_id: PathId,
    /// Served seconds until it has run out.
    pub seconds_left: u64,
}

/// An e-mail cannot be delivered, so the owner has to be reached in another way.
#[derive(Serialize, JsonSchema)]
pub struct Undelivered {
    /// The path that it is about.
    pub path_id: PathId,
    /// What the e-mail was to tell of, such as `claimed`.
    pub about: &'static str,
}

impl<'a, T> Payload<'a, T> {
    /// Tells of a `kind` of thing that happened at `time`, in Unix seconds.
    pub fn new(kind: &str, time: u64, customer: Option<&'a Customer>, data: T) -> Self {
        let timestamp = jiff::Timestamp::from_second(time as i64).unwrap_or_default();
        Self { kind: format!("ctdap.{kind}"), timestamp: timestamp.to_string(), customer, data }
    }
}
