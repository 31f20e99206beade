//! E-mail to a path's owner: plain text, over SMTP that must use TLS.

use std::time::Duration;

use anyhow::{Context, Result};
use lettre::message::header::{
    ContentTransferEncoding, ContentType, HeaderName, HeaderValue, MIME_VERSION_1_0,
};
use lettre::message::{Body, Mailbox};
use lettre::{Address, Message};
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout, timeout_at};
use url::{Host, Url};

use super::failure::{DEADLINE, Failure};
use super::smtp::Server;
use super::topic::Email;
use super::wording;
use crate::custodian::ledger::outbox::Lane;
use crate::custodian::settings::Smtp;
use crate::protocol::Hex;
use crate::system::clock;

/// The longest line that SMTP carries, in bytes, without its ending.
const MAX_LINE_BYTES: usize = 998;
/// How long a server is given to answer our goodbye. The message is its own by then.
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(2);

/// Sends one custodian's e-mail, through the SMTP server in its settings.
pub struct Mailer {
    server: Server,
    from: Mailbox,
    custodian_name: String,
    custodian_url: String,
    max_connections: usize,
    /// One permit for each connection that may be open.
    connections: Semaphore,
    /// Needed as well by all but a claim's e-mail, so that one connection is always left for that.
    unreserved_connections: Semaphore,
}

impl Mailer {
    /// Reads the files that the settings name, and connects to nothing yet. `name` and `url` are
    /// the custodian's, for subjects and veto links.
    pub fn new(smtp: &Smtp, name: &str, url: &str) -> Result<Self> {
        let problem = "smtp_from: must be an e-mail address";
        let mut from: Mailbox = smtp.from.parse().context(problem)?;
        from.email = with_ascii_domain(from.email.as_ref()).context(problem)?;
        Ok(Self {
            server: Server::new(smtp, hello_name(url, &from.email))?,
            from,
            custodian_name: name.into(),
            custodian_url: url.into(),
            max_connections: smtp.connections,
            connections: Semaphore::new(smtp.connections),
            unreserved_connections: Semaphore::new(unreserved(smtp.connections)),
        })
    }

    /// How many notices of `lane` can be on their way at once.
    pub(super) fn max_in_flight(&self, lane: Lane) -> usize {
        match lane {
            Lane::ClaimEmail => self.max_connections,
            _ => unreserved(self.max_connections),
        }
    }

    /// Waits for a connection, and tries once. Every try at a notice has the same Message-ID, which
    /// comes from its `id`.
    pub(super) async fn send(&self, lane: Lane, id: Hex<16>, email: &Email) -> Result<(), Failure> {
        let to = with_ascii_domain(&email.to).ok_or_else(|| {
            Failure::permanent("the owner's address is not one that SMTP carries")
        })?;
        let _unreserved = match lane {
            Lane::ClaimEmail => None,
            _ => Some(self.unreserved_connections.acquire().await),
        };
        let _connection = self.connections.acquire().await;

        let deadline = Instant::now() + DEADLINE;
        let silent = |_| Failure::passing("the SMTP server does not answer");
        let mut conversation =
            timeout_at(deadline, self.server.connect()).await.map_err(silent)??;
        let message = self.message(id, email, &to, conversation.takes_8bit())?.formatted();
        let sending = conversation.send(&self.from.email, &to, &message);
        let outcome = timeout_at(deadline, sending).await.map_err(silent)?;
        let _ = timeout(GOODBYE_TIMEOUT, conversation.end()).await;
        outcome
    }

    fn message(
        &self,
        id: Hex<16>,
        email: &Email,
        to: &Address,
        takes_8bit: bool,
    ) -> Result<Message, Failure> {
        let letter =
            wording::compose(email, &self.custodian_name, &self.custodian_url, clock::now());
        // RFC 3834: no holiday reply is sent to such a message.
        let name = HeaderName::new_from_ascii_str("Auto-Submitted");
        Message::builder()
            .from(self.from.clone())
            .to(Mailbox::new(None, to.clone()))
            .message_id(Some(format!("<{id}@{}>", self.from.email.domain())))
            .subject(letter.subject)
            .raw_header(HeaderValue::new(name, "auto-generated".into()))
            .header(MIME_VERSION_1_0)
            .header(ContentType::TEXT_PLAIN)
            .body(body(letter.body, takes_8bit))
            .map_err(Failure::passing)
    }
}

/// With a single connection, none can be kept for claims.
fn unreserved(connections: usize) -> usize {
    connections.saturating_sub(1).max(1)
}

/// RFC 5321 wants a client's full name in its greeting, and many servers refuse anything else. A
/// custodian whose URL has none goes by its sender's domain.
fn hello_name(custodian_url: &str, from: &Address) -> String {
    let url = Url::parse(custodian_url).ok();
    let domain = url.as_ref().and_then(Url::domain).filter(|domain| domain.contains('.'));
    domain.unwrap_or(from.domain()).into()
}

/// The address with an international domain in Punycode, which every server takes.
fn with_ascii_domain(address: &str) -> Option<Address> {
    let (user, domain) = address.rsplit_once('@')?;
    if domain.is_ascii() {
        return Address::new(user, domain).ok();
    }
    Address::new(user, Host::parse(domain).ok()?.to_string()).ok()
}

/// The text as it is, wherever the server takes that. An encoding would cut the veto link across
/// lines, and what shows or forwards a message does not always put it together again.
fn body(text: String, takes_8bit: bool) -> Body {
    let encoding = match text.is_ascii() {
        _ if text.lines().any(|line| line.len() > MAX_LINE_BYTES) => return Body::new(text),
        true => ContentTransferEncoding::SevenBit,
        false if takes_8bit => ContentTransferEncoding::EightBit,
        false => return Body::new(text),
    };
    // lettre itself would encode any text that has a line of over 76 bytes.
    Body::dangerous_pre_encoded(text.replace('\n', "\r\n").into_bytes(), encoding)
}
