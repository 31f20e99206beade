//! One conversation with the firm's SMTP server, and what each of its refusals means.
//!
//! It is led step by step, because a `5xx` means different things at different steps. Early on it
//! is about the firm's own login or sender, and no owner's e-mail may be given up for that.

use std::error::Error as _;

use anyhow::{Context, Result};
use lettre::Address;
use lettre::transport::smtp::Error;
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::client::{
    AsyncSmtpConnection, Certificate, CertificateStore, TlsParameters,
};
use lettre::transport::smtp::commands::{Data, Mail, Rcpt};
use lettre::transport::smtp::extension::{ClientId, Extension, MailBodyParameter, MailParameter};

use super::failure::Failure;
use crate::custodian::settings::Smtp;
use crate::system::{files, text};

/// Statuses of RFC 3463 and its registry that are about the firm, at whichever step they come: its
/// sender's address, its daily quota (Gmail, Microsoft 365), or its right to send as that address.
const ABOUT_THE_FIRM: [&str; 7] =
    ["5.1.0", "5.1.7", "5.1.8", "5.2.0", "5.2.252", "5.4.5", "5.7.60"];
/// Where a server gives no status, these words show the same. Exim, Amazon SES and SendGrid give
/// none.
const WORDS_ABOUT_THE_FIRM: [&str; 6] =
    ["sender", "from address", "not verified", "relay", "auth", "sending quota"];
/// The most characters of a server's own words that are kept.
const MAX_WORDS_CHARS: usize = 200;
/// The reply that asks for a login, or for TLS.
const LOGIN_REQUIRED: &str = "530";

/// How to reach the server, and log in.
pub struct Server {
    host: String,
    port: u16,
    is_tls_implicit: bool,
    tls: TlsParameters,
    credentials: Option<Credentials>,
    hello: ClientId,
}

/// A connection that is encrypted, and logged in if there is a login.
pub struct Conversation(AsyncSmtpConnection);

/// What the server was answering.
#[derive(Clone, Copy)]
enum Step {
    Greeting,
    Login,
    Sender,
    Recipient,
    Message,
}

impl Server {
    /// Reads the files that the settings name, and connects to nothing yet. `hello` is the name by
    /// which this daemon introduces itself.
    pub fn new(smtp: &Smtp, hello: String) -> Result<Self> {
        let mut credentials = None;
        if let Some(login) = &smtp.login {
            let password = files::read_passphrase(&login.password_file)?;
            credentials = Some((login.user.as_str(), password.as_str()).into());
        }
        Ok(Self {
            host: smtp.host.clone(),
            port: smtp.port.unwrap_or(if smtp.implicit_tls { 465 } else { 587 }),
            is_tls_implicit: smtp.implicit_tls,
            tls: tls_parameters(smtp)?,
            credentials,
            hello: ClientId::Domain(hello),
        })
    }

    /// Connects. Neither kind of TLS falls back to plain text.
    pub async fn connect(&self) -> Result<Conversation, Failure> {
        let address = (self.host.as_str(), self.port);
        let tls = self.is_tls_implicit.then(|| self.tls.clone());
        let connecting = AsyncSmtpConnection::connect_tokio1(address, None, &self.hello, tls, None);
        let mut connection = connecting.await.map_err(failed_at(Step::Greeting))?;
        if !self.is_tls_implicit {
            let upgrade = connection.starttls(self.tls.clone(), &self.hello);
            upgrade.await.map_err(failed_at(Step::Greeting))?;
        }
        if let Some(credentials) = &self.credentials {
            connection
                .auth(DEFAULT_MECHANISMS, credentials)
                .await
                .map_err(failed_at(Step::Login))?;
        }
        Ok(Conversation(connection))
    }
}

impl Conversation {
    /// Whether the server takes text that is not ASCII as it is.
    pub fn takes_8bit(&self) -> bool {
        self.0.server_info().supports_feature(Extension::EightBitMime)
    }

    /// Hands over one message. Once this succeeds, the server has taken it on.
    pub async fn send(&mut self, from: &Address, to: &Address, text: &[u8]) -> Result<(), Failure> {
        let mut parameters = Vec::new();
        if !from.user().is_ascii() || !to.user().is_ascii() {
            if !self.0.server_info().supports_feature(Extension::SmtpUtfEight) {
                let problem = "an address is not ASCII, and the SMTP server lacks SMTPUTF8";
                let is_firms = !from.user().is_ascii();
                return Err(if is_firms {
                    Failure::passing(problem)
                } else {
                    Failure::permanent(problem)
                });
            }
            parameters.push(MailParameter::SmtpUtfEight);
        }
        if !text.is_ascii() {
            parameters.push(MailParameter::Body(MailBodyParameter::EightBitMime));
        }
        let sender = Mail::new(Some(from.clone()), parameters);
        self.0.command(sender).await.map_err(failed_at(Step::Sender))?;
        let recipient = Rcpt::new(to.clone(), Vec::new());
        self.0.command(recipient).await.map_err(failed_at(Step::Recipient))?;
        self.0.command(Data).await.map_err(failed_at(Step::Message))?;
        self.0.message(text).await.map(drop).map_err(failed_at(Step::Message))
    }

    /// Says goodbye, so that the server stops counting this connection.
    pub async fn end(mut self) {
        self.0.abort().await;
    }
}

fn tls_parameters(smtp: &Smtp) -> Result<TlsParameters> {
    let mut builder = TlsParameters::builder(smtp.host.clone());
    if let Some(file) = &smtp.ca_file {
        let authority = Certificate::from_pem(files::read_text(file)?.as_bytes())
            .context("smtp_ca_file: holds no PEM certificate")?;
        builder = builder.certificate_store(CertificateStore::None).add_root_certificate(authority);
    }
    builder.build_rustls().context("cannot set up TLS for SMTP")
}

fn failed_at(step: Step) -> impl Fn(Error) -> Failure {
    move |error| match error.status() {
        Some(code) => {
            let words = error.source().map(ToString::to_string).unwrap_or_default();
            judge(step, &code.to_string(), &words)
        }
        None => Failure::passing(error),
    }
}

/// What the reply `code` means at `step`. The server's `words` often repeat the address, which must
/// stay out of our logs, so any word that could be one is left out.
fn judge<'w>(step: Step, code: &str, words: &'w str) -> Failure {
    let status = words.split_whitespace().next().filter(|first| is_status(first));
    let hide_address = |word: &'w str| if word.contains('@') { "…" } else { word };
    let words = words.split_whitespace().map(hide_address).collect::<Vec<_>>().join(" ");
    let is_about_the_firm = match status {
        _ if code == LOGIN_REQUIRED => true,
        Some(status) => ABOUT_THE_FIRM.contains(&status),
        None => WORDS_ABOUT_THE_FIRM.iter().any(|sign| words.to_lowercase().contains(sign)),
    };
    let (what, is_about_this_mail) = match step {
        Step::Greeting => ("the connection", false),
        Step::Login => ("the login", false),
        Step::Sender => ("the sender", false),
        // Servers put off refusing to relay for a client until it names a recipient.
        Step::Recipient => {
            let is_policy = status.is_some_and(|status| status.starts_with("5.7."));
            ("the recipient", !is_policy)
        }
        Step::Message => ("the message", true),
    };
    let words = text::printable(&words);
    let problem = format!("the SMTP server answered {what} with {code} {words:.MAX_WORDS_CHARS$}");
    if code.starts_with('5') && is_about_this_mail && !is_about_the_firm {
        Failure::permanent(problem)
    } else {
        Failure::passing(problem)
    }
}

/// Whether `word` is an enhanced status code, such as `5.1.1`.
fn is_status(word: &str) -> bool {
    let is_number = |part: &str| part.len() <= 3 && part.parse::<u16>().is_ok();
    word.split('.').count() == 3 && word.split('.').all(is_number)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::custodian::notify::failure::Retry;

    #[test]
    fn only_a_lasting_refusal_of_this_recipient_or_message_ends_the_tries() {
        let table = [
            (Step::Recipient, "550", "5.1.1 <lee@example.org>: no such user", Retry::Never),
            (Step::Recipient, "550", "lee@example.org is unknown", Retry::Never),
            (Step::Recipient, "552", "5.2.2 mailbox full", Retry::Never),
            (Step::Message, "554", "5.7.1 looks like spam", Retry::Never),
            (Step::Recipient, "450", "4.2.0 greylisted", Retry::Later),
            (Step::Recipient, "554", "5.7.1 <lee@example.org>: relay access denied", Retry::Later),
            (Step::Recipient, "550", "Relay not permitted", Retry::Later),
            (Step::Recipient, "550", "Sender verify failed", Retry::Later),
            (Step::Recipient, "550", "SMTP AUTH is required", Retry::Later),
            (Step::Message, "554", "Email address is not verified.", Retry::Later),
            (Step::Message, "550", "The from address does not match", Retry::Later),
            (Step::Recipient, "530", "log in first", Retry::Later),
            (Step::Recipient, "550", "5.1.8 the sender's domain is unknown", Retry::Later),
            (Step::Message, "550", "5.4.5 the day's quota is used", Retry::Later),
            (Step::Message, "554", "5.2.252 may not send as this address", Retry::Later),
            (Step::Sender, "553", "not your address", Retry::Later),
            (Step::Login, "535", "5.7.8 wrong password", Retry::Later),
            (Step::Greeting, "554", "no service", Retry::Later),
        ];
        for (step, code, words, expected) in table {
            let failure = judge(step, code, words);
            assert_eq!(failure.retry, expected, "{code} {words}");
            assert!(!failure.problem.contains("lee"), "{}", failure.problem);
        }
    }
}
