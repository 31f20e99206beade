//! Asking peers what they have kept of this custodian, and holding the ledger against that.
//!
//! A machine that was put back with its keyring looks sound from inside. But a peer has a later
//! checkpoint, and the custodian's own signature on it is all that is believed.

use std::sync::Arc;

use anyhow::Result;

use super::apart::apart;
use super::state::Daemon;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::peer_mark::PeerMark;
use crate::custodian::ledger::earlier_root;
use crate::custodian::peers::{WatchedPeer, calls};
use crate::custodian::policy::CardBasis;
use crate::custodian::policy::peer::{Succession, reach, succession};
use crate::custodian::{card, locked, tls};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::peers::Peer;
use crate::system::clock;

/// What one peer said that it has kept of this custodian.
pub struct Testimony {
    /// Who said so.
    pub peer: Arc<WatchedPeer>,
    /// Empty if it does not watch this custodian, or gave no answer.
    pub kept: Vec<Peer>,
}

/// Whether what peers say counts. A thief of a disowned key could sign any checkpoint.
pub fn is_heeded(daemon: &Daemon) -> bool {
    !daemon.peers.is_empty() && !daemon.winding_down().is_ok_and(|it| it.disowned)
}

/// Asks all of `peers` at once. It blocks for up to five seconds.
pub fn ask(daemon: &Daemon, peers: &[Arc<WatchedPeer>]) -> Vec<Testimony> {
    let identity = daemon.folder.profile.identity;
    let replies = calls::with_each(peers, calls::TIMEOUT, move |peer| calls::ask(peer, identity));
    let take_down = |(peer, reply): (&Arc<WatchedPeer>, Result<Vec<Peer>>)| {
        let kept = reply.unwrap_or_default();
        let shows_checkpoint = kept.iter().any(|kept| kept.verified_checkpoint().is_some());
        peer.set_standing(|standing| standing.shows_checkpoint = shows_checkpoint);
        Testimony { peer: peer.clone(), kept }
    };
    peers.iter().zip(replies).map(take_down).collect()
}

/// Does what [`ask`] does, unless peers are not heeded.
pub fn ask_if_heeded(daemon: &Daemon, peers: &[Arc<WatchedPeer>]) -> Vec<Testimony> {
    if is_heeded(daemon) { ask(daemon, peers) } else { Vec::new() }
}

/// Notes which peers keep up with the log, which is at `own`.
pub fn note_who_follows(testimonies: &[Testimony], own: Checkpoint) {
    let now_ms = clock::read().monotonic_ms;
    for Testimony { peer, kept } in testimonies {
        if let Some(shown) = kept.iter().filter_map(Peer::verified_checkpoint).max_by_key(reach) {
            peer.set_standing(|standing| standing.following.observe(shown, own, now_ms));
        }
    }
}

/// The furthest checkpoint in `testimonies` that the log at `own` does not extend. `own` must have
/// been read after them, under the writer's lock.
pub async fn find_rollback(
    daemon: &Daemon,
    testimonies: &[Testimony],
    own: Checkpoint,
) -> Option<PeerMark> {
    for mark in marks_in(testimonies) {
        let is_rolled_back = match succession(mark.checkpoint, own) {
            Succession::Same | Succession::Restored => false,
            Succession::Contradicts => true,
            Succession::Longer => has_forked(daemon, mark.checkpoint, own).await,
        };
        if is_rolled_back {
            return Some(mark);
        }
    }
    None
}

/// The furthest checkpoint in `testimonies`, if even the keyring's mark `marked` is behind it.
pub fn find_beyond(testimonies: &[Testimony], marked: Checkpoint) -> Option<PeerMark> {
    marks_in(testimonies).into_iter().find(|mark| reach(&mark.checkpoint) > reach(&marked))
}

/// Writes `mark` to the keyring, where every daemon's next batch finds it. `own` is how far this
/// machine had come.
pub async fn keep_mark(daemon: &Arc<Daemon>, mark: PeerMark, own: Checkpoint) -> Result<()> {
    tracing::error!(
        kept = ?mark.note,
        "a peer has kept a checkpoint of this custodian's that its ledger does not extend"
    );
    let daemon = daemon.clone();
    apart(move || {
        let folder = &daemon.folder;
        let _lock = tls::lock(folder)?;
        // Another peer may have shown a later generation still, which the restore must pass.
        let to_beat = reach(&mark.checkpoint).max(reach(&own));
        let written = PeerMark::read(&folder.keyrings(), &folder.profile.identity)?;
        let further = written.into_iter().find(|other| reach(&other.checkpoint) > to_beat);
        further.unwrap_or(mark).write(&folder.keyrings())
    })
    .await
}

/// Signs a later card if a peer has kept one that outdates ours and says the same. That happens
/// when the folder was put back, and clients that have seen the peer's card would refuse ours.
pub fn keep_card_newest(
    daemon: &Daemon,
    testimonies: &[Testimony],
    keys: &Keys,
    basis: CardBasis,
) -> Result<()> {
    for Testimony { peer, kept } in testimonies.iter().filter(|it| !it.kept.is_empty()) {
        let mut is_disputed = false;
        for kept in kept {
            is_disputed |= !card::outdate_if_alike(&daemon.folder, keys, basis, &kept.card)?;
        }
        if peer.set_standing(|standing| standing.disputes_card = is_disputed) && is_disputed {
            tracing::error!(
                peer = peer.name(),
                "this peer keeps a card of ours that outranks the one in use, and says something \
                 else. Read it in the peer's /v1/peers. If ours is right, run \
                 `ctdap admin announce`"
            );
        }
    }
    // At once, since clients refuse the older card. A request finds the new card's key by itself.
    let _renewal = locked(&daemon.card_renewal);
    if let Some(latest) = card::read_own(&daemon.folder)
        && daemon.card().is_some_and(|old| latest.issued > old.issued && latest.pins == old.pins)
    {
        *locked(&daemon.card) = Some(latest);
    }
    Ok(())
}

/// The checkpoints that this custodian has signed, the furthest first.
fn marks_in(testimonies: &[Testimony]) -> Vec<PeerMark> {
    let all = || testimonies.iter().flat_map(|testimony| &testimony.kept);
    let newest = all().map(|kept| &kept.card).max_by_key(|card| (card.disowned, card.issued));
    let to_mark = |kept: &Peer| {
        let checkpoint = kept.verified_checkpoint()?;
        Some(PeerMark { checkpoint, note: kept.checkpoint.clone()?, card: newest?.clone() })
    };
    let mut marks: Vec<_> = all().filter_map(to_mark).collect();
    marks.sort_by_key(|mark| std::cmp::Reverse(reach(&mark.checkpoint)));
    marks.dedup_by_key(|mark| mark.checkpoint);
    marks
}

/// Whether the log at `own` is proven to have had another root when it was as long as `kept`.
async fn has_forked(daemon: &Daemon, kept: Checkpoint, own: Checkpoint) -> bool {
    let root = async { earlier_root::prove(&mut daemon.ledger.db().await?, own, kept.size).await };
    match root.await {
        Ok(root) => root != kept.root,
        Err(error) => {
            let error = format!("{error:#}");
            tracing::warn!(error, "cannot hold the log against a checkpoint that a peer has kept");
            false
        }
    }
}
