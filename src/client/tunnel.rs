//! Reaching an IPv6 address through a proxy.
//!
//! Through a proxy, reqwest takes such an address, brackets and all, for the server's name, and
//! gives up. So for this one case the parts that it is built on are put together here.

use std::time::Duration;

use http_body_util::{BodyExt, Limited};
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::proxy::{SocksV5, Tunnel};
use hyper_util::client::legacy::connect::{Connect, HttpConnector};
use hyper_util::rt::TokioExecutor;
use rustls::ClientConfig;

use super::failure::Failure;
use super::proxy::Proxy;
use super::retry::retry_after;
use super::web::{self, Response};

/// Sends one request over a connection of its own. A body of over `limit` bytes is a failure.
/// With the response comes its `Retry-After`.
pub fn send(
    proxy: &Proxy,
    request: http::Request<String>,
    tls: ClientConfig,
    timeout: Duration,
    limit: usize,
) -> Result<(Response, Option<Duration>), Failure> {
    let mut to_proxy = HttpConnector::new();
    to_proxy.enforce_http(false);
    to_proxy.set_connect_timeout(Some(timeout * 2 / 3));
    let address = proxy.0.uri().clone();
    match address.scheme_str() {
        Some("http") => {
            let mut tunnel = Tunnel::new(address, to_proxy);
            if let Some(credentials) = proxy.0.basic_auth() {
                tunnel = tunnel.with_auth(credentials.clone());
            }
            exchange(HttpsConnector::from((tunnel, tls)), request, timeout, limit)
        }
        Some("socks5" | "socks5h") => {
            let mut socks = SocksV5::new(address, to_proxy);
            if let Some((user, password)) = proxy.0.raw_auth() {
                socks = socks.with_auth(user.into(), password.into());
            }
            exchange(HttpsConnector::from((socks, tls)), request, timeout, limit)
        }
        _ => Err(Failure::NotConnected("SOCKS4 cannot reach an IPv6 address".into())),
    }
}

fn exchange(
    connector: impl Connect + Clone + Send + Sync + 'static,
    request: http::Request<String>,
    timeout: Duration,
    limit: usize,
) -> Result<(Response, Option<Duration>), Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|error| Failure::NotConnected(error.to_string()))?;
    let exchange = async {
        let client = Client::builder(TokioExecutor::new()).build(connector);
        let response = client.request(request).await.map_err(|error| match error.is_connect() {
            true => Failure::NotConnected(web::root_cause(&error)),
            false => Failure::NoAnswer(web::root_cause(&error)),
        })?;
        let status = response.status().as_u16();
        let wait = retry_after(response.headers());
        let body = Limited::new(response.into_body(), limit).collect().await;
        let body =
            body.map_err(|_| Failure::NoAnswer("the reply broke off, or is too long".into()))?;
        Ok((Response { status, body: body.to_bytes().into() }, wait))
    };
    let in_time = runtime.block_on(async { tokio::time::timeout(timeout, exchange).await });
    in_time.unwrap_or_else(|_| Err(Failure::NoAnswer("timed out".into())))
}
