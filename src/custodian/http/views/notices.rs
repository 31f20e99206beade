//! The notices that are not delivered, as operators see them. None shows an address or a statement.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::outbox::StoredNotice;
use crate::custodian::ledger::search::Page;
use crate::custodian::notify::{EMAIL_LANES, Email};
use crate::custodian::policy::Customer;
use crate::protocol::{Hex, PathId};

/// A page of the notices that are not delivered.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Notices")]
pub struct NoticePage {
    /// Those about one path stand together.
    pub notices: Vec<NoticeView>,
    /// The `cursor` of the next page, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
}

/// An e-mail or a webhook that is not delivered.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Notice")]
pub struct NoticeView {
    /// As the daemon's diagnostics name it.
    pub id: Hex<16>,
    /// E-mail goes to the path's owner, and a webhook to the firm.
    #[schemars(extend("enum" = ["email", "webhook"]))]
    pub channel: &'static str,
    /// What it tells of, such as `claimed`.
    pub about: String,
    /// The path that it is about, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path_id: Option<PathId>,
    /// Whose path that is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub customer: Option<Customer>,
    /// When it was written.
    pub created: u64,
    /// How often it has been tried.
    pub attempts: u64,
    /// Whether it is tried no more, unless an operator asks.
    pub given_up: bool,
    /// When it is due, if it has been put off.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_try: Option<u64>,
    /// Why its last try failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

impl NoticePage {
    /// The notices of `page`, with no customers yet.
    pub fn new(page: Page<StoredNotice>, keys: &Keys) -> Self {
        Self {
            notices: page.rows.into_iter().map(|notice| view(notice, keys)).collect(),
            next: page.next.map(|notice| notice.id.to_string()),
        }
    }
}

fn view(notice: StoredNotice, keys: &Keys) -> NoticeView {
    let (channel, subject) = match EMAIL_LANES.contains(&notice.lane) {
        true => ("email", subject_of_email(&notice, keys)),
        false => ("webhook", subject_of_webhook(&notice, keys)),
    };
    let (about, path_id) = subject.unwrap_or_else(|| ("damaged".into(), None));
    NoticeView {
        id: notice.id,
        channel,
        about,
        path_id,
        customer: None,
        created: notice.created,
        attempts: notice.attempts,
        given_up: notice.next_try.is_none(),
        next_try: notice.next_try.filter(|time| *time > 0),
        problem: notice.problem,
    }
}

fn subject_of_email(notice: &StoredNotice, keys: &Keys) -> Option<(String, Option<PathId>)> {
    let email = Email::open(notice, keys)?;
    Some((email.topic.name().into(), Some(email.path_id)))
}

fn subject_of_webhook(notice: &StoredNotice, keys: &Keys) -> Option<(String, Option<PathId>)> {
    let payload = keys.reveal(notice.lane.name(), &notice.sealed)?;
    let body: Value = serde_json::from_slice(&payload).ok()?;
    let about = body["type"].as_str()?.strip_prefix("ctdap.")?;
    Some((about.into(), body["data"]["path_id"].as_str().and_then(|id| id.parse().ok())))
}
