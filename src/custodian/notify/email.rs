//! E-mail to a path's owner: plain text, over SMTP that must use TLS.

use anyhow::{Context, Result, anyhow};
use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};

use super::topic::Email;
use super::wording;
use crate::custodian::settings::Smtp;
use crate::protocol::Hex;
use crate::system::files;

/// Sends one custodian's e-mail, through the SMTP server in its settings.
pub struct Mailer {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
    custodian_name: String,
    custodian_url: String,
}

impl Mailer {
    /// Reads the files that the settings name, and connects to nothing yet. `name` and `url` are
    /// the custodian's, for subjects and veto links.
    pub fn new(smtp: &Smtp, name: &str, url: &str) -> Result<Self> {
        let parameters = tls_parameters(smtp)?;
        let transport = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&smtp.host);
        // Neither way falls back to plain text.
        let mut transport = if smtp.implicit_tls {
            transport.tls(Tls::Wrapper(parameters)).port(smtp.port.unwrap_or(465))
        } else {
            transport.tls(Tls::Required(parameters)).port(smtp.port.unwrap_or(587))
        };
        if let Some(login) = &smtp.login {
            let password = files::read_passphrase(&login.password_file)?;
            transport = transport.credentials((login.user.as_str(), password.as_str()).into());
        }
        Ok(Self {
            transport: transport.build(),
            from: smtp.from.parse().context("smtp_from: must be an e-mail address")?,
            custodian_name: name.into(),
            custodian_url: url.into(),
        })
    }

    /// Tries once. Every try at a notice has the same Message-ID, which comes from its `id`.
    pub(super) async fn send(&self, id: Hex<16>, email: &Email) -> Result<()> {
        let letter = wording::compose(email, &self.custodian_name, &self.custodian_url);
        let message = Message::builder()
            .from(self.from.clone())
            .to(Mailbox::new(None, email.to.parse()?))
            .message_id(Some(format!("<{id}@{}>", self.from.email.domain())))
            .subject(letter.subject)
            .header(ContentType::TEXT_PLAIN)
            .body(letter.body)?;
        // A server's own words often repeat the address, which must stay out of our logs.
        self.transport.send(message).await.map(drop).map_err(|error| match error.status() {
            Some(code) => anyhow!("the SMTP server answered {code}"),
            None => anyhow!("{error}"),
        })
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
