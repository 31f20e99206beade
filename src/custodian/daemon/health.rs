//! A daemon's health, as the admin API, the console and the metrics all show it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::atomic::Ordering;

use anyhow::Result;
use schemars::JsonSchema;
use serde::Serialize;

use super::state::Daemon;
use crate::custodian::keyring::mirrors::Mirrors;
use crate::custodian::ledger::head::{Head, ScrubResult};
use crate::custodian::ledger::outbox::Lane;
use crate::custodian::ledger::{paths, statistics};
use crate::custodian::peers::WatchedPeer;
use crate::protocol::PublicKey;
use crate::system::clock;

/// How a daemon is doing. It can be had while the daemon is sealed, or its storage fails.
#[derive(Default, Serialize, JsonSchema)]
pub struct Health {
    /// The custodian's name, as on its card.
    pub name: String,
    /// The custodian's long-lived key.
    #[schemars(with = "PublicKey")]
    pub identity: String,
    /// Which database holds the ledger.
    #[schemars(extend("enum" = ["sqlite", "postgres"]))]
    pub database: &'static str,
    /// The clock of the daemon's machine.
    pub time: u64,
    /// Whether the daemon is without its keys.
    pub sealed: bool,
    /// Why a veto could not be recorded now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub not_ready: Option<String>,
    /// Whether `require_reachable` is set and the public URL does not answer, so that waits stand
    /// still.
    pub unreachable: bool,
    /// How many mirrors of the keyring the settings name.
    pub mirrors: u64,
    /// How many of those have their slot file.
    pub mirrors_present: u64,
    /// When the TLS certificate ends.
    pub certificate_expires: u64,
    /// Why the certificate is not being renewed. The one in use goes on being served.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate_problem: Option<String>,
    /// When the card lapses, or 0 if there is none.
    pub card_valid_until: u64,
    /// How many paths the last scrub found damaged.
    pub damaged_paths: u64,
    /// How many rows of the log the last scrub found damaged.
    pub damaged_log_entries: u64,
    /// Whether the folder is a copy that was restored for practice.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schemars(default)]
    pub rehearsal: bool,
    /// The firms that this daemon watches, by their identities.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(default)]
    pub peers: BTreeMap<String, PeerHealth>,
    /// Missing if the ledger cannot be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ledger: Option<LedgerHealth>,
}

/// How this daemon's last round with one peer went.
#[derive(Serialize, JsonSchema)]
pub struct PeerHealth {
    /// The name on its card in the settings.
    pub name: String,
    /// Whether its log does not extend the checkpoint that is kept of it.
    pub contradicts_itself: bool,
    /// Whether it showed a checkpoint of ours, so that it would tell us of a rollback.
    pub is_witness: bool,
    /// Whether it keeps a card of ours that outranks the one in use, and says something else.
    pub disputes_our_card: bool,
    /// Why its card or its checkpoint could not be kept up to date.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}

/// Figures from the ledger, which all of a custodian's daemons share.
#[derive(Default, Serialize, JsonSchema)]
pub struct LedgerHealth {
    /// The log's generation. Each restore begins a new one.
    pub generation: u64,
    /// How many entries the current generation has.
    pub log_entries: u64,
    /// All the time in which a veto could be recorded.
    pub served_seconds: u64,
    /// Whether the clock waits for an operator to confirm it.
    pub clock_in_doubt: bool,
    /// How many claims wait.
    pub pending_claims: u64,
    /// How many claims can be collected.
    pub active_claims: u64,
    /// How many paths have expired by a clock that is in doubt or was confirmed lately, and so are
    /// not erased yet.
    pub expired_paths: u64,
    /// How many notices are not sent yet, and are still being tried.
    pub outbox: u64,
    /// Seconds since the oldest of those was written.
    pub outbox_age: u64,
    /// How many notices were given up on, and are kept for an operator to see.
    pub undelivered: u64,
    /// How many backup keys are not recorded as destroyed.
    pub backup_keys: u64,
    /// Seconds since the last sound backup, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backup_age: Option<u64>,
    /// Seconds since the last scrub finished, if one has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scrub_age: Option<u64>,
}

impl Health {
    /// Looks at the mirrors and the ledger now. What cannot be read is reported as missing.
    pub async fn measure(daemon: &Daemon) -> Self {
        let mirrors = daemon.folder.keyrings();
        let (ledger, last_scrub) = read_ledger(daemon).await.ok().unzip();
        let mut damage = last_scrub.flatten().unwrap_or_default();
        // What this daemon has found counts too, until the ledger has it.
        let own_scrub = daemon.scrub_report();
        if own_scrub.running || own_scrub.error.is_some() {
            damage.damaged_paths = damage.damaged_paths.max(own_scrub.damaged);
            damage.damaged_entries = damage.damaged_entries.max(own_scrub.damaged_entries);
        }
        Self {
            name: daemon.folder.profile.name.clone(),
            identity: daemon.folder.profile.identity.to_string(),
            database: daemon.ledger.location.kind(),
            time: clock::now(),
            sealed: daemon.unsealed().is_err(),
            not_ready: daemon.not_ready(),
            unreachable: !daemon.serving.load(Ordering::Relaxed),
            mirrors: mirrors.len() as u64,
            mirrors_present: count_present(&mirrors),
            certificate_expires: daemon.tls().expires.try_into().unwrap_or(0),
            certificate_problem: daemon.certificate_problem(),
            card_valid_until: daemon.card().map_or(0, |card| card.valid_until),
            damaged_paths: damage.damaged_paths,
            damaged_log_entries: damage.damaged_entries,
            rehearsal: daemon.folder.is_rehearsal(),
            peers: daemon.peers.iter().map(|peer| peer_health(peer)).collect(),
            ledger,
        }
    }
}

fn peer_health(peer: &WatchedPeer) -> (String, PeerHealth) {
    let standing = peer.standing();
    let health = PeerHealth {
        name: peer.name(),
        contradicts_itself: peer.contradicts_itself(),
        is_witness: standing.is_witness(),
        disputes_our_card: standing.disputes_card,
        problem: standing.problem,
    };
    (peer.identity().to_string(), health)
}

/// How many of `mirrors` have the slot file of the newest master key.
fn count_present(mirrors: &[PathBuf]) -> u64 {
    let Ok(Some(master)) = Mirrors::newest_master(mirrors) else { return 0 };
    mirrors.iter().filter(|mirror| master.slot_file(mirror).exists()).count() as u64
}

/// The ledger's figures, and what it has recorded of the last scrub.
async fn read_ledger(daemon: &Daemon) -> Result<(LedgerHealth, Option<ScrubResult>)> {
    let mut db = daemon.ledger.db().await?;
    let head = Head::read_unauthenticated(&mut db).await?;
    let now = clock::now();
    let claims = statistics::open_claims(&mut db, head.clock.served_ms).await?;
    let last_backup = statistics::last_sound_backup(&mut db).await?;
    // A restore writes its e-mail whether or not the firm sends any.
    let never_sent = daemon.folder.settings.smtp.is_none().then_some(Lane::RestoreEmail);
    let backlog = statistics::backlog(&mut db, never_sent, now).await?;
    let health = LedgerHealth {
        generation: head.generation,
        log_entries: head.tree.size(),
        served_seconds: head.clock.served_ms / 1000,
        clock_in_doubt: head.clock.is_in_doubt(),
        pending_claims: claims.pending,
        active_claims: claims.active,
        expired_paths: paths::count_expired(&mut db, head.clock.wall).await?,
        outbox: backlog.notices,
        outbox_age: backlog.age,
        undelivered: backlog.given_up,
        backup_keys: statistics::live_backup_keys(&mut db).await?,
        backup_age: last_backup.map(|made| now.saturating_sub(made)),
        scrub_age: head.last_scrub.map(|scrub| now.saturating_sub(scrub.time)),
    };
    Ok((health, head.last_scrub))
}
