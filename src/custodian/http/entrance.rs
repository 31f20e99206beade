//! What differs between the listeners: whose PROXY headers they take, their TLS, and their routes.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Router;
use rustls::ServerConfig;
use rustls::server::{Acceptor, ResolvesServerCert};
use rustls::sign::SingleCertAndKey;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::task::spawn_blocking;
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::server::TlsStream;

use super::proxy_protocol::{Balancers, Demand};
use super::route::Side;
use super::router::{health_router, router};
use super::tls_only;
use crate::client::tls::provider;
use crate::custodian::acme::challenge;
use crate::custodian::daemon::Daemon;

const HTTP: &[u8] = b"http/1.1";

/// What one listener does with each connection.
pub struct Entrance {
    /// Its routes.
    pub router: Router,
    balancers: Balancers,
    /// `None` for plain HTTP.
    tls: Option<Arc<ServerConfig>>,
    /// The daemon in whose folder an ACME authority's challenge is found, if it may come here.
    answers_challenges: Option<Arc<Daemon>>,
    /// Whether it answers `HEAD /tls-only` before any handshake.
    answers_tls_only: bool,
}

/// A connection that is ready for HTTP.
pub enum Stream {
    /// With no TLS.
    Plain(TcpStream),
    /// After its handshake.
    Tls(Box<TlsStream<TcpStream>>),
}

impl Entrance {
    /// For wallets, verifiers and browsers.
    pub fn public(daemon: &Arc<Daemon>) -> Self {
        Self {
            router: router(daemon, Side::Public),
            balancers: Balancers::new(&daemon.network.proxy_from, Demand::Header),
            tls: Some(tls_config(daemon.clone(), HTTP)),
            answers_challenges: daemon.network.acme.as_ref().map(|_| daemon.clone()),
            answers_tls_only: true,
        }
    }

    /// For operators, who come to one daemon and through no balancer.
    pub fn admin(daemon: &Arc<Daemon>) -> Self {
        Self {
            router: router(daemon, Side::Admin),
            balancers: Balancers::new(&[], Demand::Nothing),
            tls: Some(tls_config(daemon.clone(), HTTP)),
            answers_challenges: None,
            answers_tls_only: false,
        }
    }

    /// For probes that speak no TLS.
    pub fn health(daemon: &Arc<Daemon>) -> Self {
        Self {
            router: health_router(daemon),
            balancers: Balancers::new(&daemon.network.proxy_from, Demand::Nothing),
            tls: None,
            answers_challenges: None,
            answers_tls_only: false,
        }
    }

    /// The client behind a new connection from `sender`, or `None` if that is to be closed.
    pub async fn client_of(&self, stream: &mut TcpStream, sender: IpAddr) -> Option<IpAddr> {
        self.balancers.client_of(stream, sender).await
    }

    /// Begins TLS, if this listener speaks it. `None` if no request is to follow.
    pub async fn shake_hands(&self, mut stream: TcpStream) -> Option<Stream> {
        let Some(tls) = &self.tls else { return Some(Stream::Plain(stream)) };
        let acceptor = if self.answers_tls_only {
            tls_only::answer_or_pass_on(&mut stream).await.ok().flatten()?
        } else {
            Acceptor::default()
        };
        let hello = LazyConfigAcceptor::new(acceptor, stream).await.ok()?;
        let offered = hello.client_hello().alpn();
        let is_authority = offered.is_some_and(|offered| offered.eq([challenge::PROTOCOL]));
        if is_authority && let Some(daemon) = self.answers_challenges.clone() {
            let certificate = spawn_blocking(move || challenge::certificate(&daemon.folder)).await;
            let certificate = Arc::new(SingleCertAndKey::from(certificate.ok()?.ok()?));
            // The handshake is the whole answer.
            let answered = hello.into_stream(tls_config(certificate, challenge::PROTOCOL)).await;
            let _ = answered.ok()?.shutdown().await;
            return None;
        }
        Some(Stream::Tls(Box::new(hello.into_stream(tls.clone()).await.ok()?)))
    }
}

/// Each handshake asks `certificate` anew, so a new one is used at once.
fn tls_config(certificate: Arc<dyn ResolvesServerCert>, protocol: &[u8]) -> Arc<ServerConfig> {
    let mut tls = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .expect("the provider speaks TLS 1.3")
        .with_no_client_auth()
        .with_cert_resolver(certificate);
    tls.alpn_protocols = vec![protocol.into()];
    // A resumed session would not show the client a new certificate.
    tls.send_tls13_tickets = 0;
    Arc::new(tls)
}
