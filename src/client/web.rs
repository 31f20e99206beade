//! Plain fetching with a deadline and a size limit, for custodians, oracles' sources and relays.

use std::io::Read;
use std::path::Path;
use std::time::Duration;

use reqwest::blocking::{Client, ClientBuilder, RequestBuilder};
use reqwest::redirect::Policy;
use url::{Host, Url};

use super::failure::Failure;
use super::proxy::Proxy;
use crate::error::require;
use crate::system::{files, text};
use crate::{Error, Result};

/// Many services refuse a request that does not say what sent it.
const USER_AGENT: &str = concat!("ctdap/", env!("CARGO_PKG_VERSION"));

/// An HTTP response, read to its end.
pub struct Response {
    /// Any status: the caller decides what counts as success.
    pub status: u16,
    /// All of it, since one that is too long is a failure.
    pub body: Vec<u8>,
}

/// Begins a client that follows no redirect, and asks no proxy for a loopback `url`.
pub fn async_builder(url: &str, timeout: Duration) -> reqwest::ClientBuilder {
    let builder = reqwest::Client::builder()
        .user_agent(USER_AGENT)
        .redirect(Policy::none())
        .timeout(timeout)
        .connect_timeout(timeout * 2 / 3);
    if is_loopback(url) { builder.no_proxy() } else { builder }
}

/// Begins a blocking client, with the habits of [`async_builder`].
pub fn builder(url: &str, timeout: Duration) -> ClientBuilder {
    ClientBuilder::from(async_builder(url, timeout)).timeout(timeout)
}

/// A client for the open web. It trusts the authorities in `ca_file`, or else the system's.
pub fn client(url: &str, ca_file: Option<&Path>, timeout: Duration) -> Result<Client> {
    check_url(url)?;
    let mut builder = builder(url, timeout);
    if let Some(authorities) = authorities(url, ca_file)? {
        builder = builder.tls_certs_only(authorities);
    }
    builder.build().map_err(|error| Error::input(text::causes(&error)))
}

/// The authorities to trust in place of the system's, or `None` for the system's own. Plain HTTP
/// needs none, so it works on a machine that has none.
pub fn authorities(url: &str, ca_file: Option<&Path>) -> Result<Option<Vec<reqwest::Certificate>>> {
    let Some(file) = ca_file else { return Ok(url.starts_with("http://").then(Vec::new)) };
    files::read_with(file, |pem| {
        let bundle = reqwest::Certificate::from_pem_bundle(pem.as_bytes()).unwrap_or_default();
        require!(!bundle.is_empty(), "holds no PEM certificate");
        Ok(Some(bundle))
    })
}

/// Fails unless the URL is HTTPS, or HTTP that stays on the loopback interface.
pub fn check_url(url: &str) -> Result<()> {
    let allowed = Url::parse(url).is_ok_and(|parsed| match parsed.scheme() {
        "https" => true,
        scheme => scheme == "http" && is_loopback(url),
    });
    require!(allowed, "the URL must begin with https:// (http:// is for loopback only)");
    Ok(())
}

/// Whether the URL's host is `localhost` or a loopback address.
pub fn is_loopback(url: &str) -> bool {
    Url::parse(url).is_ok_and(|url| match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        host => host == Some(Host::Domain("localhost")),
    })
}

/// The proxy that a client from [`builder`] uses for `url`.
pub(super) fn proxy_for(url: &str) -> Option<Proxy> {
    if is_loopback(url) { None } else { Proxy::for_url(url) }
}

/// Sends a request, and reads the response. A body of over `limit` bytes is a failure.
pub fn send(request: RequestBuilder, limit: u64) -> Result<Response, Failure> {
    read(execute(request)?, limit)
}

/// Sends a request, and waits for the head of the response.
pub(super) fn execute(request: RequestBuilder) -> Result<reqwest::blocking::Response, Failure> {
    let (client, request) = request.build_split();
    // A URL may hold an API key, so it stays out of errors.
    let request = request.map_err(|error| failure(&error.without_url()))?;
    let url = request.url().clone();
    client.execute(request).map_err(|error| {
        let failure = failure(&error.without_url());
        match proxy_for(url.as_str()) {
            Some(proxy) => proxy.named_in(failure),
            None => failure,
        }
    })
}

/// Reads a response to its end. A body of over `limit` bytes is a failure.
pub(super) fn read(response: reqwest::blocking::Response, limit: u64) -> Result<Response, Failure> {
    let status = response.status().as_u16();
    let mut body = Vec::new();
    response
        .take(limit + 1)
        .read_to_end(&mut body)
        .map_err(|_| Failure::NoAnswer("the reply broke off".into()))?;
    if body.len() as u64 > limit {
        return Err(Failure::NoAnswer(format!("the reply is over {limit} bytes")));
    }
    Ok(Response { status, body })
}

/// Says whether a request that failed can have been sent, and gives the root cause.
pub fn failure(error: &reqwest::Error) -> Failure {
    let why = if error.is_timeout() { "timed out".into() } else { root_cause(error) };
    if error.is_connect() || error.is_builder() {
        Failure::NotConnected(why)
    } else {
        Failure::NoAnswer(why)
    }
}

/// The words of the error that lies under all the others.
pub fn root_cause(error: &dyn std::error::Error) -> String {
    let mut root = error;
    while let Some(cause) = root.source() {
        root = cause;
    }
    root.to_string()
}
