//! What a daemon holds: always its ledger, certificate and card, and its keys while it is unsealed.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use anyhow::Result;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::own_certificate::OwnCertificate;
use super::scrub_report::ScrubReport;
use crate::custodian::card::{self, Offer};
use crate::custodian::folder::Folder;
use crate::custodian::keyring::enrolment_keys::UnwrappedKey;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::lock::OperatorShare;
use crate::custodian::ledger::Ledger;
use crate::custodian::locked;
use crate::custodian::metrics::Metrics;
use crate::custodian::notify::Sender;
use crate::custodian::peers::{self, WatchedPeer};
use crate::custodian::policy::WindingDown;
use crate::custodian::settings::NetworkSettings;
use crate::custodian::tls::Tls;
use crate::custodian::writer::Writer;
use crate::protocol::card::{Pin, SignedCard};
use crate::protocol::refusal::{Code, Refusal};
use crate::system::clock::{self, Reading};

/// One process of a custodian. Every request and background task shares it.
pub struct Daemon {
    /// The custodian's files and settings.
    pub folder: Folder,
    /// The settings that only a daemon has.
    pub network: NetworkSettings,
    /// For reading. Only the writer changes what a decision rests on.
    pub ledger: Ledger,
    /// What this process has counted.
    pub(crate) metrics: Arc<Metrics>,
    /// The firms that it watches.
    pub(crate) peers: Vec<Arc<WatchedPeer>>,
    /// Held by a request while it reads what is kept of the peers.
    pub(crate) peer_reads: Arc<tokio::sync::Mutex<()>>,
    /// Held by a request while it stores a peer's card.
    pub(crate) peer_writes: Arc<tokio::sync::Mutex<()>>,
    /// `None` while it is sealed.
    pub(super) unsealed: Mutex<Option<Arc<Unsealed>>>,
    /// When it started or was last sealed. No writer watches the clock while it is sealed.
    pub(super) sealed_at: Mutex<Reading>,
    /// The shares that operators have entered. Its lock also keeps sealing and unsealing apart.
    pub(super) entered_shares: tokio::sync::Mutex<Vec<OperatorShare>>,
    /// `None` if there is no card that can be read. Unsealing signs one.
    pub(super) card: Arc<Mutex<Option<SignedCard>>>,
    /// Held from reading or signing a card until it is handed out, so that none overtakes a later.
    pub(super) card_renewal: Mutex<()>,
    /// Held by a request while it reads the folder's card.
    pub(super) folder_reads: Arc<tokio::sync::Mutex<()>>,
    /// The ways of sending notices that the settings name.
    pub(super) senders: Vec<Arc<Sender>>,
    /// Whether the public can reach it, as far as it knows. Only then does time count as served.
    pub(super) serving: Arc<AtomicBool>,
    /// The scrub that is running, or the last one.
    pub(super) scrub: Mutex<ScrubReport>,
    /// Why the last order from an ACME authority failed, if it did.
    pub(super) acme_problem: Mutex<Option<String>>,
    tls: Mutex<Arc<Tls>>,
    own_certificate: Mutex<OwnCertificate>,
    /// Why the last reload could not take up the certificate's files, if it could not.
    reload_problem: Mutex<Option<String>>,
}

/// What a daemon has only while it is unsealed. Dropping the last handle wipes the keys.
pub struct Unsealed {
    /// The keys that the master key protects.
    pub(crate) keys: Arc<Keys>,
    /// The enrolment keys as they were last read, the newest first. None are at first.
    pub(super) enrolment_keys: Mutex<Arc<[UnwrappedKey]>>,
    /// The way to change anything.
    pub(crate) writer: Writer,
    /// The tasks that send notices. They hold the keys too, so sealing ends them.
    pub(super) sender_tasks: Mutex<JoinSet<()>>,
    /// Turns true when the daemon is sealed or stops, so that long tasks let go of the keys.
    pub(super) withdrawn: watch::Sender<bool>,
}

impl Daemon {
    /// A daemon that is sealed, and runs nothing yet.
    pub(crate) fn new(
        folder: Folder,
        network: NetworkSettings,
        ledger: Ledger,
    ) -> Result<Arc<Self>> {
        let settings = &folder.settings;
        let senders = Sender::all_of(&folder)?.into_iter().map(Arc::new).collect();
        let peers = peers::read_all(&folder, &network.peer_urls)?;
        // These two are done only now, so that daemons with different flags do not take turns.
        if let Err(error) = Tls::follow_url(&folder) {
            tracing::warn!(problem = format!("{error:#}"), "keeping the certificate in use");
        }
        let tls = Tls::load(&folder)?;
        card::wind_down(&folder, settings.closes, settings.disowned)?;
        Ok(Arc::new(Self {
            ledger,
            metrics: Arc::new(Metrics::new()),
            peers,
            peer_reads: Arc::default(),
            peer_writes: Arc::default(),
            unsealed: Mutex::default(),
            sealed_at: Mutex::new(clock::read()),
            entered_shares: tokio::sync::Mutex::default(),
            card: Arc::new(Mutex::new(card::read(&folder).ok())),
            card_renewal: Mutex::default(),
            folder_reads: Arc::default(),
            senders,
            serving: Arc::new(AtomicBool::new(!settings.require_reachable)),
            scrub: Mutex::default(),
            tls: Mutex::new(Arc::new(tls)),
            own_certificate: Mutex::default(),
            reload_problem: Mutex::default(),
            acme_problem: Mutex::default(),
            network,
            folder,
        }))
    }

    /// The keys and the writer, or the refusal that a sealed daemon gives.
    pub fn unsealed(&self) -> Result<Arc<Unsealed>, Refusal> {
        locked(&self.unsealed).clone().ok_or_else(|| {
            Code::Unavailable.because("the custodian is sealed; an operator must unseal it")
        })
    }

    /// Why a veto could not be recorded now, or `None` if it could.
    pub fn not_ready(&self) -> Option<String> {
        match self.unsealed() {
            Ok(unsealed) => unsealed.writer.trouble(),
            Err(sealed) => Some(sealed.detail),
        }
    }

    /// The certificate in use, and its pins.
    pub fn tls(&self) -> Arc<Tls> {
        locked(&self.tls).clone()
    }

    /// The card that it hands out, if it has one.
    pub fn card(&self) -> Option<SignedCard> {
        locked(&self.card).clone()
    }

    /// The closing date, and whether the identity is disowned. A sealed daemon's card may not say
    /// so yet.
    pub fn winding_down(&self) -> Result<WindingDown> {
        card::winding_down(&self.folder)
    }

    /// This daemon's running or last scrub, as it stands now.
    pub(crate) fn scrub_report(&self) -> ScrubReport {
        locked(&self.scrub).clone()
    }

    /// Stops time from counting as served, because the listeners have closed.
    pub(crate) fn stop_counting_time(&self) {
        self.serving.store(false, Ordering::Relaxed);
    }

    /// Why the certificate is not being renewed, if it is not. The one in use goes on being served.
    pub fn certificate_problem(&self) -> Option<String> {
        locked(&self.reload_problem).clone().or_else(|| locked(&self.acme_problem).clone())
    }

    /// Takes up a new certificate, signs the card again if anything calls for it, and erases the
    /// enrolment keys whose day is over.
    pub(crate) fn reload(&self) -> Result<()> {
        let followed = self.follow_own_certificate();
        let loaded = Tls::load(&self.folder).map(Arc::new);
        // The card is kept current even if the new certificate is no good. It is signed before a
        // new key is shown, since a client that meets that key asks for the card at once.
        let tls = loaded.as_ref().map_or_else(|_| self.tls(), Arc::clone);
        let card_result = self.renew_card(&tls.pins);
        if tls.certified.cert != self.tls().certified.cert {
            tracing::info!(pin = %tls.pins[0], "using a new certificate");
        }
        *locked(&self.tls) = tls;

        let tls_result = followed.and(loaded.map(drop));
        *locked(&self.reload_problem) = tls_result.as_ref().err().map(|error| format!("{error:#}"));
        card_result.and(tls_result)
    }

    /// Makes `offer` the card that clients get.
    pub(super) fn hand_out(&self, unsealed: &Unsealed, offer: Offer) {
        // Under one lock, so that no client is handed a card whose key is not at hand.
        let mut card = locked(&self.card);
        *locked(&unsealed.enrolment_keys) = offer.enrolment_keys.into();
        *card = Some(offer.card);
    }

    fn follow_own_certificate(&self) -> Result<()> {
        let Some(files) = &self.network.certificate_files else { return Ok(()) };
        locked(&self.own_certificate).follow(files, &self.folder, self.unsealed().is_ok())
    }

    fn renew_card(&self, pins: &[Pin]) -> Result<()> {
        let _renewal = locked(&self.card_renewal);
        let Some(unsealed) = self.unsealed().ok().filter(|_| !self.folder.is_rehearsal()) else {
            let erased = card::erase_overdue_keys(&self.folder);
            return self.take_up_folders_card().and(erased);
        };
        match card::keep_current(&self.folder, pins, &unsealed.keys, unsealed.writer.card_basis()) {
            Ok(offer) => {
                self.hand_out(&unsealed, offer);
                Ok(())
            }
            Err(error) => {
                // Keys may have been erased, and a card signed, before it failed.
                *locked(&unsealed.enrolment_keys) = Arc::default();
                let _ = self.take_up_folders_card();
                Err(error)
            }
        }
    }

    fn take_up_folders_card(&self) -> Result<()> {
        *locked(&self.card) = Some(card::read(&self.folder)?);
        Ok(())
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
