//! Carries each row of the ledger into the new generation.

use std::collections::HashSet;

use anyhow::Result;

use super::restorer::Restorer;
use super::{lost, notes};
use crate::custodian::keyring::cell::Note;
use crate::custodian::keyring::{Slot, SlotKey};
use crate::custodian::ledger::outbox;
use crate::custodian::ledger::paths::{self, AuthenticRow, LostPath, StoredPath};
use crate::custodian::notify::{Email, RestoreNews, Topic};
use crate::custodian::policy::access::RESTORE_OPERATOR;
use crate::custodian::policy::restore::{self as rules, PathEvidence};
use crate::custodian::policy::{Case, Change, deletion};
use crate::custodian::writer::{EnrolledPath, PathEditor, PathLookup};
use crate::protocol::PathId;
use crate::protocol::entry::Cause;

/// Carries every row. Damaged and lost ones come last, so that the log is read once for them all.
pub async fn carry_all(restorer: &mut Restorer<'_, '_>) -> Result<()> {
    let keys = restorer.batch.transaction.keys;
    let mut without_state = Vec::new();
    let mut pages = paths::Pages::all();
    while let Some(rows) = pages.next(&mut restorer.batch.transaction.db).await? {
        for stored in rows {
            match stored.authenticate(restorer.old.checkpoint.generation, keys) {
                whole @ Some(AuthenticRow::Path(_)) => carry(restorer, stored, whole).await?,
                other => without_state.push((stored, other)),
            }
        }
        restorer.batch.write_so_far().await?;
    }

    let mut ids = paths_with_only_a_slot(restorer)?;
    ids.extend(without_state.iter().map(|(stored, _)| stored.id));
    restorer.logs.read_histories(&mut restorer.batch.transaction.db, &ids).await?;
    for (stored, authentic) in without_state {
        carry(restorer, stored, authentic).await?;
        restorer.write_if_full().await?;
    }
    restorer.batch.write_so_far().await
}

/// The paths that should have had a row by the old ledger's head, and have no authentic one.
fn paths_with_only_a_slot(restorer: &mut Restorer<'_, '_>) -> Result<HashSet<PathId>> {
    let mut end = restorer.is_slot_taken.len() as u64;
    if !restorer.old.is_head_rebuilt {
        end = end.min(restorer.old.head.next_slot);
    }
    let mut ids = HashSet::new();
    for slot in 0..end {
        if !restorer.is_slot_taken[slot as usize]
            && let Some(Note::Enrolled(note)) = restorer.slot(slot)?.note
        {
            ids.insert(note.path_id);
        }
    }
    Ok(ids)
}

/// `authentic` is `None` for a damaged row, which is rebuilt if its share still opens.
async fn carry(
    restorer: &mut Restorer<'_, '_>,
    stored: StoredPath,
    authentic: Option<AuthenticRow>,
) -> Result<()> {
    let has_slot = stored.slot < restorer.is_slot_taken.len() as u64;
    let slot = match has_slot {
        true => restorer.slot(stored.slot)?,
        false => Slot { key: SlotKey::Damaged, note: None },
    };
    let is_damaged = authentic.is_none();
    let is_note_damaged = slot.note.is_none();
    let was_deleted = matches!(slot.note, Some(Note::Enrolled(note)) if note.is_statement_deleted)
        || restorer.logs.export_has_deletion(stored.id);
    if was_deleted {
        drop_mail(restorer, stored.id).await?;
    }
    let (path, lost_before) = match authentic {
        Some(AuthenticRow::Path(path)) => (Some(*path), None),
        Some(AuthenticRow::Lost(lost)) => (None, Some(lost)),
        None => (stored.without_state(), None),
    };
    let keeps_slot = has_slot && is_slot_its_own(&slot, stored.id, lost_before.as_ref());
    let customer = path.as_ref().and_then(|path| path.state.customer.clone());
    let enrolled = path.and_then(|path| EnrolledPath::new(path, slot));
    // Only the share's own seal can vouch for the id and the condition of a damaged row.
    let enrolled = enrolled.filter(|enrolled| !is_damaged || enrolled.opens());

    if enrolled.is_none() && !keeps_slot {
        // Neither its slot nor its id can be believed. If the keyring knows the path, it is found
        // there, among the slots with no row.
        if !is_damaged {
            restorer.report_path(|report| &mut report.lost, stored.id, customer.as_ref());
        }
        return paths::delete(&mut restorer.batch.transaction.db, stored.id).await;
    }
    if has_slot {
        restorer.is_slot_taken[stored.slot as usize] = true;
    }
    let Some(mut enrolled) = enrolled else { return lost::record(restorer, stored, lost_before) };

    let id = stored.id;
    if is_damaged {
        salvage_address(&mut enrolled, &stored);
    }
    // The keyring knows whose a damaged row is.
    let customer = customer.or(restorer.customer_in(enrolled.note));
    if restorer.report.mended_paths.contains(&id) {
        restorer.report.customers.extend(customer.clone().map(|customer| (id, customer)));
    }
    enrolled.path.state.customer = customer;
    notes::carry(restorer, &mut enrolled.path).await?;
    restorer.batch.changes.write_path(id);
    let replayed = restorer.logs.take_exported_if_later(id);
    match enrolled.path.state.revoked {
        Some(cause) => carry_revoked(restorer, &mut enrolled, cause)?,
        None => {
            let evidence = PathEvidence {
                note: enrolled.note,
                is_note_damaged,
                tombstone: enrolled.tombstone.take(),
                is_row_rebuilt: is_damaged,
                is_revived: restorer.revived.contains(&id),
                logged: restorer.logs.take_logged(id),
                replayed,
            };
            carry_live(restorer, &mut enrolled, &evidence);
        }
    }
    if was_deleted {
        delete_statement_again(restorer, &mut enrolled);
    }
    restorer.batch.loaded.paths.insert(id, PathLookup::Enrolled(enrolled));
    Ok(())
}

/// Whether `slot` belongs to the path `id`, which an earlier restore may have found lost.
fn is_slot_its_own(slot: &Slot, id: PathId, lost_before: Option<&LostPath>) -> bool {
    if matches!(slot.key, SlotKey::Erased(erased, _) if erased == id) {
        return true;
    }
    match slot.note {
        Some(Note::Enrolled(note)) => note.path_id == id,
        // A keyring from before its enrolment has no note of it, and the slot must still be erased.
        _ => lost_before.is_some_and(|lost| lost.revoked.is_some()),
    }
}

/// The owner's address has a seal of its own, so it can be taken from a damaged row.
fn salvage_address(enrolled: &mut EnrolledPath, damaged: &StoredPath) {
    enrolled.path.state.contact = damaged.sealed_contact();
    if enrolled.owners_address().is_none() {
        enrolled.path.state.contact = None;
    }
}

fn carry_revoked(
    restorer: &mut Restorer<'_, '_>,
    enrolled: &mut EnrolledPath,
    cause: Cause,
) -> Result<()> {
    // The keyring may know of a later `forward`, and the row must not look put back for that.
    enrolled.path.state.must_be_noted = enrolled.path.state.must_be_noted.max(enrolled.noted());
    if !restorer.logs.has_receipt_for(enrolled.path.state.changed) {
        // Its receipt can no longer be made, so it gets another.
        apply(restorer, enrolled, |case| rules::recovered_revocation(case, cause));
    } else if !matches!(restorer.slot(enrolled.path.slot)?.key, SlotKey::Erased(..)) {
        editor(restorer, enrolled).erase_if_revoked();
    }
    Ok(())
}

/// An earlier restore's notices outlast this one, and have the address that was deleted since.
async fn drop_mail(restorer: &mut Restorer<'_, '_>, id: PathId) -> Result<()> {
    let transaction = &mut restorer.batch.transaction;
    let mail = Email::all_about(&mut transaction.db, id, transaction.keys).await?;
    let ids: Vec<_> = mail.iter().map(|(notice, _)| notice.id).collect();
    outbox::remove(&mut transaction.db, &ids).await
}

/// An archive from before a deletion has the statement, which must not come back with it.
fn delete_statement_again(restorer: &mut Restorer<'_, '_>, enrolled: &mut EnrolledPath) {
    const REASON: &str = "It was deleted before the restore";
    let mut editor = editor(restorer, enrolled);
    if let Ok(Some(change)) = deletion::delete_statement(&editor.case(), RESTORE_OPERATOR, REASON) {
        editor.delete_statement(change);
        restorer.report.statements_deleted += 1;
    }
}

fn carry_live(
    restorer: &mut Restorer<'_, '_>,
    enrolled: &mut EnrolledPath,
    evidence: &PathEvidence,
) {
    let id = enrolled.path.id;
    let generation = restorer.generation;
    let carried = rules::carry_path(&editor(restorer, enrolled).case(), &generation, evidence);
    let suspensions = carried.suspensions;
    enrolled.path.state = carried.state;
    let state = &enrolled.path.state;
    let customer = state.customer.as_ref();
    if carried.is_erasure_cancelled {
        restorer.report_path(|report| &mut report.erasures_cancelled, id, customer);
    }

    let has_receipts = restorer.logs.has_receipt_for(state.enrolled)
        && restorer.logs.has_receipt_for(state.changed);
    if evidence.is_row_rebuilt {
        match evidence.is_revived {
            true => restorer.report_path(|report| &mut report.revived, id, customer),
            false => restorer.report_path(|report| &mut report.rebuilt, id, customer),
        }
        apply(restorer, enrolled, |case| rules::rebuilt_row(case, &generation, suspensions));
    } else if !has_receipts {
        apply(restorer, enrolled, rules::replaced_receipt);
    }

    if let Some(cause) = carried.revoked {
        restorer.report.revoked += 1;
        apply(restorer, enrolled, |case| rules::recovered_revocation(case, cause));
        return;
    }
    if suspensions != enrolled.path.state.suspensions {
        restorer.report.suspended += 1;
        let customer = enrolled.path.state.customer.as_ref();
        restorer.report_path(|report| &mut report.suspended_paths, id, customer);
        apply(restorer, enrolled, |case| rules::recovered_suspensions(case, suspensions));
    }
    report_live(restorer, enrolled, carried.is_claim_closed);
}

/// Puts a path that is not revoked in the report, and tells its owner.
fn report_live(restorer: &mut Restorer<'_, '_>, enrolled: &EnrolledPath, claim_closed: bool) {
    let id = enrolled.path.id;
    let state = &enrolled.path.state;
    let customer = state.customer.as_ref();
    if !enrolled.opens() {
        restorer.report_path(|report| &mut report.lost, id, customer);
        return;
    }
    if claim_closed {
        restorer.report.claims_closed += 1;
        restorer.report_path(|report| &mut report.closed_claims, id, customer);
    }
    let report = &mut *restorer.report;
    report.paths += 1;
    report.uncertain += u64::from(state.uncertain);
    let Some(address) = enrolled.owners_address() else {
        report.without_address += 1;
        report.customers_without_address.extend(customer.cloned());
        return;
    };
    let news = RestoreNews {
        known_until: restorer.generation.old_clock.wall,
        claim_closed,
        is_suspended: state.suspensions != 0,
        releases: state.releases,
        uncertain: state.uncertain,
        keyring_vouches: restorer.generation.counts_kept && !state.uncertain,
    };
    restorer.tell_owner(id, address, Topic::Restored(news));
}

/// Makes the change that `rule` gives for the path as it stands.
fn apply(
    restorer: &mut Restorer<'_, '_>,
    enrolled: &mut EnrolledPath,
    rule: impl FnOnce(&Case<'_>) -> Change,
) {
    let mut editor = editor(restorer, enrolled);
    let change = rule(&editor.case());
    editor.apply(change);
}

fn editor<'b>(restorer: &'b mut Restorer<'_, '_>, path: &'b mut EnrolledPath) -> PathEditor<'b> {
    PathEditor::of_new(path, &mut restorer.batch.loaded, &mut restorer.batch.changes)
}
