//! Webhooks to the firm, signed as Standard Webhooks (v1, HMAC-SHA256) describes.

use anyhow::{Context, Result, anyhow, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::client::web;
use crate::custodian::settings::Webhook;
use crate::protocol::Hex;
use crate::system::{clock, files};

pub struct Poster {
    http: reqwest::Client,
    url: String,
    mac: Hmac<Sha256>,
}

impl Poster {
    pub fn new(webhook: &Webhook) -> Result<Self> {
        web::check_url(&webhook.url).context("webhook_url")?;
        let text = files::read_token(&webhook.secret_file)?;
        let secret = text
            .strip_prefix("whsec_")
            .and_then(|rest| BASE64_STANDARD.decode(rest).ok())
            .map(Zeroizing::new);
        let secret = secret.filter(|secret| (24..=64).contains(&secret.len()));
        let secret = secret
            .context("webhook_secret_file: must hold whsec_ and 24 to 64 random bytes in base64")?;
        let mut http = web::async_builder(&webhook.url, super::DEADLINE);
        if let Some(authorities) = web::authorities(&webhook.url, webhook.ca_file.as_deref())? {
            http = http.tls_certs_only(authorities);
        }
        Ok(Self {
            http: http.build()?,
            url: webhook.url.clone(),
            mac: Hmac::new_from_slice(&secret)?,
        })
    }

    pub(super) async fn send(&self, id: Hex<16>, body: &[u8]) -> Result<()> {
        let (id, now) = (format!("msg_{id}"), clock::now());
        let signature = self
            .mac
            .clone()
            .chain_update(format!("{id}.{now}."))
            .chain_update(body)
            .finalize()
            .into_bytes();
        let request = self
            .http
            .post(&self.url)
            .header("content-type", "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", now)
            .header("webhook-signature", format!("v1,{}", BASE64_STANDARD.encode(signature)))
            .body(body.to_vec());
        let status = request
            .send()
            .await
            .map_err(|error| anyhow!("the receiver {}", web::failure(&error.without_url())))?
            .status();
        ensure!(status.is_success(), "the receiver answered {status}");
        Ok(())
    }
}
