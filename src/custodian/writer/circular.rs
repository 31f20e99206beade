//! Mailing every owner that the firm closes or is disowned, a few in each tick.

use anyhow::Result;

use super::batch::Batch;
use super::lookup::PathLookup;
use crate::custodian::ledger::outbox::{self, Lane};
use crate::custodian::ledger::paths;
use crate::custodian::policy::Round;
use crate::protocol::card::Card;

/// The most paths that one tick sees to. Requests wait for it.
const PATHS_PER_TICK: u64 = 128;

/// Adds to `batch` the next e-mails that the custodian's current `card` calls for.
pub async fn send_circular(batch: &mut Batch<'_>, card: &Card) -> Result<()> {
    let head = &mut batch.changes.head;
    head.circular.follow(card, &head.clock);
    let Some(Round { after }) = head.circular.round else { return Ok(()) };
    let db = &mut batch.transaction.db;
    // The round keeps pace with the mail server, so that the outbox does not fill with every path.
    if outbox::has_untried(db, Lane::CircularEmail, PATHS_PER_TICK).await? {
        return Ok(());
    }

    let mut rows = paths::page(db, after, PATHS_PER_TICK).await?;
    let last_of_full_page = rows.get(PATHS_PER_TICK as usize - 1).map(|row| row.id);
    // A path that is loaded may have been given its address by this very batch.
    rows.retain(|row| row.sealed_contact().is_some() || batch.loaded.paths.contains_key(&row.id));
    batch.load_rows(&rows).await?;
    let Batch { loaded, changes, .. } = batch;
    for row in rows {
        if let Some(PathLookup::Enrolled(enrolled)) = loaded.paths.get(&row.id) {
            changes.notices.send_circular_to_owner_of(&changes.head, enrolled);
        }
    }
    changes.head.circular.round = last_of_full_page.map(|last| Round { after: Some(last) });
    Ok(())
}
