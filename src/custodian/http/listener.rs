//! Accepting connections, so that idle and slow ones cannot keep anyone out.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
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

use super::entrance::{Entrance, Stream};
use super::rate_limit::Peer;
use super::request::MAX_HEAD;
use crate::custodian::daemon::Daemon;
use crate::custodian::locked;

/// How long requests in flight may take once the daemon stops.
const GRACE: Duration = Duration::from_secs(5);

/// A counter that puts all connections' signs of life in order.
static ACTIVITY: AtomicU64 = AtomicU64::new(0);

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
        let activity = Arc::new(Activity {
            peer: Mutex::new(address.ip().into()),
            last: AtomicU64::new(next_activity()),
        });
        let client = Client {
            sender: address.ip(),
            activity: activity.clone(),
            timeout: limits.client_timeout,
        };
        let task = tasks.spawn(client.serve(stream, entrance.clone(), stop.clone()));
        connections.insert(task.id(), Connection { activity, task });
    }
    drop(listener);
    let _ = timeout(GRACE, async { while tasks.join_next().await.is_some() {} }).await;
}

fn next_activity() -> u64 {
    ACTIVITY.fetch_add(1, Ordering::Relaxed)
}

/// What the listener keeps of an open connection, to choose one to close.
struct Connection {
    activity: Arc<Activity>,
    task: AbortHandle,
}

/// What a connection's task tells the listener.
struct Activity {
    /// Whose connection it is. It is a balancer's until its header has named the client.
    peer: Mutex<Peer>,
    /// The number of its last sign of life.
    last: AtomicU64,
}

/// Makes room at the cost of whoever has the most connections: closes the one of theirs that has
/// been quiet for longest. Refusing the newcomer would let idle connections shut out a veto.
fn evict(connections: &mut HashMap<Id, Connection>) {
    let mut counts = HashMap::<Peer, usize>::new();
    // Each peer is read once, since a header may arrive meanwhile.
    let mut candidates = Vec::with_capacity(connections.len());
    for (id, Connection { activity, .. }) in connections.iter() {
        let peer = *locked(&activity.peer);
        *counts.entry(peer).or_default() += 1;
        candidates.push((*id, peer, activity.last.load(Ordering::Relaxed)));
    }
    let victim =
        candidates.into_iter().max_by_key(|(_, peer, last)| (counts[peer], Reverse(*last)));
    if let Some(victim) = victim.and_then(|(id, ..)| connections.remove(&id)) {
        victim.task.abort();
    }
}

/// What a connection's own task knows of it.
struct Client {
    /// The other end of the socket, which may be a balancer.
    sender: IpAddr,
    activity: Arc<Activity>,
    /// For any PROXY header with the handshake, and for each request's head.
    timeout: Duration,
}

impl Client {
    async fn serve(
        self,
        mut stream: TcpStream,
        entrance: Arc<Entrance>,
        mut stop: watch::Receiver<bool>,
    ) {
        let _ = stream.set_nodelay(true);
        let opening = async {
            let client = entrance.client_of(&mut stream, self.sender).await?;
            *locked(&self.activity.peer) = client.into();
            entrance.shake_hands(stream).await
        };
        let opened = tokio::select! {
            opened = timeout(self.timeout, opening) => opened,
            _ = stop.changed() => return,
        };
        let router = entrance.router.clone();
        match opened {
            Ok(Some(Stream::Plain(stream))) => self.serve_http(stream, router, stop).await,
            Ok(Some(Stream::Tls(stream))) => self.serve_http(stream, router, stop).await,
            Ok(None) | Err(_) => {}
        }
    }

    async fn serve_http(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        router: Router,
        mut stop: watch::Receiver<bool>,
    ) {
        let router = TowerToHyperService::new(router);
        let peer = *locked(&self.activity.peer);
        let service = service_fn(|mut request| {
            self.activity.last.store(next_activity(), Ordering::Relaxed);
            request.extensions_mut().insert(peer);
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
