//! Working through a batch's jobs: read all that they are about, then decide each in turn.

use anyhow::Result;

use super::allocator::SlotAllocator;
use super::batch::Batch;
use super::changes::PathWrite;
use super::decide::{enrolment, instruction, link, operation, undelivered};
use super::deletion;
use super::editor::PathEditor;
use super::job::{Job, Jobs, Withheld};
use super::reply::PendingReply;
use super::request::{Operation, PathRequest, ScrubPage};
use crate::custodian::ledger::{backups, paths};
use crate::protocol::entry::Event;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::SignatureChecked;
use crate::protocol::{Action, PathId};

/// How many shares a scrub unseals in one batch, for which every other job waits.
const SCRUB_PAGE: u64 = 128;

/// Decides `jobs` in order, and leaves their results in `responses` until the batch is committed.
pub async fn work(batch: &mut Batch<'_>, jobs: &mut Jobs, responses: &mut Withheld) -> Result<()> {
    read_ahead(batch, jobs.as_slice()).await?;
    for job in jobs {
        let Batch { loaded, changes, transaction } = batch;
        match job {
            Job::Instruct { path_id, request, responder } => {
                responses.hold_or_fail(responder, instruct(batch, path_id, *request))?;
            }
            Job::VisitLink { visit, responder } => {
                responses.hold(responder, link::visit(loaded, changes, transaction.keys, &visit));
            }
            Job::Operate { operator, operation, responder } => {
                responses
                    .hold(responder, operation::operate(loaded, changes, &operator, operation));
            }
            Job::RevokeToken { operator, id, responder } => {
                responses.hold(responder, operation::revoke_token(loaded, changes, &operator, id));
            }
            Job::DestroyBackupKey { operator, id, responder } => {
                responses
                    .hold_or_fail(responder, destroy_backup_key(batch, &operator, id).await)?;
            }
            Job::DeleteStatement { wanted, responder } => {
                responses.hold_or_fail(responder, deletion::delete(batch, wanted).await)?;
            }
            Job::RecordDelivery { email, delivery, responder } => {
                // Its webhook may be all that the batch writes.
                transaction.always_commit();
                undelivered::record(loaded, changes, &email, delivery);
                responses.hold(responder, Ok(()));
            }
            Job::ScrubPage { after, responder } => {
                responses.hold_or_fail(responder, scrub_page(batch, after).await.map(Ok))?;
            }
            Job::LatestCommit(responder) | Job::Tick(responder) => {
                responses.hold(responder, Ok(()))
            }
            Job::Stop => {}
        }
    }
    Ok(())
}

/// Reads all that the jobs are about, with one statement for each table.
async fn read_ahead(batch: &mut Batch<'_>, jobs: &[Job]) -> Result<()> {
    let mut path_ids = Vec::new();
    let mut transcripts = Vec::new();
    let mut token_hashes = Vec::new();
    let mut token_ids = Vec::new();
    let mut may_revoke = false;
    for job in jobs {
        match job {
            Job::Instruct { path_id, request, .. } => {
                path_ids.push(*path_id);
                transcripts.extend(request.transcripts().map(SignatureChecked::unverified));
                match **request {
                    PathRequest::Enrol { token, .. } => token_hashes.push(token),
                    PathRequest::Single { action: Action::Revoke, .. } => may_revoke = true,
                    _ => {}
                }
            }
            Job::VisitLink { visit, .. } => path_ids.push(visit.path_id),
            Job::Operate { operation: Operation::Path { path_id, .. }, .. } => {
                path_ids.push(*path_id);
            }
            Job::DeleteStatement { wanted, .. } => path_ids.push(wanted.path_id),
            Job::RecordDelivery { email, .. } => path_ids.push(email.path_id),
            Job::RevokeToken { id, .. } => token_ids.push(*id),
            _ => {}
        }
    }

    batch.load_paths(path_ids).await?;
    let Batch { loaded, transaction, .. } = batch;
    if may_revoke {
        loaded.read_backups(&mut transaction.db).await?;
    }
    loaded.read_tokens(&mut transaction.db, token_hashes, transaction.keys).await?;
    for id in token_ids {
        loaded.read_token_by_id(&mut transaction.db, id, transaction.keys).await?;
    }
    loaded.read_nonces(&mut transaction.db, transcripts).await
}

/// The outer error is the keyring's, when it cannot give an enrolment a slot.
fn instruct(
    batch: &mut Batch<'_>,
    path_id: PathId,
    request: PathRequest,
) -> Result<Result<PendingReply, Refusal>> {
    let Batch { loaded, changes, transaction } = batch;
    let decided = match request {
        PathRequest::Enrol { token, request } => {
            let slots = SlotAllocator::new(transaction.keyring);
            enrolment::enrol(loaded, changes, slots, token, request)?
        }
        PathRequest::Single { action, transcript } => {
            let path = PathEditor::open(path_id, loaded, changes);
            path.and_then(|mut path| instruction::single(&mut path, action, &transcript))
        }
        PathRequest::Release { claim, attestations, beacon } => {
            let path = PathEditor::open(path_id, loaded, changes);
            path.and_then(|mut path| instruction::release(&mut path, &claim, &attestations, beacon))
        }
        PathRequest::Contact { transcript, address, attachment } => {
            let path = PathEditor::open(path_id, loaded, changes);
            path.and_then(|mut path| {
                instruction::contact(&mut path, &transcript, &address, attachment)
            })
        }
        PathRequest::Forward { transcript, note, attachment } => {
            let path = PathEditor::open(path_id, loaded, changes);
            path.and_then(|mut path| instruction::forward(&mut path, &transcript, note, attachment))
        }
    };
    Ok(decided)
}

/// This is written at once, so that a revocation later in the batch counts one key fewer.
async fn destroy_backup_key(
    batch: &mut Batch<'_>,
    operator: &str,
    id: String,
) -> Result<Result<u64, Refusal>> {
    let db = &mut batch.transaction.db;
    if !backups::destroy_key(db, &id).await? {
        return Ok(Err(Code::NotFound.because("no backup has this id")));
    }
    batch.loaded.read_backups(db).await?;
    operation::log(&mut batch.changes, operator, Event::BackupKeyDestroyed, Some(id));
    Ok(Ok(batch.loaded.backups.count()))
}

/// Unseals a page of shares. Reading their slots mends any mirror that has them damaged.
async fn scrub_page(batch: &mut Batch<'_>, after: Option<PathId>) -> Result<ScrubPage> {
    if after.is_none() {
        let keyring = &mut *batch.transaction.keyring;
        keyring.repairs += keyring.mirrors.mend()?;
    }
    let rows = paths::page(&mut batch.transaction.db, after, SCRUB_PAGE).await?;
    batch.load_rows(&rows).await?;

    let generation = batch.changes.head.generation;
    let mut problems = Vec::new();
    for row in &rows {
        // A row that is authentic with a bad checksum is one that a backup would take for damaged.
        if row.checksum_holds(generation) != Some(true)
            && let Some(renewed) = row.renewed(generation, batch.transaction.keys)
        {
            batch.changes.pending.paths.entry(row.id).or_insert(PathWrite::Row(Box::new(renewed)));
        }
        if let Some(problem) = batch.loaded.paths.get(&row.id).and_then(|it| it.problem()) {
            problems.push((row.id, problem));
        }
    }
    let last = rows.last().map(|row| row.id);
    Ok(ScrubPage { last, checked: rows.len() as u64, problems })
}
