//! A daemon's health as Prometheus gauges.

use anyhow::Result;

use super::health::{Health, LedgerHealth, PeerHealth};
use super::state::Daemon;
use super::witness;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::statistics;
use crate::custodian::metrics::{Format, Gauges};

/// The body of `/metrics`: the daemon's counters, and its health as it is now.
pub async fn metrics_text(daemon: &Daemon, format: Format) -> String {
    let health = Health::measure(daemon).await;
    let mut gauges = Gauges::new();
    let version = [(env!("CARGO_PKG_VERSION"), 1)];
    gauges.add_labelled("build_info", "Always 1, with this daemon's version", "version", version);
    gauges.add("sealed", "1 while sealed", health.sealed);
    gauges.add("ready", "1 while a veto could be recorded", health.not_ready.is_none());
    gauges.add("reachable", "0 while require_reachable stops served time", !health.unreachable);
    gauges.add("mirrors", "Mirrors of the keyring", health.mirrors);
    gauges.add("mirrors_present", "Mirrors whose slot file is there", health.mirrors_present);
    gauges.add("damaged_paths", "Found by the last scrub", health.damaged_paths);
    gauges.add("damaged_log_entries", "Found by the last scrub", health.damaged_log_entries);
    gauges.add(
        "certificate_expiry_timestamp_seconds",
        "When the TLS certificate ends",
        health.certificate_expires,
    );
    let is_failing = health.certificate_problem.is_some();
    gauges.add("certificate_failing", "1 while a renewal of the certificate fails", is_failing);
    gauges.add("card_expiry_timestamp_seconds", "When the card lapses", health.card_valid_until);
    add_peers(&mut gauges, &health, witness::is_heeded(daemon));
    if let Some(ledger) = &health.ledger {
        add_ledger(&mut gauges, ledger, health.time);
    }
    // If the ledger cannot be read, these series are missing, as all of its others are.
    if let Ok(counts) = paths_by_state(daemon).await {
        gauges.add_labelled("paths", "Paths in each state", "state", counts);
    }
    daemon.metrics.encode(&gauges, format)
}

async fn paths_by_state(daemon: &Daemon) -> Result<Vec<(&'static str, u64)>> {
    let mut db = daemon.ledger.db().await?;
    let served_ms = Head::read_unauthenticated(&mut db).await?.clock.served_ms;
    let counts = statistics::paths_by_state(&mut db, served_ms).await?;
    Ok(counts.into_iter().map(|(state, count)| (state.name(), count)).collect())
}

fn add_peers(gauges: &mut Gauges, health: &Health, are_heeded: bool) {
    let count = |test: fn(&PeerHealth) -> bool| {
        health.peers.values().filter(|peer| test(peer)).count() as u64
    };
    gauges.add("peers", "Firms that this daemon watches", count(|_| true));
    gauges.add("peers_failing", "Peers that cannot be watched", count(|it| it.problem.is_some()));
    gauges.add(
        "peers_contradicting",
        "Peers whose log does not extend what they signed",
        count(|peer| peer.contradicts_itself),
    );
    gauges.add(
        "peers_disputing_card",
        "Peers that keep a card of ours which outranks the one in use",
        count(|peer| peer.disputes_our_card),
    );
    let is_unwitnessed = are_heeded && count(|peer| peer.is_witness) == 0;
    gauges.add("unwitnessed", "1 while it has peers, and none shows its log", is_unwitnessed);
}

fn add_ledger(gauges: &mut Gauges, ledger: &LedgerHealth, now: u64) {
    let open_claims = ledger.pending_claims + ledger.active_claims;
    gauges.add("log_entries", "In the current generation", ledger.log_entries);
    gauges.add("served_seconds", "Time in which a veto could be recorded", ledger.served_seconds);
    gauges.add("clock_in_doubt", "1 until an operator confirms the time", ledger.clock_in_doubt);
    gauges.add("open_claims", "Claims that wait or can be collected", open_claims);
    gauges.add("pending_claims", "Claims that wait", ledger.pending_claims);
    gauges.add("expired_paths", "Paths that have expired and are not erased", ledger.expired_paths);
    gauges.add("outbox_notices", "Notices not yet sent", ledger.outbox);
    gauges.add("outbox_age_seconds", "Of the oldest notice not yet sent", ledger.outbox_age);
    gauges.add("undelivered_notices", "Notices that were given up on", ledger.undelivered);
    gauges.add("backup_keys", "Backup keys not recorded as destroyed", ledger.backup_keys);
    gauges.add(
        "scrub_age_seconds",
        "Since the last scrub, or since 1970 if none has finished",
        ledger.scrub_age.unwrap_or(now),
    );
    if let Some(age) = ledger.backup_age {
        gauges.add("backup_age_seconds", "Since the last sound backup", age);
    }
}
