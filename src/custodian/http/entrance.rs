//! What differs between the listeners: whose PROXY headers they take, their TLS, and their routes.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Router;
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::proxy_protocol::{Balancers, Demand};
use super::route::Side;
use super::router::{health_router, router};
use crate::client::tls::provider;
use crate::custodian::daemon::Daemon;

/// What one listener does with each connection.
pub struct Entrance {
    /// Its routes.
    pub router: Router,
    balancers: Balancers,
    /// `None` for plain HTTP.
    tls: Option<TlsAcceptor>,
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
            tls: Some(tls_acceptor(daemon)),
        }
    }

    /// For operators, who come to one daemon and through no balancer.
    pub fn admin(daemon: &Arc<Daemon>) -> Self {
        Self {
            router: router(daemon, Side::Admin),
            balancers: Balancers::new(&[], Demand::Nothing),
            tls: Some(tls_acceptor(daemon)),
        }
    }

    /// For probes that speak no TLS.
    pub fn health(daemon: &Arc<Daemon>) -> Self {
        Self {
            router: health_router(daemon),
            balancers: Balancers::new(&daemon.network.proxy_from, Demand::Nothing),
            tls: None,
        }
    }

    /// The client behind a new connection from `sender`, or `None` if that is to be closed.
    pub async fn client_of(&self, stream: &mut TcpStream, sender: IpAddr) -> Option<IpAddr> {
        self.balancers.client_of(stream, sender).await
    }

    /// Begins TLS, if this listener speaks it. `None` if no request is to follow.
    pub async fn shake_hands(&self, stream: TcpStream) -> Option<Stream> {
        let Some(tls) = &self.tls else { return Some(Stream::Plain(stream)) };
        Some(Stream::Tls(Box::new(tls.accept(stream).await.ok()?)))
    }
}

/// Each handshake asks the daemon for its certificate, so a new one is used at once.
fn tls_acceptor(daemon: &Arc<Daemon>) -> TlsAcceptor {
    let mut tls = rustls::ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .expect("the provider speaks TLS 1.3")
        .with_no_client_auth()
        .with_cert_resolver(daemon.clone());
    tls.alpn_protocols = vec![b"http/1.1".to_vec()];
    // A resumed session would not show the client a new certificate.
    tls.send_tls13_tickets = 0;
    TlsAcceptor::from(Arc::new(tls))
}
