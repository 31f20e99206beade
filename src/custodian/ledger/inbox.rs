//! The `inbox` table: what local commands have done, waiting for a daemon to log it.
//!
//! Such a command may have no key, so the inbox is not authenticated. Only events that change
//! nothing about a path are taken from it.

use anyhow::Result;

use super::db::Db;
use super::value::values;
use crate::protocol::Hex;
use crate::protocol::entry::Event;
use crate::system::rng;

const HARMLESS_EVENTS: [Event; 4] =
    [Event::BackupMade, Event::Rotated, Event::Moved, Event::Scrubbed];
const MAX_SUBJECT_CHARS: usize = 100;

/// Something that a local command did.
pub struct Announcement {
    /// The event to log.
    pub event: Event,
    /// The entry's subject, such as a backup's id.
    pub subject: String,
}

/// Leaves an event for a daemon's next tick.
pub async fn announce(db: &mut Db, event: Event, subject: &str) -> Result<()> {
    let id = Hex::<16>::random(&mut rng());
    db.insert("inbox", vec![values![id.0, event.name(), subject]], "").await
}

/// Empties the inbox, and gives the harmless events that it had.
pub async fn take(db: &mut Db) -> Result<Vec<Announcement>> {
    let mut announcements = Vec::new();
    for mut row in db.fetch("DELETE FROM inbox RETURNING event, subject", values![]).await? {
        if let Ok(event) = row.text().unwrap_or_default().parse()
            && HARMLESS_EVENTS.contains(&event)
        {
            let subject = row.text().unwrap_or_default().chars().take(MAX_SUBJECT_CHARS).collect();
            announcements.push(Announcement { event, subject });
        }
    }
    Ok(announcements)
}
