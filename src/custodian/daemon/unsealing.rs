//! Unsealing a running daemon, and sealing it again.

use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use schemars::JsonSchema;
use serde::Serialize;
use tokio::sync::watch;
use tokio::task::{JoinSet, spawn_blocking};
use zeroize::Zeroizing;

use super::apart::apart;
use super::state::{Daemon, Unsealed};
use super::witness::{self, Testimony};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::lock::{Credential, HsmLogin, Lock, OperatorShare};
use crate::custodian::keyring::mirrors::{Mirrors, Sharing};
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::outbox;
use crate::custodian::notify::Report;
use crate::custodian::policy::Mark;
use crate::custodian::writer::{Duties, Operation, Rollback, Store, Writer};
use crate::custodian::{card, locked};
use crate::protocol::card::SignedCard;
use crate::protocol::condition::DAY;
use crate::protocol::entry::Event;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::secret::Passphrase;
use crate::system::clock;

/// Seconds for which a restore's notices wait for the firm to set up e-mail.
const RESTORE_NOTICE_LIFETIME: u64 = 30 * DAY;

/// One secret that is offered to unseal a daemon.
#[derive(JsonSchema)]
#[schemars(rename_all = "lowercase")]
pub enum UnsealRequest {
    /// One operator's share. The daemon keeps it until it has enough.
    Share(#[schemars(with = "String")] OperatorShare),
    /// The passphrase, or the HSM's PIN.
    Passphrase(#[schemars(with = "String")] Zeroizing<String>),
}

/// Whether a daemon is sealed, and what it takes to unseal it.
#[derive(Serialize, JsonSchema)]
pub struct SealStatus {
    /// Whether the daemon is without its keys.
    pub sealed: bool,
    /// What protects the master key.
    #[schemars(extend("enum" = ["passphrase", "shares", "pkcs11"]))]
    pub method: &'static str,
    /// How many shares it takes, or 1 for the other methods.
    pub threshold: usize,
    /// How many shares have been entered.
    pub progress: usize,
}

/// Whether the daemon writes e-mail to the outbox.
#[derive(Clone, Copy, PartialEq)]
pub enum Mail {
    /// Something will take it from there.
    Sent,
    /// The firm has set up no e-mail.
    NotSent,
}

/// How far unsealing has come. It waits for a sealing or an unsealing that is under way.
pub async fn status(daemon: &Daemon) -> Result<SealStatus, Refusal> {
    let lock = current_lock(daemon)?;
    let progress = daemon.entered_shares.lock().await.len();
    let threshold = if let Lock::Shares { threshold, .. } = lock { threshold } else { 1 };
    let sealed = daemon.unsealed().is_err();
    Ok(SealStatus { sealed, method: lock.method(), threshold, progress })
}

/// Takes one share, or the passphrase, and unseals once it has enough.
pub async fn unseal(
    daemon: &Arc<Daemon>,
    offered: UnsealRequest,
    operator: &str,
) -> Result<(), Refusal> {
    let mut shares = daemon.entered_shares.lock().await;
    let credential = match (offered, current_lock(daemon)?) {
        (UnsealRequest::Share(share), lock) if !lock.accepts(&share) => {
            return Err(Code::BadToken.because("this is not one of the custodian's current shares"));
        }
        _ if daemon.unsealed().is_ok() => return Ok(()),
        (UnsealRequest::Share(share), lock) => {
            shares.retain(|entered| entered.number != share.number);
            shares.push(share);
            if matches!(lock, Lock::Shares { threshold, .. } if shares.len() < threshold) {
                return Ok(());
            }
            Credential::Shares(std::mem::take(&mut shares))
        }
        (UnsealRequest::Passphrase(pin), Lock::Pkcs11 { .. }) => {
            let module = daemon.folder.settings.pkcs11_module.clone();
            let module =
                module.ok_or_else(|| Code::Conflict.because("pkcs11_module is not set"))?;
            Credential::Pkcs11(HsmLogin { module, pin })
        }
        (UnsealRequest::Passphrase(text), _) => Credential::Passphrase(Passphrase::new(&text)),
    };
    let entry = Operation::Record(Event::Unsealed, share_numbers(&credential));
    open(daemon, credential)
        .await
        .map_err(|error| Code::Conflict.because(format!("cannot unseal: {error:#}")))?;
    daemon.unsealed()?.writer.operate(operator, entry).await
}

/// Takes no more requests, and forgets the keys. It works even when storage has failed and the
/// act cannot be logged. If storage hangs, the writer has the keys, and this waits for it.
pub async fn seal(daemon: &Daemon, operator: &str) {
    let mut shares = daemon.entered_shares.lock().await;
    shares.clear();
    if let Some(unsealed) = withdraw_keys(daemon).await {
        let _ = unsealed.writer.operate(operator, Operation::Record(Event::Sealed, None)).await;
        unsealed.writer.stop().await;
    }
    tracing::warn!(operator, "sealed");
}

/// Unseals with a whole credential, and starts the writer and the senders of notices.
pub async fn open(daemon: &Arc<Daemon>, credential: Credential) -> Result<()> {
    let mail = if daemon.folder.settings.smtp.is_some() { Mail::Sent } else { Mail::NotSent };
    let asker = daemon.clone();
    let testimonies = apart(move || Ok(witness::ask_if_heeded(&asker, &asker.peers))).await?;
    let store = recover(daemon, credential, mail, &testimonies).await?;
    let keys = store.keys.clone();
    let mut sender_tasks = JoinSet::new();
    for sender in &daemon.senders {
        for lane in sender.lanes() {
            let ledger = daemon.ledger.clone();
            sender_tasks.spawn(sender.clone().run(*lane, ledger, keys.clone(), report(daemon)));
        }
    }
    let writer = Writer::start(store, daemon.metrics.clone())?;
    install_keys(daemon, keys, writer, sender_tasks);
    Ok(())
}

/// Forgets the keys because the process ends. Unlike a seal, it leaves no entry in the log.
pub async fn close(daemon: &Daemon) {
    if let Some(unsealed) = withdraw_keys(daemon).await {
        unsealed.writer.stop().await;
    }
}

/// The first half of [`open`]: unlocks the keyring, and brings the ledger and the card up to date.
/// It fails if the keyring's marks or the peers' `testimonies` show a rollback.
pub async fn recover(
    daemon: &Arc<Daemon>,
    credential: Credential,
    mail: Mail,
    testimonies: &[Testimony],
) -> Result<Store> {
    let handle = daemon.clone();
    let unlock = move || handle.folder.unlock(&credential, Sharing::Shared);
    let (mirrors, keys) = spawn_blocking(unlock).await??;

    let settings = &daemon.folder.settings;
    let duties = Duties {
        sends_email: mail == Mail::Sent,
        sends_webhooks: settings.webhook.is_some(),
        log_budget: settings.limits.log_budget,
        serving: daemon.serving.clone(),
        card: daemon.card.clone(),
    };
    let mut store = Store::new(daemon.ledger.clone(), mirrors, keys.clone(), duties)?;
    daemon.folder.save()?;
    store.watch_clock_since(*locked(&daemon.sealed_at));
    let cannot_serve = || format!("cannot serve from {}", daemon.ledger.location);
    recover_unless_rolled_back(daemon, &mut store, testimonies).await.with_context(cannot_serve)?;

    if !daemon.folder.is_rehearsal() {
        *locked(&daemon.card) = Some(card_to_serve(daemon, &store)?);
        // If this fails, the next round of watching tries again, and reports.
        let _ = witness::keep_card_newest(daemon, testimonies, &keys, store.card_basis());
    }
    if !testimonies.is_empty() && !daemon.peers.iter().any(|peer| peer.standing().is_witness()) {
        tracing::warn!("no peer has shown a checkpoint of ours, so a rollback would go unseen");
    }

    if mail == Mail::NotSent && !daemon.folder.is_rehearsal() {
        warn_of_untold_owners(daemon, &keys).await?;
    }
    Ok(store)
}

/// The second half of [`open`]: from here on, requests are served.
pub fn install_keys(daemon: &Daemon, keys: Arc<Keys>, writer: Writer, sender_tasks: JoinSet<()>) {
    let unsealed = Unsealed {
        keys,
        enrolment_keys: Mutex::default(),
        writer,
        sender_tasks: Mutex::new(sender_tasks),
        withdrawn: watch::Sender::new(false),
    };
    *locked(&daemon.unsealed) = Some(Arc::new(unsealed));
}

/// Has every notice that failed tried again now, and says how many those are.
pub async fn retry_notices(daemon: &Daemon) -> Result<u64> {
    let retried = outbox::retry_failed(&mut daemon.ledger.db().await?).await?;
    daemon.senders.iter().for_each(|sender| sender.resume());
    Ok(retried)
}

/// Recovers `store`, and then holds it against what the peers said before.
async fn recover_unless_rolled_back(
    daemon: &Arc<Daemon>,
    store: &mut Store,
    testimonies: &[Testimony],
) -> Result<()> {
    let recovered = store.recover().await;
    if testimonies.is_empty() || recovered.as_ref().is_err_and(|error| !error.is::<Rollback>()) {
        return recovered;
    }
    // A recovery ends by marking the log's checkpoint, under the writer's lock.
    let Some(marked) = Mark::latest(&store.keyring.marks()?).map(|mark| mark.checkpoint) else {
        return recovered;
    };
    let found = match recovered {
        Ok(()) => witness::find_rollback(daemon, testimonies, marked).await,
        // If only the ledger was put back, the keyring knows all that the peers do. A restore must
        // then go on trusting it, or it would doubt every count of releases.
        Err(_) => witness::find_beyond(testimonies, marked),
    };
    let Some(mark) = found else { return recovered };
    let rollback = Rollback::SeenByPeer { marked: mark.checkpoint, found: marked };
    if let Err(error) = witness::keep_mark(daemon, mark, marked).await {
        let advice = "the keyring could not note this, so give the restore --keyring-was-put-back";
        return Err(error.context(advice).context(rollback));
    }
    Err(rollback.into())
}

/// The folder's card, brought up to date. If only its enrolment key cannot be, as on a full disk,
/// the daemon still starts, since it must take vetoes. The background tries again, and reports.
fn card_to_serve(daemon: &Daemon, store: &Store) -> Result<SignedCard> {
    let folder = &daemon.folder;
    let pins = &daemon.tls().pins;
    let basis = store.card_basis();
    let kept = card::keep_current(folder, pins, &store.keys, basis);
    kept.map(|offer| offer.card).or_else(|error| {
        let will_do = |card: &SignedCard| card::will_do(card, folder, pins, basis.card_time);
        card::read_own(folder).filter(will_do).ok_or(error)
    })
}

/// The senders' way to the writer. Their tasks end before the daemon's keys are dropped.
fn report(daemon: &Arc<Daemon>) -> Report {
    let daemon = daemon.clone();
    Arc::new(move |email, delivery| {
        let unsealed = daemon.unsealed();
        Box::pin(async move { unsealed?.writer.record_delivery(email, delivery).await })
    })
}

/// Takes the keys from new requests and from the senders. None of it waits for storage.
async fn withdraw_keys(daemon: &Daemon) -> Option<Arc<Unsealed>> {
    let unsealed = locked(&daemon.unsealed).take()?;
    *locked(&daemon.sealed_at) = clock::read();
    unsealed.withdrawn.send_replace(true);
    let mut sender_tasks = std::mem::take(&mut *locked(&unsealed.sender_tasks));
    sender_tasks.shutdown().await;
    Some(unsealed)
}

/// A restore leaves notices for owners even where no e-mail is sent. This drops the old ones, and
/// warns of the rest.
async fn warn_of_untold_owners(daemon: &Daemon, keys: &Keys) -> Result<()> {
    let mut db = daemon.ledger.db().await?;
    let now = Head::read(&mut db, keys).await?.clock.settled_now();
    let cutoff = now.saturating_sub(RESTORE_NOTICE_LIFETIME);
    let owners = outbox::unsent_restore_notices(&mut db, cutoff).await?;
    if owners > 0 {
        tracing::warn!(owners, "owners have yet to be told of a restore; set smtp_host");
    }
    Ok(())
}

/// Which operators' shares make up `credential`, for the log.
fn share_numbers(credential: &Credential) -> Option<String> {
    let Credential::Shares(shares) = credential else { return None };
    let numbers: Vec<_> = shares.iter().map(|share| share.number).collect();
    Some(format!("shares {numbers:?}"))
}

/// What protects the master key. It is read afresh, since it can be rotated while the daemon is up.
fn current_lock(daemon: &Daemon) -> Result<Lock, Refusal> {
    match Mirrors::newest_master(&daemon.folder.keyrings()) {
        Ok(Some(master)) => Ok(master.lock),
        _ => {
            Err(Code::Unavailable.because("the keyring is missing or damaged; run `ctdap doctor`"))
        }
    }
}
