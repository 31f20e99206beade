//! Catching up with a card that another process has signed since this daemon's last reload.
//!
//! That is another daemon behind the same balancer, or `ctdap rotate tls`. A client may have the
//! new card already: it then refuses the old one, and seals its share to the new key.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::state::{Daemon, Unsealed};
use crate::custodian::folder::Folder;
use crate::custodian::keyring::enrolment_keys::UnwrappedKey;
use crate::custodian::ledger::Location;
use crate::custodian::{card, locked};
use crate::protocol::card::SignedCard;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::secret::Share;
use crate::protocol::transport::EncryptedShare;
use crate::protocol::{ConditionHash, Hash, PathId};
use crate::system::clock;

/// If the folder is slower than this, the card in memory is handed out.
const CARD_READ_TIMEOUT: Duration = Duration::from_secs(1);

/// The card to hand out. Where several daemons can serve, the folder may have a newer one.
pub async fn card(daemon: &Arc<Daemon>) -> Option<SignedCard> {
    let known = daemon.card()?;
    if matches!(daemon.ledger.location, Location::Sqlite(_)) {
        return Some(known);
    }
    let reading = read_folder(daemon, |folder| card::read_own(folder).context("no card"));
    let latest = timeout(CARD_READ_TIMEOUT, reading).await.ok().and_then(Result::ok);
    // A card with other pins waits for the reload that takes up their certificate.
    let latest = latest.filter(|latest| latest.issued > known.issued && latest.pins == known.pins);
    Some(latest.unwrap_or(known))
}

/// Opens an enrolment's `sealed_share`. `None` if it is not sealed, for this path and condition, to
/// a key that the custodian has. It refuses if the fault may be the custodian's own.
pub async fn open_share(
    daemon: &Arc<Daemon>,
    unsealed: &Unsealed,
    path_id: &PathId,
    condition: &ConditionHash,
    sealed: &EncryptedShare,
) -> Result<Option<Share>, Refusal> {
    let open_with = |keys: &[UnwrappedKey], offered: Option<Hash>| {
        // After a leap of the clock, the card may offer a key whose day is over. A client can get
        // no other until the next reload, and using this one does not put off its erasure.
        let is_usable =
            |key: &&UnwrappedKey| Some(key.public) == offered || !key.life.is_over_at(clock::now());
        keys.iter().filter(is_usable).find_map(|key| key.private.open(path_id, condition, sealed))
    };
    let own_offer = daemon.card().and_then(|card| card.enrolment_key);
    let known = locked(&unsealed.enrolment_keys).clone();
    if let Some(share) = open_with(&known, own_offer) {
        return Ok(Some(share));
    }

    let keys = unsealed.keys.clone();
    let reading = read_folder(daemon, move |folder| {
        let Some(offered) = card::read(folder)?.enrolment_key else { return Ok(None) };
        if own_offer == Some(offered) && known.iter().any(|key| key.public == offered) {
            return Ok(None);
        }
        let latest = card::enrolment_keys(folder, &keys)?;
        ensure!(latest.iter().any(|key| key.public == offered), "the card's key is lost");
        Ok(Some((Arc::<[_]>::from(latest), offered)))
    });
    let latest = reading.await.map_err(|error| {
        tracing::error!(error = ?format!("{error:#}"), "cannot read the enrolment key");
        Code::Unavailable.because("the enrolment key cannot be read; fetch the card, and try again")
    })?;
    let Some((latest, offered)) = latest else { return Ok(None) };
    *locked(&unsealed.enrolment_keys) = latest.clone();
    Ok(open_with(&latest, Some(offered)))
}

/// Runs `read` on a thread that may block. Requests take turns at that, so that no number of them
/// can use up those threads while a volume hangs.
async fn read_folder<T: Send + 'static>(
    daemon: &Arc<Daemon>,
    read: impl FnOnce(&Folder) -> Result<T> + Send + 'static,
) -> Result<T> {
    let turn = daemon.folder_reads.clone().lock_owned().await;
    let daemon = daemon.clone();
    let read_in_turn = move || {
        let _turn = turn;
        read(&daemon.folder)
    };
    spawn_blocking(read_in_turn).await?
}
