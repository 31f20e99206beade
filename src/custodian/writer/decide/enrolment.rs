//! Enrolments. A new path needs a slot, so this is the one decision that reaches the keyring, and
//! it does so through a [`SlotAllocator`] that can do nothing else.

use anyhow::Result;

use crate::custodian::keyring::cell::Note;
use crate::custodian::keyring::keys::ShareKey;
use crate::custodian::keyring::{Slot, SlotKey};
use crate::custodian::policy::token::{self, EnrolmentKind, Token};
use crate::custodian::policy::{self, Case, Customer, LostEnrolment};
use crate::custodian::writer::allocator::SlotAllocator;
use crate::custodian::writer::changes::Changes;
use crate::custodian::writer::editor::PathEditor;
use crate::custodian::writer::lookup::{EnrolledPath, PathLookup};
use crate::custodian::writer::read::Loaded;
use crate::custodian::writer::reply::PendingReply;
use crate::custodian::writer::request::Enrolment;
use crate::custodian::writer::share::SealedShare;
use crate::protocol::refusal::Refusal;
use crate::protocol::{Action, Hash, PathId};

/// Decides an enrolment under the token with the hash `token`. The outer error is the keyring's,
/// and fails the whole batch.
pub fn enrol(
    loaded: &mut Loaded,
    changes: &mut Changes,
    slots: SlotAllocator<'_>,
    token: Hash,
    request: Result<Box<Enrolment>, Refusal>,
) -> Result<Result<PendingReply, Refusal>> {
    let known = request.as_ref().ok().and_then(|offered| loaded.paths.get(&offered.path.id));
    let kind = match known {
        Some(lookup) if !lookup.can_be_enrolled_anew() => EnrolmentKind::Repeated,
        _ => EnrolmentKind::First,
    };
    let admitted = token::admit_enrolment(loaded.tokens.get(&token), kind, changes.head.clock.wall);
    let offered = match admitted.and(request) {
        Ok(offered) => *offered,
        Err(refusal) => return Ok(Err(refusal)),
    };
    if kind == EnrolmentKind::Repeated {
        return Ok(enrol_again(loaded, changes, &offered));
    }

    let customer = loaded.tokens.get(&token).and_then(Token::customer);
    let enrolled = store_share(loaded, changes, slots, offered, customer)?;
    if enrolled.is_ok() {
        loaded.tokens.entry(token).and_modify(|token| token.used += 1);
        changes.pending.tokens.insert(token);
    }
    Ok(enrolled)
}

fn store_share(
    loaded: &mut Loaded,
    changes: &mut Changes,
    slots: SlotAllocator<'_>,
    offered: Enrolment,
    customer: Option<Customer>,
) -> Result<Result<PendingReply, Refusal>> {
    let Enrolment { path, share, commitment, card, transcript } = offered;
    let path_id = path.id;
    let lookup = loaded.paths.get(&path_id);
    let lost = lookup.and_then(|lookup| lost_enrolment(lookup, path_id));
    let old_slot = lookup.and_then(|lookup| slot_of_lost(lookup, path_id));

    let mut enrolled = Box::new(EnrolledPath { path, key: None, note: None, tombstone: None });
    let mut editor = PathEditor::of_new(&mut enrolled, loaded, changes);
    let mut change = match policy::enrol(&editor.case(), &transcript, commitment, lost, card) {
        Ok(change) => change,
        // There is no path yet to log the refusal on.
        Err(refusal) => return Ok(Err(refusal)),
    };

    change.state.customer = customer;
    if lost.is_some() {
        // Its new row names no note, so one that was left behind would look like damage.
        editor.changes.pending.forwarding_notes.insert(path_id, None);
    }

    let (slot, key) = match old_slot {
        Some(old) => old,
        None => slots.allocate(&mut editor.changes.head.next_slot, path_id)?,
    };
    let path = &mut editor.enrolled.path;
    path.slot = slot;
    path.sealed = key.seal(&share, &path_id, &path.condition_hash);
    editor.enrolled.key = Some(key);

    let position = editor.apply(change);
    let mut reply = editor.reply(position);
    reply.created = true;
    loaded.paths.insert(path_id, PathLookup::Enrolled(enrolled));
    Ok(Ok(reply))
}

fn enrol_again(
    loaded: &mut Loaded,
    changes: &mut Changes,
    offered: &Enrolment,
) -> Result<PendingReply, Refusal> {
    // The transcript is signed under the offered condition, which need not be the stored one.
    let as_offered = Case {
        path_id: offered.path.id,
        condition: &offered.path.condition,
        condition_hash: offered.path.condition_hash,
        state: &offered.path.state,
        nonce_table: &loaded.nonces,
        custodian: changes.custodian,
        at: changes.head.moment(),
    };
    let commitment = Some(offered.commitment);
    let signer =
        policy::verify(&as_offered, &offered.transcript, Action::Enrol, commitment)?.signer;

    let mut stored = PathEditor::open(offered.path.id, loaded, changes)?;
    let case = stored.case();
    let is_same_share = || SealedShare::of(stored.enrolled)?.equals(&offered.share);
    match policy::enrol_again(&case, offered.path.condition_hash, is_same_share) {
        Err(refusal) if !policy::logs_refused_enrolment(&case, signer, &refusal) => Err(refusal),
        decided => stored.carry_out(decided, Some(signer)),
    }
}

/// What `policy` is to know of a path that a restore lost.
fn lost_enrolment(lookup: &PathLookup, path_id: PathId) -> Option<LostEnrolment> {
    let PathLookup::Lost { remains, condition_hash, .. } = lookup else { return None };
    let note = match remains.note {
        Some(Note::Enrolled(note)) if note.path_id == path_id => Some(note),
        _ => None,
    };
    Some(LostEnrolment { condition_hash: *condition_hash, note })
}

/// A lost path goes back into its old slot, so that one erasure covers every copy of its share.
fn slot_of_lost(lookup: &PathLookup, path_id: PathId) -> Option<(u64, ShareKey)> {
    let PathLookup::Lost { slot, remains, .. } = lookup else { return None };
    let Slot { key: SlotKey::Live(key), note: Some(Note::Enrolled(note)) } = remains else {
        return None;
    };
    (note.path_id == path_id).then(|| (*slot, key.clone()))
}
