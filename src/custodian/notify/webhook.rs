//! Webhooks to the firm, signed as Standard Webhooks (v1, HMAC-SHA256) describes.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::client::web;
use crate::custodian::settings::Webhook;
use crate::protocol::Hex;
use crate::system::{clock, files};

/// How long one try at any notice may take: an e-mail is given as long as a webhook.
pub(super) const DEADLINE: Duration = Duration::from_secs(20);

/// Sends one custodian's webhooks, to the URL in its settings.
pub struct Poster {
    http: reqwest::Client,
    url: String,
    /// Keyed with the firm's secret, and cloned for each webhook.
    mac: Hmac<Sha256>,
}

impl Poster {
    /// Checks the URL, and reads the files that the settings name. It connects to nothing yet.
    pub fn new(webhook: &Webhook) -> Result<Self> {
        web::check_url(&webhook.url).context("webhook_url")?;
        let secret = parse_secret(&files::read_token(&webhook.secret_file)?)
            .context("webhook_secret_file: must hold whsec_ and 24 to 64 random bytes in base64")?;
        let mut http = web::async_builder(&webhook.url, DEADLINE);
        if let Some(authorities) = web::authorities(&webhook.url, webhook.ca_file.as_deref())? {
            http = http.tls_certs_only(authorities);
        }
        Ok(Self {
            http: http.build()?,
            url: webhook.url.clone(),
            mac: Hmac::new_from_slice(&secret)?,
        })
    }

    /// Tries once. Every try at a notice has the same `id`, so the receiver can drop repeats.
    pub(super) async fn send(&self, id: Hex<16>, body: &[u8]) -> Result<()> {
        let id = format!("msg_{id}");
        let now = clock::now();
        let mut mac = self.mac.clone();
        mac.update(format!("{id}.{now}.").as_bytes());
        mac.update(body);
        let signature = BASE64_STANDARD.encode(mac.finalize().into_bytes());
        let request = self
            .http
            .post(&self.url)
            .header("content-type", "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", now)
            .header("webhook-signature", format!("v1,{signature}"))
            .body(body.to_vec());
        let status = match request.send().await {
            Ok(response) => response.status(),
            // The URL may hold a secret, so it stays out of our logs.
            Err(error) => bail!("the receiver {}", web::failure(&error.without_url())),
        };
        ensure!(status.is_success(), "the receiver answered {status}");
        Ok(())
    }
}

fn parse_secret(text: &str) -> Option<Zeroizing<Vec<u8>>> {
    let secret = Zeroizing::new(BASE64_STANDARD.decode(text.strip_prefix("whsec_")?).ok()?);
    (24..=64).contains(&secret.len()).then_some(secret)
}
