//! A daemon's life, from binding its sockets to the signal that stops it.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::entrance::Entrance;
use super::listener::listen;
use super::signals;
use crate::custodian::daemon::{Daemon, background, preflight, unsealing};
use crate::custodian::folder::{Folder, Listeners, local_url};
use crate::custodian::keyring::lock::Credential;
use crate::custodian::ledger::Ledger;
use crate::custodian::settings::{NetworkSettings, Settings};
use crate::custodian::tls::Source;

/// How long a daemon that stops waits for its connections to the database to close.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);

/// The listeners, bound before anything is made, so that a card can name the real port.
pub struct Sockets {
    public: TcpListener,
    admin: TcpListener,
    health: Option<TcpListener>,
    /// Where the first two listen, with the ports that the system chose if the settings said 0.
    pub addresses: Listeners,
}

impl Sockets {
    /// Binds the addresses that the settings name. No connection is accepted until [`serve`].
    pub async fn bind(settings: &Settings, network: &NetworkSettings) -> Result<Self> {
        let public = bind(settings.listen, "--listen").await?;
        let admin = bind(settings.admin_listen, "--admin-listen").await?;
        let health = match network.health_listen {
            Some(address) => Some(bind(address, "--health-listen").await?),
            None => None,
        };
        let addresses = Listeners {
            public: public.local_addr()?,
            admin: admin.local_addr()?,
            is_behind_balancer: !network.proxy_from.is_empty(),
        };
        Ok(Self { public, admin, health, addresses })
    }

    /// Where a program on this host reaches the health listener, if there is one.
    pub fn health_url(&self) -> Option<String> {
        let address = self.health.as_ref()?.local_addr().ok()?;
        Some(local_url(address).replacen("https", "http", 1))
    }
}

/// Serves until a signal stops it. With no `credential` it starts sealed. `ready` is called once
/// requests can be taken.
pub async fn serve(
    folder: Folder,
    network: NetworkSettings,
    sockets: Sockets,
    credential: Option<Credential>,
    ready: impl FnOnce(&Daemon),
) -> Result<()> {
    // Caught from the start, so that a signal during recovery leads to a clean stop after it.
    let signalled = signals::catch_stop()?;
    let location = folder.location()?;
    let _ledger_lock = Folder::lock_ledger(&location)?;
    let could_serve = || preflight::check(&folder, &location, credential.as_ref());
    let ledger = Ledger::open_to_serve(&location, could_serve).await?;
    let result = run(folder, network, ledger.clone(), sockets, credential, ready, signalled).await;
    let _ = timeout(CLOSE_TIMEOUT, ledger.close()).await;
    result
}

async fn run(
    folder: Folder,
    network: NetworkSettings,
    ledger: Ledger,
    sockets: Sockets,
    credential: Option<Credential>,
    ready: impl FnOnce(&Daemon),
    signalled: impl Future<Output = ()>,
) -> Result<()> {
    folder.set_listeners(sockets.addresses)?;
    Source::of(&network).record(&folder)?;
    let daemon = Daemon::new(folder, network, ledger)?;
    if let Some(credential) = credential {
        unsealing::open(&daemon, credential).await?;
    }
    if daemon.network.certificate_files.is_some() {
        // So that the first client sees the firm's own. The background reports any problem.
        let _ = daemon.reload();
    }
    let (stop, stopped) = watch::channel(false);
    let mut listeners = JoinSet::new();
    let mut open = |socket, entrance| {
        listeners.spawn(listen(daemon.clone(), socket, entrance, stopped.clone()));
    };
    open(sockets.public, Entrance::public(&daemon));
    open(sockets.admin, Entrance::admin(&daemon));
    if let Some(health) = sockets.health {
        open(health, Entrance::health(&daemon));
    }
    let background_tasks = background::start(&daemon);
    ready(&daemon);

    signalled.await;
    tracing::info!("stopping");
    drop(background_tasks);
    stop.send_replace(true);
    // Time stops counting when the listeners close, not when the last slow client has gone.
    if let Ok(unsealed) = daemon.unsealed() {
        let _ = unsealed.writer.tick().await;
    }
    daemon.stop_counting_time();
    listeners.join_all().await;
    unsealing::close(&daemon).await;
    Ok(())
}

async fn bind(address: SocketAddr, flag: &str) -> Result<TcpListener> {
    let bound = TcpListener::bind(address).await;
    bound.with_context(|| format!("cannot listen on {address} (see {flag})"))
}
