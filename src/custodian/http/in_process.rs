//! A daemon for the simulator: the real routes and writer, with no sockets, threads or timers.
//! Its caller decides which requests share a batch, and when it ticks.

use std::fs::File;
use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use axum::body::{Body, to_bytes};
use futures_util::future::join_all;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use tokio::runtime::Runtime;
use tokio::task::JoinSet;

use super::rate_limit::Peer;
use super::route::Side;
use super::router::router;
use crate::custodian::daemon::unsealing::{self, Mail};
use crate::custodian::daemon::{Daemon, announce, watching, witness};
use crate::custodian::folder::Folder;
use crate::custodian::keyring::lock::Credential;
use crate::custodian::ledger::Ledger;
use crate::custodian::ledger::outbox::{self, Turns};
use crate::custodian::notify::{EMAIL_LANES, Email};
use crate::custodian::settings::NetworkSettings;
use crate::custodian::writer::{ManualWriter, Writer};
use crate::protocol::card::Pin;
use crate::system::clock;
use crate::system::simulated::Request;

/// An unsealed daemon that works only while one of its methods is awaited.
pub struct InProcess {
    daemon: Arc<Daemon>,
    writer: ManualWriter,
    public: TowerToHyperService<axum::Router>,
    admin: TowerToHyperService<axum::Router>,
    _ledger_lock: Option<File>,
}

impl InProcess {
    /// Opens the custodian in `folder`, and unseals it. With `sends_email`, notices wait in the
    /// outbox for [`Self::take_mail`].
    pub async fn start(folder: Folder, credential: Credential, sends_email: bool) -> Result<Self> {
        let location = folder.location()?;
        let _ledger_lock = Folder::lock_ledger(&location)?;
        let ledger = Ledger::open(&location).await?;
        let mail = if sends_email { Mail::Sent } else { Mail::NotSent };
        let recovery = async {
            let daemon = Daemon::new(folder, NetworkSettings::default(), ledger.clone())?;
            let store = unsealing::recover(&daemon, credential, mail, &[]).await?;
            anyhow::Ok((daemon, store))
        };
        let (daemon, store) = match recovery.await {
            Ok(recovered) => recovered,
            Err(error) => {
                ledger.close().await;
                return Err(error);
            }
        };
        let keys = store.keys.clone();
        let (handle, writer) = Writer::manual(store, daemon.metrics.clone());
        unsealing::install_keys(&daemon, keys, handle, JoinSet::new());
        let public = TowerToHyperService::new(router(&daemon, Side::Public));
        let admin = TowerToHyperService::new(router(&daemon, Side::Admin));
        Ok(Self { daemon, writer, public, admin, _ledger_lock })
    }

    /// The key that a handshake would show.
    pub fn pin(&self) -> Pin {
        self.daemon.tls().pins[0]
    }

    /// Responds to requests that have arrived together, each with a status and a body.
    pub async fn serve(&mut self, requests: &[Request]) -> Vec<(u16, Vec<u8>)> {
        let respond = async |request: &Request| {
            let mut builder = axum::http::Request::builder()
                .method(request.method.as_str())
                .uri(&request.url)
                .extension(Peer(Ipv4Addr::LOCALHOST.into()));
            if let Some(token) = &request.token {
                builder = builder.header("authorization", format!("Bearer {token}"));
            }
            let built = builder.body(Body::from(request.body.clone())).expect("a valid request");
            let is_admin = built.uri().path().starts_with("/admin/");
            let service = if is_admin { &self.admin } else { &self.public };
            let Ok(response) = service.call(built).await;
            let status = response.status().as_u16();
            let body = to_bytes(response.into_body(), usize::MAX).await.expect("a body in memory");
            (status, body.to_vec())
        };
        tokio::select! {
            biased;
            responses = join_all(requests.iter().map(respond)) => responses,
            never = self.writer.work() => match never {},
        }
    }

    /// What the writer does about once a second.
    pub async fn tick(&mut self) {
        self.writer.tick().await;
    }

    /// Takes up a new certificate, and signs the card again if it is due.
    pub fn reload(&self) -> Result<()> {
        self.daemon.reload()
    }

    /// What a daemon does before it serves: it asks its peers, and fails if they show a rollback.
    /// Every request is then refused, and so is the next start.
    ///
    /// Like the two calls below, it reaches peers through the blocking client. So it is not called
    /// from within `runtime`, which it uses only between those calls.
    pub fn ask_peers(&mut self, runtime: &Runtime) -> Result<()> {
        let daemon = self.daemon.clone();
        let testimonies = witness::ask_if_heeded(&daemon, &daemon.peers);
        self.work_on(runtime, watching::heed(&daemon, testimonies))?;
        daemon.not_ready().map_or(Ok(()), |why| Err(anyhow!(why)))
    }

    /// What a daemon does every ten seconds: it asks its peers, and keeps their cards and
    /// checkpoints. It fails as [`Self::ask_peers`] does.
    pub fn watch_peers(&mut self, runtime: &Runtime) -> Result<()> {
        let asked = self.ask_peers(runtime);
        for peer in &self.daemon.peers {
            watching::watch(&self.daemon, peer);
        }
        asked
    }

    /// What `ctdap admin announce` does. Says whether every peer keeps the new card.
    pub fn announce(&mut self, runtime: &Runtime) -> Result<bool> {
        let daemon = self.daemon.clone();
        announce::check_may_announce(&daemon)?;
        let testimonies = witness::ask(&daemon, &daemon.peers);
        let card = self.work_on(runtime, announce::sign(&daemon, testimonies))?;
        Ok(announce::send(&daemon, card).peers.iter().all(|peer| peer.kept))
    }

    /// Empties the outbox of e-mail.
    pub async fn take_mail(&self) -> Result<Vec<Email>> {
        let keys = self.daemon.unsealed()?.keys.clone();
        let mut db = self.daemon.ledger.db().await?;
        let mut mail = Vec::new();
        for lane in EMAIL_LANES {
            while let Some(notice) = Turns::new(lane).lease(&mut db, clock::now(), 1).await?.pop() {
                if let Some(payload) = keys.reveal(lane.name(), &notice.sealed) {
                    mail.push(serde_json::from_slice(&payload)?);
                }
                outbox::remove(&mut db, &[notice.id]).await?;
            }
        }
        Ok(mail)
    }

    /// Ends it between two batches, as a kill would. A clean stop ticks twice first.
    pub async fn kill(self) {
        let ledger = self.daemon.ledger.clone();
        drop(self);
        ledger.close().await;
    }

    /// Runs `task` to its end, and the writer beside it.
    fn work_on<T>(&mut self, runtime: &Runtime, task: impl Future<Output = T>) -> T {
        runtime.block_on(async {
            tokio::select! {
                biased;
                outcome = task => outcome,
                never = self.writer.work() => match never {},
            }
        })
    }
}
