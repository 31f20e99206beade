//! Unsealing a running daemon, and sealing it again.

use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use serde::Serialize;
use tokio::sync::watch;
use tokio::task::{JoinSet, spawn_blocking};
use zeroize::Zeroizing;

use super::{Daemon, Unsealed};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::lock::{Credential, HsmLogin, Lock, OperatorShare};
use crate::custodian::keyring::mirrors::{Mirrors, Sharing};
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::outbox;
use crate::custodian::writer::{Duties, Job, Operation, Store, Writer};
use crate::custodian::{card, locked};
use crate::protocol::condition::DAY;
use crate::protocol::entry::Event;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::secret::Passphrase;
use crate::system::clock;

pub enum Unsealing {
    Share(OperatorShare),
    /// Or the HSM's PIN.
    Passphrase(Zeroizing<String>),
}

#[derive(Serialize)]
pub struct SealStatus {
    pub sealed: bool,
    pub method: &'static str,
    /// How many shares it takes, and how many have been entered.
    pub threshold: usize,
    pub progress: usize,
}

impl Unsealed {
    async fn record(
        &self,
        operator: &str,
        event: Event,
        subject: Option<String>,
    ) -> Result<(), Refusal> {
        let job = |reply| Job::Operate(operator.into(), Operation::Record(event, subject), reply);
        self.writer.ask(job).await.map(drop)
    }
}

impl Daemon {
    pub async fn seal_status(&self) -> Result<SealStatus, Refusal> {
        let (lock, progress) = (self.lock()?, self.shares.lock().await.len());
        let threshold = if let Lock::Shares { threshold, .. } = lock { threshold } else { 1 };
        Ok(SealStatus {
            sealed: self.unsealed().is_err(),
            method: lock.method(),
            threshold,
            progress,
        })
    }

    /// Takes one share, or the passphrase, and unseals once it has enough.
    pub async fn unseal(
        self: &Arc<Self>,
        offered: Unsealing,
        operator: &str,
    ) -> Result<(), Refusal> {
        let mut shares = self.shares.lock().await;
        let credential = match (offered, self.lock()?) {
            (Unsealing::Share(share), lock) if !lock.accepts(&share) => {
                return Err(
                    Code::BadToken.because("this is not one of the custodian's current shares")
                );
            }
            _ if self.unsealed().is_ok() => return Ok(()),
            (Unsealing::Share(share), lock) => {
                shares.retain(|entered| entered.number != share.number);
                shares.push(share);
                if matches!(lock, Lock::Shares { threshold, .. } if shares.len() < threshold) {
                    return Ok(());
                }
                Credential::Shares(std::mem::take(&mut shares))
            }
            (Unsealing::Passphrase(pin), Lock::Pkcs11 { .. }) => {
                let module = self.folder.settings.pkcs11_module.clone();
                Credential::Pkcs11(HsmLogin {
                    module: module
                        .ok_or_else(|| Code::Conflict.because("pkcs11_module is not set"))?,
                    pin,
                })
            }
            (Unsealing::Passphrase(text), _) => Credential::Passphrase(Passphrase::new(&text)),
        };
        let subject = match &credential {
            Credential::Shares(used) => Some(format!(
                "shares {:?}",
                used.iter().map(|share| share.number).collect::<Vec<_>>()
            )),
            _ => None,
        };
        self.open(credential)
            .await
            .map_err(|error| Code::Conflict.because(format!("cannot unseal: {error:#}")))?;
        self.unsealed()?.record(operator, Event::Unsealed, subject).await
    }

    /// Takes no more requests, and forgets the keys. It works even when storage has failed and the
    /// act cannot be logged. If storage hangs, the writer has the keys, and this waits for it.
    pub async fn seal(&self, operator: &str) {
        let mut shares = self.shares.lock().await;
        shares.clear();
        if let Some(unsealed) = self.withdraw().await {
            let _ = unsealed.record(operator, Event::Sealed, None).await;
            unsealed.writer.stop().await;
        }
        tracing::warn!(operator, "sealed");
    }

    pub(super) async fn open(self: &Arc<Self>, credential: Credential) -> Result<()> {
        let store = self.recover(credential, self.folder.settings.smtp.is_some()).await?;
        let keys = store.keys.clone();
        let mut senders = JoinSet::new();
        for sender in &self.senders {
            for lane in sender.lanes() {
                senders.spawn(sender.clone().run(*lane, self.ledger.clone(), keys.clone()));
            }
        }
        self.take_up(keys, Writer::start(store, self.metrics.clone())?, senders);
        Ok(())
    }

    /// Unlocks the keyring, and brings the ledger and the card up to date.
    pub(super) async fn recover(
        self: &Arc<Self>,
        credential: Credential,
        sends_email: bool,
    ) -> Result<Store> {
        let daemon = self.clone();
        let (mirrors, keys) =
            spawn_blocking(move || daemon.folder.unlock(&credential, Sharing::Shared)).await??;
        let settings = &self.folder.settings;
        let duties = Duties {
            sends_email,
            sends_webhooks: settings.webhook.is_some(),
            log_budget: settings.limits.log_budget,
            serving: self.serving.clone(),
        };
        let mut store = Store::new(self.ledger.clone(), mirrors, keys.clone(), duties)?;
        self.folder.save()?;
        store.watch_clock_since(*locked(&self.sealed_at));
        store
            .recover()
            .await
            .with_context(|| format!("cannot serve from {}", self.ledger.location))?;

        let card = card::keep_current(&self.folder, &self.tls().pins, &keys, store.card_time())?;
        *locked(&self.card) = Some(card);

        if !sends_email {
            let mut db = self.ledger.db().await?;
            let now = Head::read(&mut db, &keys).await?.clock.settled_now();
            let cutoff = now.saturating_sub(30 * DAY);
            let owners = outbox::unsent_restore_notices(&mut db, cutoff).await?;
            if owners > 0 {
                tracing::warn!(owners, "owners have yet to be told of a restore; set smtp_host");
            }
        }
        Ok(store)
    }

    /// From here on, requests are served.
    pub(super) fn take_up(&self, keys: Arc<Keys>, writer: Writer, senders: JoinSet<()>) {
        let senders = Mutex::new(senders);
        let unsealed = Unsealed { keys, writer, senders, withdrawn: watch::Sender::new(false) };
        *locked(&self.unsealed) = Some(Arc::new(unsealed));
    }

    pub(super) async fn close(&self) {
        if let Some(unsealed) = self.withdraw().await {
            unsealed.writer.stop().await;
        }
    }

    /// Takes the keys from new requests and from the senders. None of it waits for storage.
    async fn withdraw(&self) -> Option<Arc<Unsealed>> {
        let unsealed = locked(&self.unsealed).take()?;
        *locked(&self.sealed_at) = clock::read();
        unsealed.withdrawn.send_replace(true);
        let mut senders = std::mem::take(&mut *locked(&unsealed.senders));
        senders.shutdown().await;
        Some(unsealed)
    }

    /// Read afresh, because the credential can be rotated while the daemon is up.
    fn lock(&self) -> Result<Lock, Refusal> {
        let master = Mirrors::newest_master(&self.folder.keyrings()).ok().flatten();
        master.map(|master| master.lock).ok_or_else(|| {
            Code::Unavailable.because("the keyring is missing or damaged; run `ctdap doctor`")
        })
    }
}
