//! The `paths` table: one row for each path that was ever enrolled.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use std::time::Duration;

use anyhow::Result;

use super::db::Db;
pub use super::path_row::{AuthenticRow, LostPath, Path, PathRow, StoredPath};
use super::value::{Value, values};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::slots::SlotFiles;
use crate::custodian::policy::Clock;
use crate::protocol::PathId;

/// Selects the columns that [`StoredPath::read`] takes.
const SELECT: &str = "SELECT id, slot, condition, sealed, state, mac FROM paths";
const ROWS_PER_PAGE: u64 = 512;
const ROWS_PER_UPGRADE_TRANSACTION: u64 = 2048;

/// A walk through the table in the order of ids, which holds one page in memory at a time.
pub struct Pages {
    /// What [`select`] takes, with the last id and the page's size left open.
    filter: &'static str,
    after: Option<PathId>,
}

/// A path that the keyring has a note of, and the ledger no row.
pub struct MissingRow {
    /// The slot that has the note.
    pub slot: u64,
    /// The path that the note names.
    pub path_id: PathId,
}

impl Pages {
    /// Walks through every row.
    pub fn all() -> Self {
        Self { filter: "id > ? ORDER BY id LIMIT ?", after: None }
    }

    /// Walks through the rows that claim to be revoked or lost.
    pub fn revoked_or_lost() -> Self {
        let filter = "id > ? AND standing IN ('revoked', 'lost') ORDER BY id LIMIT ?";
        Self { filter, after: None }
    }

    /// Walks through the rows that claim to name a forwarding note, or that have one in its table.
    pub fn with_forwarding_notes() -> Self {
        let filter = "id > ? AND (state LIKE '%\"forwarded\":%' \
            OR EXISTS (SELECT 1 FROM forwarding_notes WHERE path = id)) ORDER BY id LIMIT ?";
        Self { filter, after: None }
    }

    /// The next rows, or `None` once there are no more.
    pub async fn next(&mut self, db: &mut Db) -> Result<Option<Vec<StoredPath>>> {
        let rows = select(db, self.filter, values![self.after, ROWS_PER_PAGE]).await?;
        let Some(last) = rows.last() else { return Ok(None) };
        self.after = Some(last.id);
        Ok(Some(rows))
    }
}

/// The rows of those of `ids` that have one, in no particular order.
pub async fn read(db: &mut Db, ids: &[PathId]) -> Result<Vec<StoredPath>> {
    let ids = ids.iter().copied().map(Value::from).collect();
    let rows = db.fetch_in(&format!("{SELECT} WHERE id IN"), ids).await?;
    rows.into_iter().map(StoredPath::read).collect()
}

/// Up to `limit` rows in the order of their ids, from the first or from the one after `after`.
pub async fn page(db: &mut Db, after: Option<PathId>, limit: u64) -> Result<Vec<StoredPath>> {
    select(db, "id > ? ORDER BY id LIMIT ?", values![after, limit]).await
}

/// The rows whose erasure is listed as unfinished. That list is not authenticated.
pub async fn being_erased(db: &mut Db) -> Result<Vec<StoredPath>> {
    select(db, "id IN (SELECT path FROM erasures)", values![]).await
}

/// How many rows there are, revoked, lost and damaged ones included.
pub async fn count(db: &mut Db) -> Result<u64> {
    db.number("SELECT count(*) FROM paths", values![]).await
}

/// How many paths have expired by `time` and are not erased.
pub async fn count_expired(db: &mut Db, time: u64) -> Result<u64> {
    db.number("SELECT count(*) FROM paths WHERE expires > 0 AND expires <= ?", values![time]).await
}

/// Paths that need a look although no request names them: up to `limit` each of unfinished
/// erasures, of expiries and of reminders. A path may come more than once.
pub async fn due(db: &mut Db, clock: &Clock, limit: u64) -> Result<Vec<PathId>> {
    let sql = "SELECT * FROM (SELECT path FROM erasures LIMIT ?) AS a \
        UNION ALL SELECT * FROM \
        (SELECT id FROM paths WHERE expires > 0 AND expires >= ? AND expires <= ? LIMIT ?) AS b \
        UNION ALL SELECT * FROM \
        (SELECT id FROM paths WHERE due_ms > 0 AND due_ms <= ? LIMIT ?) AS c";
    let (first, last) = clock.erasable_expiries().map_or((0, 0), RangeInclusive::into_inner);
    let rows = db.fetch(sql, values![limit, first, last, limit, clock.served_ms, limit]).await?;
    // One damaged id must not fail every tick.
    Ok(rows.into_iter().filter_map(|mut row| row.array().ok().map(PathId)).collect())
}

/// The paths that have a note in a slot below `end_slot`, and no row. Without `keys`, only
/// checksums vouch for the notes.
pub async fn missing_rows(
    db: &mut Db,
    slots: &SlotFiles,
    end_slot: u64,
    keys: Option<&Keys>,
) -> Result<Vec<MissingRow>> {
    let mut missing = Vec::new();
    for page in slots.path_notes(end_slot, keys)? {
        let noted = page?;
        let ids = noted.iter().map(|(_, note)| note.path_id.into()).collect();
        let rows = db.fetch_in("SELECT id FROM paths WHERE id IN", ids).await?;
        let present: HashSet<_> = rows.into_iter().filter_map(|mut row| row.array().ok()).collect();
        for (slot, note) in noted {
            if !present.contains(&note.path_id.0) {
                missing.push(MissingRow { slot, path_id: note.path_id });
            }
        }
    }
    Ok(missing)
}

/// Adds rows, each in place of any that has its id.
pub async fn write(db: &mut Db, rows: Vec<PathRow>) -> Result<()> {
    let replace = "ON CONFLICT (id) DO UPDATE SET slot = excluded.slot, \
        condition = excluded.condition, sealed = excluded.sealed, state = excluded.state, \
        mac = excluded.mac, standing = excluded.standing, ready_ms = excluded.ready_ms, \
        lapses_ms = excluded.lapses_ms, due_ms = excluded.due_ms, expires = excluded.expires, \
        customer = excluded.customer";
    db.insert("paths", rows.into_iter().map(PathRow::into_values).collect(), replace).await
}

/// Keeps [`due`] from naming a damaged row for its expiry or its reminder, until it is written
/// again. No authenticated column changes.
pub async fn clear_timers(db: &mut Db, id: PathId) -> Result<()> {
    let sql = "UPDATE paths SET due_ms = 0, expires = 0 WHERE id = ?";
    db.execute(sql, values![id]).await.map(drop)
}

/// Overwrites the older copies of rows that SQLite keeps in its write-ahead log, and says whether
/// it could. It cannot while a backup or an export reads from them. PostgreSQL's are beyond our
/// reach, so there it does nothing. `db` must be a session, since its patience is changed.
pub async fn overwrite_old_copies(db: &mut Db) -> Result<bool> {
    if db.is_postgres() {
        return Ok(true);
    }
    // The writer is held up while this waits for a reader, so it waits briefly and often.
    db.script("PRAGMA busy_timeout = 50", "").await?;
    for _ in 0..20 {
        let is_busy = db.number("PRAGMA wal_checkpoint(TRUNCATE)", values![]).await? != 0;
        if !is_busy {
            return Ok(true);
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    Ok(false)
}

/// Deletes a row, for a mending or a restore. A revoked path keeps its row.
pub async fn delete(db: &mut Db, id: PathId) -> Result<()> {
    db.execute("DELETE FROM paths WHERE id = ?", values![id]).await.map(drop)
}

/// Deletes rows whose id is not even of the right length, so that no request can name them.
pub async fn delete_with_malformed_ids(db: &mut Db) -> Result<()> {
    db.execute("DELETE FROM paths WHERE length(id) <> 32", values![]).await.map(drop)
}

/// Gives every authentic row of schema 1 its checksum, in transactions of its own. A crash leaves
/// some rows with one and some without, and the next call does the rest.
pub async fn add_checksums(db: &mut Db, generation: u64, keys: &Keys) -> Result<()> {
    let mut after = None;
    loop {
        db.begin().await?;
        let rows = page(db, after, ROWS_PER_UPGRADE_TRANSACTION).await?;
        let lacking = rows.iter().filter(|row| row.checksum_holds(generation).is_none());
        write(db, lacking.filter_map(|row| row.renewed(generation, keys)).collect()).await?;
        db.commit().await?;
        db.unlock().await?;
        let Some(last) = rows.last() else { return Ok(()) };
        after = Some(last.id);
    }
}

/// The rows that meet `filter`, an SQL condition that may end in an order and a limit. Rows with a
/// malformed id are left out.
pub(super) async fn select(
    db: &mut Db,
    filter: &str,
    arguments: Vec<Value>,
) -> Result<Vec<StoredPath>> {
    let sql = format!("{SELECT} WHERE length(id) = 32 AND {filter}");
    db.fetch(&sql, arguments).await?.into_iter().map(StoredPath::read).collect()
}
