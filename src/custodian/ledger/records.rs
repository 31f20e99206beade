//! What local commands leave in the ledger without a key: backups, and acts to be logged.

use anyhow::Result;
use serde::Serialize;

use super::{Db, values};
use crate::protocol::Hex;
use crate::protocol::entry::Event;
use crate::system::rng;

#[derive(Debug, Serialize)]
pub struct Backup {
    pub id: String,
    pub made: u64,
    /// Whether it was finished, with no flaw.
    pub sound: bool,
    pub key_destroyed: bool,
}

/// Newest first.
pub async fn backups(db: &mut Db) -> Result<Vec<Backup>> {
    let rows = db
        .fetch("SELECT id, made, slots, destroyed FROM backups ORDER BY made DESC, id", values![])
        .await?;
    rows.into_iter()
        .map(|mut row| {
            Ok(Backup {
                id: row.text()?,
                made: row.number()?,
                // Only a sound one has the number of its slots recorded.
                sound: row.number()? < i64::MAX as u64,
                key_destroyed: row.number()? != 0,
            })
        })
        .collect()
}

/// For each backup whose key may still exist, how many slots it has.
pub async fn live_backup_keys(db: &mut Db) -> Result<Vec<u64>> {
    db.fetch("SELECT slots FROM backups WHERE destroyed = 0", values![])
        .await?
        .into_iter()
        .map(|mut row| row.number())
        .collect()
}

/// Until its size is known, a backup counts as having every slot.
pub async fn add_backup(db: &mut Db, id: &str, now: u64) -> Result<()> {
    db.insert("backups", vec![values![id, now, u64::MAX, 0]], "ON CONFLICT (id) DO NOTHING").await
}

pub async fn announce(db: &mut Db, event: Event, subject: &str) -> Result<()> {
    db.insert("inbox", vec![values![Hex::<16>::random(&mut rng()).0, event.name(), subject]], "")
        .await
}

/// Empties the inbox. It is not authenticated, so only harmless events are taken from it.
pub async fn take_announcements(db: &mut Db) -> Result<Vec<(Event, String)>> {
    let mut taken = Vec::new();
    for mut row in db.fetch("DELETE FROM inbox RETURNING event, subject", values![]).await? {
        let harmless = [Event::BackupMade, Event::Rotated, Event::Moved, Event::Scrubbed];
        let event = row.text().unwrap_or_default().parse().ok();
        if let Some(event) = event.filter(|event| harmless.contains(event)) {
            taken.push((event, row.text().unwrap_or_default().chars().take(100).collect()));
        }
    }
    Ok(taken)
}
