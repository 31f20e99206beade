//! Deleting a revoked path's statement, with the e-mail that still has it and the owner's address.
//! Unlike the jobs in `decide`, this reaches the outbox.

use anyhow::Result;

use super::batch::Batch;
use super::editor::PathEditor;
use super::lookup::PathLookup;
use super::request::Deletion;
use crate::custodian::keyring::cell::Note;
use crate::custodian::keyring::{Slot, SlotKey};
use crate::custodian::ledger::outbox;
use crate::custodian::ledger::paths::{self, AuthenticRow};
use crate::custodian::notify::Email;
use crate::custodian::policy::{PathNote, deletion};
use crate::protocol::refusal::Refusal;
use crate::protocol::{Hex, PathId};

/// Carries out `wanted`, whose path is loaded. The outer error is the ledger's.
pub async fn delete(batch: &mut Batch<'_>, wanted: Deletion) -> Result<Result<(), Refusal>> {
    let Deletion { path_id, operator, reason } = &wanted;
    let mail = mail_to_drop(batch, *path_id).await?;
    let Batch { loaded, changes, transaction } = batch;
    if let Some(PathLookup::Lost { remains, .. }) = loaded.paths.get(path_id) {
        let Slot { key: SlotKey::Erased(..), note } = *remains else {
            return Ok(Err(deletion::refusal_of_live_path()));
        };
        outbox::remove(&mut transaction.db, &mail.ids).await?;
        return delete_from_lost_row(batch, &wanted, note).await.map(Ok);
    }

    let decided = PathEditor::open(*path_id, loaded, changes).and_then(|mut path| {
        let change = deletion::delete_statement(&path.case(), operator, reason)?;
        if let Some(written) = mail.newest_being_tried {
            deletion::wait_for_mail(written, &path.case().at.clock)?;
        }
        if let Some(change) = change {
            path.delete_statement(change);
        }
        Ok(())
    });
    if decided.is_ok() {
        transaction.always_commit();
        outbox::remove(&mut transaction.db, &mail.ids).await?;
    }
    Ok(decided)
}

/// The e-mail about one path that the outbox has.
#[derive(Default)]
struct Mail {
    ids: Vec<Hex<16>>,
    /// When the newest was written that a sender is still trying.
    newest_being_tried: Option<u64>,
}

async fn mail_to_drop(batch: &mut Batch<'_>, path_id: PathId) -> Result<Mail> {
    let keys = batch.transaction.keys;
    let mut mail = Mail::default();
    for (notice, _) in Email::all_about(&mut batch.transaction.db, path_id, keys).await? {
        mail.ids.push(notice.id);
        let being_tried = notice.next_try.map(|_| notice.created);
        mail.newest_being_tried = mail.newest_being_tried.max(being_tried);
    }
    // This very batch may have revoked the path, and not yet have written the e-mail about it.
    if batch.changes.notices.has_email_about(path_id) {
        mail.newest_being_tried = Some(batch.changes.head.clock.wall);
    }
    if !batch.changes.notices.sends_email() {
        mail.newest_being_tried = None;
    }
    Ok(mail)
}

/// A restore keeps what is left of a damaged row's condition. Nothing reads that text, so all of it
/// goes.
async fn delete_from_lost_row(
    batch: &mut Batch<'_>,
    wanted: &Deletion,
    note: Option<Note>,
) -> Result<()> {
    let Batch { changes, transaction, .. } = batch;
    let Deletion { path_id, operator, reason } = wanted;
    let generation = changes.head.generation;
    transaction.always_commit();
    let Some(mut row) = paths::read(&mut transaction.db, &[*path_id]).await?.pop() else {
        return Ok(());
    };
    let Some(AuthenticRow::Lost(lost)) = row.authenticate(generation, transaction.keys) else {
        return Ok(());
    };
    let is_noted = matches!(note, Some(Note::Enrolled(note)) if note.is_statement_deleted);
    if is_noted && row.condition.is_empty() {
        return Ok(());
    }

    if let Some(Note::Enrolled(note)) = note {
        let position = changes.head.position();
        let note = PathNote { position, is_statement_deleted: true, ..note };
        transaction.keyring.note(row.slot, Note::Enrolled(note));
        changes.notes_can_wait = false;
    }
    let mut entry = deletion::entry(operator, reason);
    entry.path_id = Some(*path_id);
    changes.log_about(lost.customer.as_ref(), entry);
    row.condition.clear();
    changes.write_row(*path_id, row.into_lost(lost, generation, transaction.keys));
    Ok(())
}
