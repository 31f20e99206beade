//! A daemon's health, as the admin API, the console and the metrics all show it.

use std::sync::atomic::Ordering;

use serde::Serialize;

use super::Daemon;
use crate::custodian::keyring::mirrors::Mirrors;
use crate::custodian::ledger::head::{Head, ScrubResult};
use crate::custodian::ledger::outbox::Lane;
use crate::custodian::ledger::{paths, values};
use crate::system::clock;

#[derive(Default, Serialize)]
pub struct Health {
    pub name: String,
    pub identity: String,
    pub database: &'static str,
    pub time: u64,
    pub sealed: bool,
    /// Why a veto could not be recorded now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub not_ready: Option<String>,
    pub mirrors: u64,
    pub mirrors_present: u64,
    pub certificate_expires: u64,
    pub card_valid_until: u64,
    /// As the last scrub found them.
    pub damaged_paths: u64,
    pub damaged_log_entries: u64,
    /// Missing if the ledger cannot be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ledger: Option<LedgerHealth>,
}

#[derive(Default, Serialize)]
pub struct LedgerHealth {
    pub generation: u64,
    pub log_entries: u64,
    pub served_seconds: u64,
    pub clock_in_doubt: bool,
    pub pending_claims: u64,
    pub active_claims: u64,
    /// Expired by a clock that is in doubt or was confirmed lately, and so not erased yet.
    pub expired_paths: u64,
    pub outbox: u64,
    pub outbox_age: u64,
    pub backup_keys: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backup_age: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scrub_age: Option<u64>,
}

impl Daemon {
    pub fn not_ready(&self) -> Option<String> {
        match self.unsealed() {
            Ok(unsealed) => unsealed.writer.trouble(),
            Err(sealed) => Some(sealed.detail),
        }
    }

    pub async fn health(&self) -> Health {
        let folders = self.folder.keyrings();
        let master = Mirrors::newest_master(&folders).ok().flatten();
        let present = |folder: &&std::path::PathBuf| {
            master.as_ref().is_some_and(|master| master.slot_file(folder).exists())
        };
        let (ledger, last_scrub) = self.ledger_health().await.ok().unzip();
        let mut found = last_scrub.flatten().unwrap_or_default();
        // What this daemon has found counts too, until the ledger has it.
        let own = self.scrub_report();
        if own.running || own.error.is_some() {
            found.damaged_paths = found.damaged_paths.max(own.damaged);
            found.damaged_entries = found.damaged_entries.max(own.damaged_entries);
        }
        Health {
            name: self.folder.profile.name.clone(),
            identity: self.folder.profile.identity.to_string(),
            database: self.ledger.location.kind(),
            time: clock::now(),
            sealed: self.unsealed().is_err(),
            not_ready: self.not_ready(),
            mirrors: folders.len() as u64,
            mirrors_present: folders.iter().filter(present).count() as u64,
            certificate_expires: self.tls().expires.try_into().unwrap_or(0),
            card_valid_until: self.card().map_or(0, |card| card.valid_until),
            damaged_paths: found.damaged_paths,
            damaged_log_entries: found.damaged_entries,
            ledger,
        }
    }

    async fn ledger_health(&self) -> anyhow::Result<(LedgerHealth, Option<ScrubResult>)> {
        let mut db = self.ledger.db().await?;
        let (head, now) = (Head::read_unauthenticated(&mut db).await?, clock::now());
        let served_ms = head.clock.served_ms;
        let open = db
            .number(
                "SELECT count(*) FROM paths WHERE lapses_ms > 0 AND lapses_ms > ?",
                values![served_ms],
            )
            .await?;
        let pending =
            "SELECT count(*) FROM paths WHERE lapses_ms > 0 AND lapses_ms > ? AND ready_ms > ?";
        let pending_claims = db.number(pending, values![served_ms, served_ms]).await?;
        let last_backup = db
            .number("SELECT coalesce(max(made), 0) FROM backups WHERE slots < ?", values![u64::MAX])
            .await?;
        // A restore writes its e-mail whether or not the firm sends any.
        let unserved =
            if self.folder.settings.smtp.is_none() { Lane::RestoreEmail.name() } else { "" };
        let outbox = "SELECT count(*) FROM outbox WHERE channel <> ?";
        let oldest = "SELECT coalesce(min(created), ?) FROM outbox WHERE channel <> ?";
        let health = LedgerHealth {
            generation: head.generation,
            log_entries: head.tree.size(),
            served_seconds: served_ms / 1000,
            clock_in_doubt: head.clock.trusted_until.is_some(),
            pending_claims,
            active_claims: open.saturating_sub(pending_claims),
            expired_paths: paths::count_expired(&mut db, head.clock.wall).await?,
            outbox: db.number(outbox, values![unserved]).await?,
            outbox_age: now.saturating_sub(db.number(oldest, values![now, unserved]).await?),
            backup_keys: db
                .number("SELECT count(*) FROM backups WHERE destroyed = 0", values![])
                .await?,
            backup_age: (last_backup > 0).then(|| now.saturating_sub(last_backup)),
            scrub_age: head.last_scrub.map(|scrub| now.saturating_sub(scrub.time)),
        };
        Ok((health, head.last_scrub))
    }

    pub async fn metrics_text(&self) -> String {
        let health = self.health().await;
        let mut gauges = vec![
            ("sealed", "1 while sealed", health.sealed.into()),
            ("ready", "1 while a veto could be recorded", health.not_ready.is_none().into()),
            (
                "reachable",
                "0 while require_reachable stops served time",
                self.serving.load(Ordering::Relaxed).into(),
            ),
            ("mirrors", "Mirrors of the keyring", health.mirrors),
            ("mirrors_present", "Mirrors whose slot file is there", health.mirrors_present),
            ("damaged_paths", "Found by the last scrub", health.damaged_paths),
            ("damaged_log_entries", "Found by the last scrub", health.damaged_log_entries),
            (
                "certificate_expiry_timestamp_seconds",
                "When the TLS certificate ends",
                health.certificate_expires,
            ),
            ("card_expiry_timestamp_seconds", "When the card lapses", health.card_valid_until),
        ];
        if let Some(ledger) = health.ledger {
            gauges.extend([
                ("log_entries", "In the current generation", ledger.log_entries),
                ("served_seconds", "Time in which a veto could be recorded", ledger.served_seconds),
                (
                    "clock_in_doubt",
                    "1 until an operator confirms the time",
                    ledger.clock_in_doubt.into(),
                ),
                (
                    "open_claims",
                    "Claims that wait or can be collected",
                    ledger.pending_claims + ledger.active_claims,
                ),
                ("pending_claims", "Claims that wait", ledger.pending_claims),
                (
                    "expired_paths",
                    "Paths that have expired and are not erased",
                    ledger.expired_paths,
                ),
                ("outbox_notices", "Notices not yet sent", ledger.outbox),
                ("outbox_age_seconds", "Of the oldest notice not yet sent", ledger.outbox_age),
                ("backup_keys", "Backup keys not recorded as destroyed", ledger.backup_keys),
                (
                    "scrub_age_seconds",
                    "Since the last scrub, or since 1970 if none has finished",
                    ledger.scrub_age.unwrap_or(health.time),
                ),
            ]);
            gauges.extend(
                ledger
                    .backup_age
                    .map(|age| ("backup_age_seconds", "Since the last sound backup", age)),
            );
        }
        self.metrics.encode(gauges)
    }
}
