//! Watching peers in the background. Each has a task of its own, so a slow one stalls no other.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::time::{Instant, sleep};

use super::apart::apart;
use super::state::Daemon;
use super::unsealing;
use super::witness::{self, Testimony};
use crate::custodian::peers::{WatchedPeer, calls};
use crate::system::{clock, text};

/// From the start of one round with a peer to the start of the next.
const INTERVAL: Duration = Duration::from_secs(10);
/// The least time between two rounds, and between two looks at a test's clock.
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);

/// Asks and watches `peer` at once, and then every ten seconds.
pub async fn keep_watching(daemon: Arc<Daemon>, peer: Arc<WatchedPeer>) {
    loop {
        let began = Instant::now();
        let began_ms = clock::read().monotonic_ms;
        if let Err(error) = round(&daemon, &peer).await {
            let error = format!("{error:#}");
            tracing::warn!(peer = peer.name(), error, "cannot act on what a peer has kept of us");
        }
        // A test moves its clock on, and need not wait.
        let is_due = || clock::read().monotonic_ms >= began_ms + INTERVAL.as_millis() as u64;
        while clock::is_mocked() && !is_due() && began.elapsed() < INTERVAL {
            sleep(SHORTEST_PAUSE).await;
        }
        if !clock::is_mocked() {
            sleep(INTERVAL.saturating_sub(began.elapsed()).max(SHORTEST_PAUSE)).await;
        }
    }
}

/// Brings what is kept of `peer` up to date, and reports what is news. It blocks.
pub fn watch(daemon: &Daemon, peer: &WatchedPeer) {
    let watched = calls::watch(peer);
    if let Ok(Some(contradiction)) = &watched {
        daemon.metrics.peer_contradiction();
        tracing::error!(
            peer = peer.name(),
            kept = ?contradiction.kept,
            shown = ?contradiction.shown,
            "a peer contradicts itself: its log does not extend what it signed before"
        );
    }
    let problem = watched.err().map(|error| text::printable(&format!("{error:#}")));
    let had_problem = peer.standing().problem.is_some();
    // Only the first of a run is logged, since a peer can choose new words each time.
    match &problem {
        Some(problem) if !had_problem => {
            tracing::warn!(peer = peer.name(), problem, "cannot watch a peer");
        }
        None if had_problem => tracing::info!(peer = peer.name(), "a peer is watched again"),
        _ => {}
    }
    peer.set_standing(|standing| standing.problem = problem);
}

/// Holds a running daemon's ledger and card against `testimonies`. After a rollback it serves
/// nothing more. One that is sealed or cannot write serves nothing as it is, and compares later.
pub async fn heed(daemon: &Arc<Daemon>, testimonies: Vec<Testimony>) -> Result<()> {
    if testimonies.iter().all(|testimony| testimony.kept.is_empty()) {
        return Ok(());
    }
    let Ok(unsealed) = daemon.unsealed() else { return Ok(()) };
    let Ok(commit) = unsealed.writer.latest_commit().await else { return Ok(()) };
    witness::note_who_follows(&testimonies, commit.checkpoint);
    let Some(mark) = witness::find_rollback(daemon, &testimonies, commit.checkpoint).await else {
        let daemon = daemon.clone();
        let keys = unsealed.keys.clone();
        let basis = unsealed.writer.card_basis();
        return apart(move || witness::keep_card_newest(&daemon, &testimonies, &keys, basis)).await;
    };
    let kept = witness::keep_mark(daemon, mark, commit.checkpoint).await;
    if kept.is_err() {
        unsealing::close(daemon).await;
    }
    // This batch fails on the mark, and so `/readyz` names the remedy at once.
    let _ = unsealed.writer.latest_commit().await;
    kept.context("the daemon has sealed itself, since it cannot write the rollback to the keyring")
}

/// The asking comes first, because a daemon that was rolled back is serving meanwhile.
async fn round(daemon: &Arc<Daemon>, peer: &Arc<WatchedPeer>) -> Result<()> {
    let ask = {
        let daemon = daemon.clone();
        let peers = [peer.clone()];
        move || Ok(witness::ask_if_heeded(&daemon, &peers))
    };
    let look = {
        let daemon = daemon.clone();
        let peer = peer.clone();
        move || {
            watch(&daemon, &peer);
            Ok(())
        }
    };
    let heeded = heed(daemon, apart(ask).await?).await;
    apart(look).await.and(heeded)
}
