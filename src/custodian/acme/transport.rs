//! Carrying the ACME library's requests, with the proxy, deadline and limit of our other requests.

use std::pin::Pin;
use std::time::Duration;

use anyhow::{Result, anyhow};
use axum::body::Bytes;
use http_body_util::{BodyExt, Limited};
use instant_acme::{BodyWrapper, BytesResponse, HttpClient};

use crate::client::web;
use crate::custodian::settings::Acme;

const TIMEOUT: Duration = Duration::from_secs(30);
/// The longest response is a chain of a few certificates.
const MAX_RESPONSE_BYTES: usize = 256 * 1024;

/// A client for one authority. It speaks only HTTPS, whatever URLs the authority hands out.
pub struct Transport(reqwest::Client);

impl Transport {
    /// It connects when the first request is sent.
    pub fn new(acme: &Acme) -> Result<Self> {
        let mut builder = web::async_builder(&acme.directory, TIMEOUT).https_only(true);
        if let Some(authorities) = web::authorities(&acme.directory, acme.ca_file.as_deref())? {
            builder = builder.tls_certs_only(authorities);
        }
        Ok(Self(builder.build()?))
    }
}

impl HttpClient for Transport {
    fn request(
        &self,
        request: http::Request<BodyWrapper<Bytes>>,
    ) -> Pin<Box<dyn Future<Output = Result<BytesResponse, instant_acme::Error>> + Send>> {
        let sent = send(self.0.clone(), request);
        Box::pin(async { sent.await.map_err(|error| instant_acme::Error::Other(error.into())) })
    }
}

async fn send(
    client: reqwest::Client,
    request: http::Request<BodyWrapper<Bytes>>,
) -> Result<BytesResponse> {
    let (head, body) = request.into_parts();
    let body = body.collect().await?.to_bytes();
    let request = reqwest::Request::try_from(http::Request::from_parts(head, body))?;
    let response = client.execute(request).await;
    let response = response.map_err(|error| anyhow!("it {}", web::failure(&error)))?;
    let (parts, body) = http::Response::from(response).into_parts();
    let body = Limited::new(body, MAX_RESPONSE_BYTES).collect().await;
    let body = body.map_err(|_| anyhow!("its reply broke off, or is over 256 KiB"))?.to_bytes();
    // The library would report a gateway's error page as nothing more than bad JSON.
    let is_error = parts.status.is_client_error() || parts.status.is_server_error();
    if is_error && !body.trim_ascii_start().starts_with(b"{") {
        return Err(anyhow!("it answered with HTTP status {}", parts.status.as_u16()));
    }
    Ok(BytesResponse { parts, body: Box::new(body) })
}
