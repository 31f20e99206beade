//! Counts for the health report, the metrics and the console.
//!
//! They come from columns that are not authenticated, so no decision may rest on them.

use std::collections::HashMap;

use anyhow::Result;

use super::db::Db;
use super::outbox::{Lane, NEVER};
use super::paths;
use super::search::StateFilter;
use super::value::values;

/// How many claims are open.
pub struct ClaimCounts {
    /// Those that still wait.
    pub pending: u64,
    /// Those that can be collected.
    pub active: u64,
}

/// The notices that are not sent yet.
pub struct Backlog {
    /// How many are still being tried.
    pub notices: u64,
    /// Seconds since the oldest of those was written, or 0 if there is none.
    pub age: u64,
    /// How many were given up on.
    pub given_up: u64,
}

/// How many entries of one event the log has from one day.
pub struct DailyCount {
    /// Whole days since 1970, in UTC.
    pub day: u64,
    /// The event's name.
    pub event: String,
    /// The number of entries.
    pub count: u64,
}

/// The claims that are open at the served time `served_ms`.
pub async fn open_claims(db: &mut Db, served_ms: u64) -> Result<ClaimCounts> {
    let open = "SELECT count(*) FROM paths WHERE lapses_ms > 0 AND lapses_ms > ?";
    let pending = format!("{open} AND ready_ms > ?");
    let open = db.number(open, values![served_ms]).await?;
    let pending = db.number(&pending, values![served_ms, served_ms]).await?;
    Ok(ClaimCounts { pending, active: open.saturating_sub(pending) })
}

/// When the last backup was made that was finished with no flaw.
pub async fn last_sound_backup(db: &mut Db) -> Result<Option<u64>> {
    // Only a sound one has the number of its slots recorded.
    let sql = "SELECT coalesce(max(made), 0) FROM backups WHERE slots < ?";
    let made = db.number(sql, values![u64::MAX]).await?;
    Ok((made > 0).then_some(made))
}

/// How many backups have a key that is not recorded as destroyed.
pub async fn live_backup_keys(db: &mut Db) -> Result<u64> {
    db.number("SELECT count(*) FROM backups WHERE destroyed = 0", values![]).await
}

/// What waits in the outbox at the instant `now`, in every lane but `ignored`.
pub async fn backlog(db: &mut Db, ignored: Option<Lane>, now: u64) -> Result<Backlog> {
    let ignored = ignored.map_or("", Lane::name);
    let waiting = "FROM outbox WHERE channel <> ? AND next_try < ?";
    let notices = db.number(&format!("SELECT count(*) {waiting}"), values![ignored, NEVER]).await?;
    let oldest = format!("SELECT coalesce(min(created), ?) {waiting}");
    let oldest = db.number(&oldest, values![now, ignored, NEVER]).await?;
    let given_up = db.number("SELECT count(*) FROM outbox WHERE next_try = ?", values![NEVER]);
    Ok(Backlog { notices, age: now.saturating_sub(oldest), given_up: given_up.await? })
}

/// How many paths are in each state at the served time `served_ms`. Each path is in one.
pub async fn paths_by_state(db: &mut Db, served_ms: u64) -> Result<Vec<(StateFilter, u64)>> {
    use StateFilter::*;
    // An index has just these rows, so that no release pays for keeping one of them all.
    let mut standings = HashMap::new();
    let sql = "SELECT standing, count(*) FROM paths WHERE standing <> 'live' GROUP BY standing";
    for mut row in db.fetch(sql, values![]).await? {
        standings.insert(row.text()?, row.number()?);
    }
    let count = |standing: &str| standings.get(standing).copied().unwrap_or(0);
    let ClaimCounts { pending, active } = open_claims(db, served_ms).await?;
    let others = standings.values().sum::<u64>() + pending + active;
    let dormant = paths::count(db).await?.saturating_sub(others);
    let mut counts = vec![(Dormant, dormant), (Pending, pending), (Active, active)];
    counts.extend([Suspended, Revoked, Lost].map(|state| (state, count(state.name()))));
    Ok(counts)
}

/// How many paths are neither revoked nor lost.
pub async fn live_paths(db: &mut Db) -> Result<u64> {
    let sql = "SELECT count(*) FROM paths WHERE standing <> 'live' AND standing <> 'suspended'";
    let ended = db.number(sql, values![]).await?;
    Ok(paths::count(db).await?.saturating_sub(ended))
}

/// The entries of each day and event from the instant `since` on. Only the last 200,000 entries
/// are looked at, which bounds the cost on a long log.
pub async fn daily_counts(db: &mut Db, since: u64) -> Result<Vec<DailyCount>> {
    let sql = "SELECT time / 86400, event, count(*) \
        FROM (SELECT time, event FROM log ORDER BY pos DESC LIMIT 200000) AS recent \
        WHERE time >= ? GROUP BY 1, 2";
    let mut counts = Vec::new();
    for mut row in db.fetch(sql, values![since]).await? {
        counts.push(DailyCount { day: row.number()?, event: row.text()?, count: row.number()? });
    }
    Ok(counts)
}
