//! The `backups` table: which backups were made, and whose keys may still exist.
//!
//! A backup's key can bring back a share that was erased since, so a revocation's receipt counts
//! such keys. A backup runs without the credential, so these rows are not authenticated.

use anyhow::Result;
use schemars::JsonSchema;
use serde::Serialize;

use super::db::Db;
use super::value::{Row, values};
use crate::protocol::Hex;

/// The `slots` of a backup that is unfinished or flawed. It counts as having every slot.
const EVERY_SLOT: u64 = i64::MAX as u64;

/// What the ledger remembers of one backup.
#[derive(Debug, Serialize, JsonSchema)]
pub struct BackupRecord {
    /// The id that its archive and its key file have.
    #[schemars(with = "Hex<8>")]
    pub id: String,
    /// When it was begun, in Unix seconds. It is 0 if a restore has lost the backup's record.
    pub made: u64,
    /// Whether it was finished, with no flaw.
    pub sound: bool,
    /// Whether an operator has said that its key is destroyed.
    pub key_destroyed: bool,
}

/// Every backup, newest first.
pub async fn list(db: &mut Db) -> Result<Vec<BackupRecord>> {
    let sql = "SELECT id, made, slots, destroyed FROM backups ORDER BY made DESC, id";
    db.fetch(sql, values![]).await?.into_iter().map(read_record).collect()
}

/// For each backup whose key may still exist, how many of the keyring's slots it has.
pub async fn slots_under_live_keys(db: &mut Db) -> Result<Vec<u64>> {
    let rows = db.fetch("SELECT slots FROM backups WHERE destroyed = 0", values![]).await?;
    rows.into_iter().map(|mut row| row.number()).collect()
}

/// Records a backup as begun. Until [`finish`], it counts as unsound and as having every slot.
pub async fn add(db: &mut Db, id: &str, now: u64) -> Result<()> {
    let destroyed = 0;
    let row = values![id, now, EVERY_SLOT, destroyed];
    db.insert("backups", vec![row], "ON CONFLICT (id) DO NOTHING").await
}

/// Records a backup as sound, with the number of slots that it has.
pub async fn finish(db: &mut Db, id: &str, slots: u64) -> Result<()> {
    db.execute("UPDATE backups SET slots = ? WHERE id = ?", values![slots, id]).await.map(drop)
}

/// Forgets a backup that failed before its key was put in place.
pub async fn abandon(db: &mut Db, id: &str) -> Result<()> {
    db.execute("DELETE FROM backups WHERE id = ?", values![id]).await.map(drop)
}

/// Records that a backup's key is destroyed. Says whether any backup has this id.
pub async fn destroy_key(db: &mut Db, id: &str) -> Result<bool> {
    let changed = db.execute("UPDATE backups SET destroyed = 1 WHERE id = ?", values![id]).await?;
    Ok(changed > 0)
}

fn read_record(mut row: Row) -> Result<BackupRecord> {
    Ok(BackupRecord {
        id: row.text()?,
        made: row.number()?,
        sound: row.number()? < EVERY_SLOT,
        key_destroyed: row.number()? != 0,
    })
}
