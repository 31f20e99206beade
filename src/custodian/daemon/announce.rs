//! Handing a new card to every peer, for a firm that they can no longer find at its old address.

use std::sync::Arc;

use anyhow::{Result, ensure};
use schemars::JsonSchema;
use serde::Serialize;

use super::apart::apart;
use super::state::Daemon;
use super::watching;
use super::witness::{self, Testimony};
use crate::custodian::peers::{WatchedPeer, calls};
use crate::custodian::policy::peer::date_after;
use crate::custodian::{card, locked};
use crate::protocol::PublicKey;
use crate::protocol::card::SignedCard;
use crate::protocol::refusal::{Code, Refusal};
use crate::system::text;

/// The card that was sent, and what became of it.
#[derive(Serialize, JsonSchema)]
pub struct Announcement {
    /// The new card, which the daemon hands out from now on.
    pub card: SignedCard,
    /// One for each peer.
    pub peers: Vec<Announced>,
}

/// What one peer did with the card.
#[derive(Serialize, JsonSchema)]
pub struct Announced {
    /// The name on the peer's card in the settings.
    pub name: String,
    /// The peer's long-lived key.
    pub identity: PublicKey,
    /// Whether it says that it keeps the new card.
    pub kept: bool,
    /// Why not, if it does not.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

/// Asks the peers, signs a card that is later than any of ours that they show, and sends it.
pub async fn announce(daemon: &Arc<Daemon>) -> Result<Announcement, Refusal> {
    check_may_announce(daemon)?;
    let asker = daemon.clone();
    let testimonies = apart(move || Ok(witness::ask(&asker, &asker.peers))).await;
    let card = sign(daemon, testimonies.map_err(failed)?).await?;
    let sender = daemon.clone();
    apart(move || Ok(send(&sender, card))).await.map_err(failed)
}

/// Refuses for a daemon that has nobody to tell, or no key to sign with.
pub fn check_may_announce(daemon: &Daemon) -> Result<(), Refusal> {
    if daemon.folder.is_rehearsal() {
        return Err(Code::Conflict.because("a rehearsal signs no card, and tells no peer"));
    }
    if daemon.peers.is_empty() {
        return Err(Code::Conflict.because("this daemon has no peers; start it with --peer"));
    }
    daemon.unsealed().map(drop)
}

/// Signs the card. A daemon that the `testimonies` show to be rolled back refuses, so that it
/// draws no client away from the true one.
pub async fn sign(
    daemon: &Arc<Daemon>,
    testimonies: Vec<Testimony>,
) -> Result<SignedCard, Refusal> {
    let shown = testimonies.iter().flat_map(|testimony| &testimony.kept);
    let earliest = shown.filter_map(|kept| date_after(&kept.card)).max().unwrap_or(0);
    if witness::is_heeded(daemon) {
        watching::heed(daemon, testimonies).await.map_err(failed)?;
    }
    let unsealed = daemon.unsealed()?;
    unsealed.writer.latest_commit().await?;
    let daemon = daemon.clone();
    let sign = move || {
        // Takes up a certificate that is new, so that the card does not have to change again.
        let _ = daemon.reload();
        let _renewal = locked(&daemon.card_renewal);
        let basis = unsealed.writer.card_basis();
        let pins = &daemon.tls().pins;
        let offer = card::sign_after(&daemon.folder, pins, &unsealed.keys, basis, earliest)?;
        let card = offer.card.clone();
        daemon.hand_out(&unsealed, offer);
        Ok(card)
    };
    apart(sign).await.map_err(failed)
}

/// Sends `card` to all peers at once. It blocks for up to ten seconds.
pub fn send(daemon: &Daemon, card: SignedCard) -> Announcement {
    let sent = card.clone();
    let hand_over = move |peer: &WatchedPeer| {
        let kept = calls::send_card(peer, &sent)?;
        ensure!(
            !kept.disowned || sent.disowned,
            "it keeps a disowned card, and gives that up only for another; if the identity key \
             has leaked, start the daemon with --disowned"
        );
        ensure!(*kept == *sent, "it keeps another card; try again");
        Ok(())
    };
    let outcomes = calls::with_each(&daemon.peers, 2 * calls::TIMEOUT, hand_over);
    let report = |(peer, outcome): (&Arc<WatchedPeer>, Result<()>)| {
        let problem = outcome.err().map(|error| text::printable(&format!("{error:#}")));
        if problem.is_none() {
            peer.set_standing(|standing| standing.disputes_card = false);
        }
        Announced { name: peer.name(), identity: peer.identity(), kept: problem.is_none(), problem }
    };
    Announcement { card, peers: daemon.peers.iter().zip(outcomes).map(report).collect() }
}

fn failed(error: anyhow::Error) -> Refusal {
    tracing::error!(error = ?format!("{error:#}"), "cannot announce");
    Code::Unavailable.because(format!("cannot announce: {error:#}"))
}
