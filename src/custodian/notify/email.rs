//! E-mail to a path's owner: plain text, over SMTP that must use TLS.

use anyhow::{Context, Result, anyhow};
use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use serde::{Deserialize, Serialize};

use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::Position;
use crate::custodian::settings::Smtp;
use crate::protocol::{Hex, PathId};
use crate::system::{files, human, text};

/// A custodian does not know a path's other holders, so this is the only advice that covers them.
pub const VETO_EVERYWHERE: &str = "ctdap veto --wallet wallet";
const WHICH_WALLET: &str = "In place of the last word, put the name of your wallet folder.";

/// A notice as the outbox keeps it.
#[derive(Serialize, Deserialize)]
pub struct Email {
    pub to: String,
    pub topic: Topic,
    pub path_id: PathId,
    /// The customer's own text, unless this address must not be sent it.
    pub statement: Option<String>,
    pub time: u64,
    pub link: Option<Hex<16>>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Topic {
    Claimed {
        ready_in: u64,
    },
    StillWaiting {
        ready_in: u64,
    },
    SilenceEnding {
        silent_in: u64,
    },
    /// The button behind a claim's link was pressed.
    VetoedByLink {
        releases: u64,
    },
    Released,
    Suspended,
    RevocationScheduled,
    Revoked,
    AddressSet,
    AddressReplaced,
    Restored(RestoreNews),
    /// A restore found no share that opens.
    Lost,
}

/// What a restore means for one path.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct RestoreNews {
    /// The time of the ledger that was restored.
    pub known_until: u64,
    pub claim_closed: bool,
    pub is_suspended: bool,
    pub releases: u64,
    /// Whether `releases` may be too low.
    pub uncertain: bool,
    /// Whether the keyring knows of every revocation and suspension since.
    pub keyring_vouches: bool,
}

impl RestoreNews {
    fn advice(self) -> String {
        let mut paragraphs = vec![format!(
            "Our records go back to how they were at {}. If you vetoed, checked in or\n\
             changed your address after that, we may have forgotten it. Please do it again.",
            human::instant(self.known_until)
        )];
        if !self.keyring_vouches {
            paragraphs.push(
                "We may also have forgotten a revocation or a suspension. If the path was revoked\n\
                 or suspended, do that again now."
                    .into(),
            );
        }
        let times = human::count(self.releases, "time");
        paragraphs.push(match (self.uncertain, self.releases) {
            (true, _) => {
                format!("We know that our share was released {times}, and cannot rule out more.")
            }
            (false, 0) => "Our share has never been released.".into(),
            (false, _) => format!(
                "Our share has been released {times}. If you did not expect that, move the assets now."
            ),
        });
        if self.claim_closed {
            paragraphs.push(
                "Someone had claimed your key. We closed that claim, and they can open another."
                    .into(),
            );
        }
        if self.is_suspended {
            paragraphs
                .push("The path is suspended, and cannot be claimed until it is resumed.".into());
        }
        paragraphs.push(
            "To see how your paths stand, run `ctdap path check --wallet YOUR-WALLET`.".into(),
        );
        paragraphs.join("\n\n")
    }
}

fn after_link_veto(releases: u64) -> String {
    let released = match releases {
        0 => "",
        _ => {
            "\n\nWe had already released our share, and a veto cannot call that back. If the claim is\n\
             false, move the assets to another key now."
        }
    };
    format!(
        "The button behind our link was pressed, and we have closed the claim here.{released}\n\n\
         Your key can still leave. It may have other custodians, whom we do not know, and they go on\n\
         until enough of them have your veto too. This command reaches them all, and tells you\n\
         whether that was enough:\n\n{VETO_EVERYWHERE}\n\n{WHICH_WALLET}\n\n\
         Until you run it, our link will not work on another claim. If you cannot run it now, use the\n\
         link from each of your other custodians."
    )
}

/// The secret in the veto link of the claim that was opened at `opened`.
pub fn link_tag(keys: &Keys, path_id: &PathId, opened: Position) -> Hex<16> {
    Hex(keys.mac("veto link", &[&path_id.0, &opened.0.to_be_bytes()]))
}

pub struct Mailer {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
    name: String,
    url: String,
}

impl Mailer {
    /// `name` and `url` are the custodian's.
    pub fn new(smtp: &Smtp, name: &str, url: &str) -> Result<Self> {
        let mut tls = TlsParameters::builder(smtp.host.clone());
        if let Some(file) = &smtp.ca_file {
            let authority = Certificate::from_pem(files::read_text(file)?.as_bytes())
                .context("smtp_ca_file: holds no PEM certificate")?;
            tls = tls.certificate_store(CertificateStore::None).add_root_certificate(authority);
        }
        let tls = tls.build_rustls().context("cannot set up TLS for SMTP")?;
        let (tls, port) =
            if smtp.implicit_tls { (Tls::Wrapper(tls), 465) } else { (Tls::Required(tls), 587) };
        let mut transport = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&smtp.host)
            .tls(tls)
            .port(smtp.port.unwrap_or(port));
        if let Some((user, password_file)) = &smtp.login {
            transport = transport.credentials(
                (user.as_str(), files::read_passphrase(password_file)?.as_str()).into(),
            );
        }
        let from = smtp.from.parse().context("smtp_from: must be an e-mail address")?;
        Ok(Self { transport: transport.build(), from, name: name.into(), url: url.into() })
    }

    pub(super) async fn send(&self, id: Hex<16>, email: &Email) -> Result<()> {
        let (subject, body) = self.compose(email);
        let message = Message::builder()
            .from(self.from.clone())
            .to(Mailbox::new(None, email.to.parse()?))
            .message_id(Some(format!("<{id}@{}>", self.from.email.domain())))
            .subject(format!("{}: {subject}", self.name))
            .header(ContentType::TEXT_PLAIN)
            .body(body)?;
        // A server's own words often repeat the address, which must stay out of our logs.
        self.transport.send(message).await.map(drop).map_err(|error| match error.status() {
            Some(code) => anyhow!("the SMTP server answered {code}"),
            None => anyhow!("{error}"),
        })
    }

    fn compose(&self, email: &Email) -> (&'static str, String) {
        let to_veto = |ready_in| {
            let link = email
                .link
                .map_or(String::new(), |tag| format!("{}/veto/{}/{tag}", self.url, email.path_id));
            format!(
                "Unless it is vetoed, our share is released in {}.\n\n\
                 If the statement is true, do nothing. If it is false, veto the claim at all of your\n\
                 custodians with this command:\n\n{VETO_EVERYWHERE}\n\n{WHICH_WALLET}\n\n\
                 If you cannot run that now, open this link and press the button:\n\n{link}\n\n\
                 The link reaches this custodian only, and one link may not be enough. Use the link from\n\
                 each of your custodians.",
                human::time_left(ready_in)
            )
        };
        let (subject, advice) = match email.topic {
            Topic::Claimed { ready_in } => ("someone has claimed your key", to_veto(ready_in)),
            Topic::StillWaiting { ready_in } => ("reminder: a claim on your key is waiting", to_veto(ready_in)),
            Topic::SilenceEnding { silent_in } => (
                "please check in",
                format!(
                    "Your key can be claimed in {}, unless you run:\n\n\
                     ctdap check-in --wallet wallet\n\n{WHICH_WALLET}",
                    human::time_left(silent_in)
                ),
            ),
            Topic::VetoedByLink { releases } => ("your veto is recorded here only", after_link_veto(releases)),
            Topic::Released => ("our share of your key was released", "If you did not expect this, move the assets to another key now.".into()),
            Topic::Suspended => ("your path was suspended", "It cannot be claimed until whoever suspended it resumes it.".into()),
            Topic::RevocationScheduled => (
                "our share of your key is to be erased",
                "An operator has suspended your path and scheduled its erasure. If that is a mistake, contact us now.".into(),
            ),
            Topic::Revoked => ("our share of your key was erased", "The path was revoked or has expired. This cannot be undone.".into()),
            Topic::AddressSet => ("notices will come to this address", "We will write if anyone claims your key. Keep us out of your spam folder.".into()),
            Topic::Restored(news) => ("we restored our records; please check your path", news.advice()),
            Topic::Lost => (
                "we have lost our share of your key",
                "We had to restore our records, and this share was damaged. Run `ctdap path replace`.".into(),
            ),
            Topic::AddressReplaced => (
                "notices will no longer come to this address",
                "If you did not ask for this, someone has your owner key: revoke the path now.".into(),
            ),
        };
        let is_about_address = matches!(email.topic, Topic::AddressSet | Topic::AddressReplaced);
        let statement = match &email.statement {
            Some(statement) if !is_about_address => {
                format!("The path's statement:\n\n{}\n\n", text::quoted(statement))
            }
            _ => String::new(),
        };
        let opening = format!("{}, {}: {subject}.", self.name, human::instant(email.time));
        (subject, format!("{opening}\n\n{advice}\n\n{statement}Path {}\n", email.path_id))
    }
}
