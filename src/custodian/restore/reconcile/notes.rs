//! Gives each path its forwarding note, which may be later than the one that its row names.

use anyhow::Result;

use super::restorer::Restorer;
use crate::custodian::ledger::forwarding_notes;
use crate::custodian::ledger::paths::Path;
use crate::custodian::policy::forwarding;

/// Has the row of `path` name the note that the ledger really has for it. If a later one is known
/// to have been stored, the report says so, and it raises no more alarms.
pub async fn carry(restorer: &mut Restorer<'_, '_>, path: &mut Path) -> Result<()> {
    let named = path.state.forwarded.take();
    if restorer.with_notes.contains(&path.id) {
        let transaction = &mut restorer.batch.transaction;
        if let Some(stored) = forwarding_notes::read(&mut transaction.db, path.id).await? {
            let authentic = stored.authenticate(transaction.keys);
            path.state.forwarded = forwarding::own_note(named, stored.hash(), authentic);
        }
        if path.state.forwarded.is_none() {
            forwarding_notes::delete(&mut transaction.db, path.id).await?;
        }
    }

    let known = named.map(|named| named.position).max(restorer.logs.last_exported_note(path.id));
    if known > path.state.forwarded.map(|kept| kept.position) {
        let customer = path.state.customer.as_ref();
        restorer.report_path(|report| &mut report.lost_notes, path.id, customer);
    }
    Ok(())
}
