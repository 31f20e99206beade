//! A running custodian: its listeners, and what it holds while it is unsealed.

mod chores;
mod clock;
pub mod health;
mod in_process;
mod scrub;
mod unsealing;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::task::JoinSet;

pub use self::clock::ClockReport;
pub use self::in_process::InProcess;
pub use self::scrub::ScrubReport;
pub use self::unsealing::{SealStatus, Unsealing};
use super::card;
use super::folder::{Folder, Listeners};
use super::http::{self, RefusalCounter};
use super::keyring::keys::Keys;
use super::keyring::lock::{Credential, OperatorShare};
use super::ledger::Ledger;
use super::locked;
use super::metrics::Metrics;
use super::notify::{Mailer, Poster, Sender};
use super::settings::Settings;
use super::tls::Tls;
use super::writer::{Job, Writer};
use crate::protocol::card::SignedCard;
use crate::protocol::refusal::{Code, Refusal};
use crate::system::clock::{Reading, read as read_clock};

pub struct Daemon {
    pub folder: Folder,
    pub ledger: Ledger,
    pub(super) metrics: Arc<Metrics>,
    pub(super) refusals: RefusalCounter,
    unsealed: Mutex<Option<Arc<Unsealed>>>,
    /// When it started or was last sealed. No writer watches the clock while it is sealed.
    sealed_at: Mutex<Reading>,
    /// Operators' shares so far. Its lock also keeps sealing and unsealing apart.
    shares: tokio::sync::Mutex<Vec<OperatorShare>>,
    tls: Mutex<Arc<Tls>>,
    card: Mutex<Option<SignedCard>>,
    senders: Vec<Arc<Sender>>,
    /// Whether the public can reach us, as far as we know.
    serving: Arc<AtomicBool>,
    scrub: Mutex<ScrubReport>,
}

/// Dropping the last of these wipes the keys.
pub struct Unsealed {
    pub(super) keys: Arc<Keys>,
    pub(super) writer: Writer,
    senders: Mutex<JoinSet<()>>,
    /// Turns true when the daemon is sealed or stops.
    withdrawn: watch::Sender<bool>,
}

/// Both listeners, bound before anything is made, so that a card can name the real port.
pub struct Sockets {
    public: TcpListener,
    admin: TcpListener,
    pub addresses: Listeners,
}

impl Sockets {
    pub async fn bind(settings: &Settings) -> Result<Self> {
        let bind = async |address, flag| {
            TcpListener::bind(address)
                .await
                .with_context(|| format!("cannot listen on {address} (see {flag})"))
        };
        let (public, admin) = (
            bind(settings.listen, "--listen").await?,
            bind(settings.admin_listen, "--admin-listen").await?,
        );
        Ok(Self {
            addresses: Listeners { public: public.local_addr()?, admin: admin.local_addr()? },
            public,
            admin,
        })
    }
}

/// Serves until SIGTERM or SIGINT. With no `credential` it starts sealed. `ready` is called once
/// requests can be taken.
pub async fn serve(
    folder: Folder,
    sockets: Sockets,
    credential: Option<Credential>,
    ready: impl FnOnce(&Daemon),
) -> Result<()> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let location = folder.location()?;
    let _lock = Folder::lock_ledger(&location)?;
    let ledger = Ledger::open(&location).await?;
    let served = async {
        folder.set_listeners(sockets.addresses)?;
        let daemon = Daemon::new(folder, ledger.clone())?;
        if let Some(credential) = credential {
            daemon.open(credential).await?;
        }
        let (stop, stopped) = watch::channel(false);
        let mut listeners = JoinSet::new();
        listeners.spawn(http::listen(
            daemon.clone(),
            sockets.public,
            http::Side::Public,
            stopped.clone(),
        ));
        listeners.spawn(http::listen(daemon.clone(), sockets.admin, http::Side::Admin, stopped));
        let chores = daemon.start_chores();
        ready(&daemon);

        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        tracing::info!("stopping");
        drop(chores);
        stop.send_replace(true);
        // Time stops counting when the listeners close, not when the last slow client has gone.
        if let Ok(unsealed) = daemon.unsealed() {
            let _ = unsealed.writer.ask(Job::Tick).await;
        }
        daemon.serving.store(false, Ordering::Relaxed);
        listeners.join_all().await;
        daemon.close().await;
        Ok(())
    };
    let served = served.await;
    let _ = tokio::time::timeout(std::time::Duration::from_secs(5), ledger.close()).await;
    served
}

impl Daemon {
    fn new(folder: Folder, ledger: Ledger) -> Result<Arc<Self>> {
        let settings = &folder.settings;
        let mailer = settings
            .smtp
            .as_ref()
            .map(|smtp| Mailer::new(smtp, &folder.profile.name, &folder.url()))
            .transpose()?;
        let poster = settings.webhook.as_ref().map(Poster::new).transpose()?;
        let senders = mailer
            .map(|mailer| Sender::Email(Box::new(mailer)))
            .into_iter()
            .chain(poster.map(Sender::Webhook));
        let tls = Tls::load(&folder)?;
        Ok(Arc::new(Self {
            ledger,
            metrics: Arc::new(Metrics::new()),
            refusals: RefusalCounter::new(settings.limits.refusals_per_minute),
            unsealed: Mutex::default(),
            sealed_at: Mutex::new(read_clock()),
            shares: tokio::sync::Mutex::default(),
            card: Mutex::new(card::read(&folder).ok()),
            tls: Mutex::new(Arc::new(tls)),
            senders: senders.map(Arc::new).collect(),
            serving: Arc::new(AtomicBool::new(!settings.require_reachable)),
            scrub: Mutex::default(),
            folder,
        }))
    }

    pub fn unsealed(&self) -> Result<Arc<Unsealed>, Refusal> {
        locked(&self.unsealed).clone().ok_or_else(|| {
            Code::Unavailable.because("the custodian is sealed; an operator must unseal it")
        })
    }

    pub fn tls(&self) -> Arc<Tls> {
        locked(&self.tls).clone()
    }

    pub fn card(&self) -> Option<SignedCard> {
        locked(&self.card).clone()
    }

    /// Takes up a new certificate, and signs the card again if that or its age calls for it.
    fn reload(&self) -> Result<()> {
        let loaded = Tls::load(&self.folder).map(|tls| {
            if tls.certified.cert != self.tls().certified.cert {
                tracing::info!(pin = %tls.pins[0], "using a new certificate");
            }
            *locked(&self.tls) = Arc::new(tls);
        });
        let unsealed = self.unsealed().ok();
        let card = match unsealed {
            Some(unsealed) => {
                let time = unsealed.writer.card_time();
                card::keep_current(&self.folder, &self.tls().pins, &unsealed.keys, time)?
            }
            None => card::read(&self.folder)?,
        };
        *locked(&self.card) = Some(card);
        loaded
    }
}

impl ResolvesServerCert for Daemon {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.tls().certified.clone())
    }
}

impl std::fmt::Debug for Daemon {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Daemon")
    }
}
