//! Records a path for which there is no share that opens.

use anyhow::Result;

use super::restorer::Restorer;
use crate::custodian::keyring::cell::Note;
use crate::custodian::keyring::{Slot, SlotKey};
use crate::custodian::ledger::paths::{LostPath, StoredPath};
use crate::custodian::notify::Topic;
use crate::custodian::policy::restore::{self as rules, LostEvidence};

/// Writes `row` as lost, and erases its slot if the path was revoked. `before` is what an earlier
/// restore wrote of it.
pub fn record(
    restorer: &mut Restorer<'_, '_>,
    mut row: StoredPath,
    before: Option<LostPath>,
) -> Result<()> {
    let id = row.id;
    let slot = restorer.slot(row.slot)?;
    let evidence = gather_evidence(restorer, &row, &slot, before.as_ref());
    let customer = before.and_then(|lost| lost.customer).or(restorer.customer_in(evidence.note));
    let fate = rules::fate_of_lost(id, &evidence);

    if let Some((mut entry, cause)) = fate.revocation_entry.zip(fate.revoked) {
        let batch = &mut restorer.batch;
        entry.backup_keys = Some(batch.loaded.backups.count_with_slot(row.slot));
        batch.transaction.keyring.erase(row.slot, id, cause);
        batch.changes.log_about(customer.as_ref(), entry);
        row.sealed.clear();
        restorer.report.revoked += 1;
    }
    if evidence.was_statement_deleted() {
        // The restore itself tells the auditor why this condition is missing.
        row.condition.clear();
    }
    if let Some(note) = fate.new_note {
        restorer.batch.transaction.keyring.note(row.slot, Note::Enrolled(note));
    }
    if fate.is_newly_lost {
        restorer.report_path(|report| &mut report.lost, id, customer.as_ref());
        if let SlotKey::Live(key) = slot.key
            && let Some(sealed) = row.sealed_contact()
            && let Some(address) = key.unseal_contact(&sealed)
        {
            restorer.tell_owner(id, address, Topic::Lost);
        }
    }

    let batch = &mut restorer.batch;
    let lost = LostPath { condition_hash: fate.condition_hash, revoked: fate.revoked, customer };
    let row = row.into_lost(lost, batch.changes.head.generation, batch.transaction.keys);
    batch.changes.write_row(id, row);
    Ok(())
}

fn gather_evidence(
    restorer: &mut Restorer<'_, '_>,
    row: &StoredPath,
    slot: &Slot,
    before: Option<&LostPath>,
) -> LostEvidence {
    let logged = restorer.logs.take_logged(row.id);
    let exported = restorer.logs.take_exported(row.id);
    let mut evidence = LostEvidence {
        was_lost_before: before.is_some(),
        condition_hash: before.and_then(|lost| lost.condition_hash),
        revoked: before.and_then(|lost| lost.revoked),
        tombstone: None,
        note: None,
        histories: logged.into_iter().chain(exported).collect(),
    };
    if let SlotKey::Erased(_, cause) = slot.key {
        evidence.tombstone = Some(cause);
    }
    if let Some(Note::Enrolled(note)) = slot.note {
        evidence.note = Some(note);
    }
    evidence
}
