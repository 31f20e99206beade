//! Accepting connections, so that idle and slow ones cannot keep anyone out.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::{AbortHandle, Id, JoinSet};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::rate_limit::Peer;
use super::route::Side;
use super::router::{health_router, router};
use crate::client::tls::provider;
use crate::custodian::daemon::Daemon;

/// The most bytes of a request's line and headers.
const MAX_HEAD: usize = 16 * 1024;
/// How long requests in flight may take once the daemon stops.
const GRACE: Duration = Duration::from_secs(5);

/// A counter that puts all connections' signs of life in order.
static ACTIVITY: AtomicU64 = AtomicU64::new(0);

/// What one listener does with each connection.
pub struct Entrance {
    /// `None` for plain HTTP.
    tls: Option<TlsAcceptor>,
    router: Router,
}

impl Entrance {
    /// For wallets, verifiers and browsers.
    pub fn public(daemon: &Arc<Daemon>) -> Self {
        Self { tls: Some(tls_acceptor(daemon)), router: router(daemon, Side::Public) }
    }

    /// For operators.
    pub fn admin(daemon: &Arc<Daemon>) -> Self {
        Self { tls: Some(tls_acceptor(daemon)), router: router(daemon, Side::Admin) }
    }

    /// For probes that speak no TLS.
    pub fn health(daemon: &Arc<Daemon>) -> Self {
        Self { tls: None, router: health_router(daemon) }
    }
}

/// Serves `listener` until `stop` changes, and then lets the requests in flight finish.
pub async fn listen(
    daemon: Arc<Daemon>,
    listener: TcpListener,
    entrance: Entrance,
    mut stop: watch::Receiver<bool>,
) {
    let limits = daemon.folder.settings.limits;
    let entrance = Arc::new(entrance);

    let mut tasks = JoinSet::new();
    let mut connections = HashMap::<Id, Connection>::new();
    loop {
        let accepted = tokio::select! {
            biased;
            _ = stop.changed() => break,
            Some(ended) = tasks.join_next_with_id() => {
                connections.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
                continue;
            }
            accepted = listener.accept() => accepted,
        };
        // Accepting also fails when the process has run out of file descriptors.
        if connections.len() >= limits.connections || accepted.is_err() {
            evict(&mut connections);
            daemon.metrics.eviction();
        }
        let Ok((stream, address)) = accepted else {
            tokio::time::sleep(Duration::from_millis(10)).await;
            continue;
        };
        let last_active = Arc::new(AtomicU64::new(next_activity()));
        let client = Client {
            address: address.ip(),
            last_active: last_active.clone(),
            timeout: limits.client_timeout,
        };
        let task = tasks.spawn(client.serve(stream, entrance.clone(), stop.clone()));
        connections.insert(task.id(), Connection { peer: address.ip().into(), last_active, task });
    }
    drop(listener);
    let _ = timeout(GRACE, async { while tasks.join_next().await.is_some() {} }).await;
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

fn next_activity() -> u64 {
    ACTIVITY.fetch_add(1, Ordering::Relaxed)
}

/// What the listener keeps of an open connection, to choose one to close.
struct Connection {
    peer: Peer,
    last_active: Arc<AtomicU64>,
    task: AbortHandle,
}

/// Makes room at the cost of whoever has the most connections: closes the one of theirs that has
/// been quiet for longest. Refusing the newcomer would let idle connections shut out a veto.
fn evict(connections: &mut HashMap<Id, Connection>) {
    let mut counts = HashMap::<Peer, usize>::new();
    for connection in connections.values() {
        *counts.entry(connection.peer).or_default() += 1;
    }
    let rank = |connection: &&Connection| {
        (counts[&connection.peer], Reverse(connection.last_active.load(Ordering::Relaxed)))
    };
    let victim = connections.values().max_by_key(rank).map(|connection| connection.task.id());
    if let Some(victim) = victim.and_then(|id| connections.remove(&id)) {
        victim.task.abort();
    }
}

/// What a connection's own task knows of it.
struct Client {
    address: IpAddr,
    last_active: Arc<AtomicU64>,
    /// For the handshake, and for each request's head.
    timeout: Duration,
}

impl Client {
    async fn serve(
        self,
        stream: TcpStream,
        entrance: Arc<Entrance>,
        mut stop: watch::Receiver<bool>,
    ) {
        let _ = stream.set_nodelay(true);
        let Some(acceptor) = &entrance.tls else {
            return self.serve_http(stream, entrance.router.clone(), stop).await;
        };
        let stream = tokio::select! {
            handshake = timeout(self.timeout, acceptor.accept(stream)) => handshake,
            _ = stop.changed() => return,
        };
        if let Ok(Ok(stream)) = stream {
            self.serve_http(stream, entrance.router.clone(), stop).await;
        }
    }

    async fn serve_http(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        router: Router,
        mut stop: watch::Receiver<bool>,
    ) {
        let router = TowerToHyperService::new(router);
        let service = service_fn(|mut request| {
            self.last_active.store(next_activity(), Ordering::Relaxed);
            request.extensions_mut().insert(Peer::from(self.address));
            router.call(request)
        });
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(self.timeout).max_buf_size(MAX_HEAD);
        let mut connection = std::pin::pin!(http.serve_connection(TokioIo::new(stream), service));
        tokio::select! {
            _ = &mut connection => return,
            _ = stop.changed() => connection.as_mut().graceful_shutdown(),
        }
        let _ = connection.await;
    }
}
