//! A daemon's health as Prometheus gauges.

use std::sync::atomic::Ordering;

use super::health::{Health, LedgerHealth};
use super::state::Daemon;
use crate::custodian::metrics::Gauges;

/// The body of `/metrics`: the daemon's counters, and its health as it is now.
pub async fn metrics_text(daemon: &Daemon) -> String {
    let health = Health::measure(daemon).await;
    let is_reachable = daemon.serving.load(Ordering::Relaxed);
    let mut gauges = Gauges::new();
    gauges.add("sealed", "1 while sealed", health.sealed);
    gauges.add("ready", "1 while a veto could be recorded", health.not_ready.is_none());
    gauges.add("reachable", "0 while require_reachable stops served time", is_reachable);
    gauges.add("mirrors", "Mirrors of the keyring", health.mirrors);
    gauges.add("mirrors_present", "Mirrors whose slot file is there", health.mirrors_present);
    gauges.add("damaged_paths", "Found by the last scrub", health.damaged_paths);
    gauges.add("damaged_log_entries", "Found by the last scrub", health.damaged_log_entries);
    gauges.add(
        "certificate_expiry_timestamp_seconds",
        "When the TLS certificate ends",
        health.certificate_expires,
    );
    gauges.add("card_expiry_timestamp_seconds", "When the card lapses", health.card_valid_until);
    if let Some(ledger) = &health.ledger {
        add_ledger(&mut gauges, ledger, health.time);
    }
    daemon.metrics.encode(&gauges)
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
