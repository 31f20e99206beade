//! Webhooks to the firm, signed as Standard Webhooks (v1, HMAC-SHA256) describes.

use std::sync::Mutex;

use anyhow::{Context, Result};
use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, KeyInit, Mac};
use reqwest::StatusCode;
use sha2::Sha256;
use zeroize::Zeroizing;

use super::failure::{DEADLINE, Failure, MAX_PAUSE_SECS, Retry};
use crate::client::{retry, web};
use crate::custodian::locked;
use crate::custodian::settings::Webhook;
use crate::protocol::Hex;
use crate::system::{clock, files};

/// How many webhooks of one lane can be on their way at once.
pub(super) const MAX_IN_FLIGHT: usize = 16;
/// Seconds for which a receiver is left alone that is overloaded, and does not say for how long.
const USUAL_REST: u64 = 5;

/// Sends one custodian's webhooks, to the URL in its settings.
pub struct Poster {
    http: reqwest::Client,
    url: String,
    /// Keyed with the firm's secret, and cloned for each webhook.
    mac: Hmac<Sha256>,
    rest: Mutex<Option<Rest>>,
}

/// A time in which the receiver has asked to be sent nothing. Webhooks wait in the outbox.
#[derive(Clone, Copy)]
enum Rest {
    /// It is overloaded, up to this reading of the monotonic clock.
    Until { monotonic_ms: u64 },
    /// It answered `410 Gone`, which lasts until an operator or a restart says otherwise.
    Gone,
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
            rest: Mutex::default(),
        })
    }

    /// Whether the receiver has asked to be sent nothing just now.
    pub(super) fn is_resting(&self) -> bool {
        match *locked(&self.rest) {
            Some(Rest::Until { monotonic_ms }) => clock::read().monotonic_ms < monotonic_ms,
            Some(Rest::Gone) => true,
            None => false,
        }
    }

    /// Sends again, whatever the receiver has asked.
    pub(super) fn end_rest(&self) {
        *locked(&self.rest) = None;
    }

    /// Tries once. Every try at a notice has the same `id`, so the receiver can drop repeats.
    pub(super) async fn send(&self, id: Hex<16>, body: &[u8]) -> Result<(), Failure> {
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
        // The URL may hold a secret, so it stays out of our logs.
        let response = request.send().await.map_err(|error| {
            Failure::passing(format!("the receiver {}", web::failure(&error.without_url())))
        })?;
        if response.status().is_success() {
            return Ok(());
        }
        let pause = retry::retry_after(response.headers());
        Err(self.heed(response.status(), pause.map(|pause| pause.as_secs())))
    }

    /// Does what Standard Webhooks asks of a sender that is answered `status`.
    fn heed(&self, status: StatusCode, retry_after: Option<u64>) -> Failure {
        let problem = format!("the receiver answered {status}");
        if status == StatusCode::GONE {
            *locked(&self.rest) = Some(Rest::Gone);
            return Failure::passing(format!(
                "{problem}, so no webhook is sent until a restart or `ctdap admin notices --retry`"
            ));
        }
        let is_overloaded = matches!(status.as_u16(), 429 | 502 | 504);
        let Some(seconds) = retry_after.or(is_overloaded.then_some(USUAL_REST)) else {
            return Failure::passing(problem);
        };
        let monotonic_ms = clock::read().monotonic_ms + seconds.min(MAX_PAUSE_SECS) * 1000;
        let mut rest = locked(&self.rest);
        match *rest {
            // The answer to another webhook that was on its way has asked for more.
            Some(Rest::Gone) => {}
            Some(Rest::Until { monotonic_ms: end }) if end > monotonic_ms => {}
            _ => *rest = Some(Rest::Until { monotonic_ms }),
        }
        Failure { problem, retry: Retry::After(seconds) }
    }
}

fn parse_secret(text: &str) -> Option<Zeroizing<Vec<u8>>> {
    let secret = Zeroizing::new(BASE64_STANDARD.decode(text.strip_prefix("whsec_")?).ok()?);
    (24..=64).contains(&secret.len()).then_some(secret)
}
