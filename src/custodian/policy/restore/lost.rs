//! A path for which a restore finds no share that opens. Its name stays with its slot, so that a
//! revoked path is never enrolled again, and another does not come back as if it were new.

use crate::audit::history::PathHistory;
use crate::custodian::policy::marks::PathNote;
use crate::custodian::policy::parties::OUTSIDER;
use crate::custodian::policy::position::Position;
use crate::protocol::entry::{Cause, Entry, Event, Via};
use crate::protocol::{ConditionHash, PathId};

/// What the witnesses say of a lost path.
#[derive(Clone, Debug, Default)]
pub struct LostEvidence {
    /// Whether an earlier restore had found it lost already.
    pub was_lost_before: bool,
    /// The condition that such a restore recorded for it.
    pub condition_hash: Option<ConditionHash>,
    /// The revocation that such a restore recorded for it.
    pub revoked: Option<Cause>,
    /// The cause in its slot's tombstone.
    pub tombstone: Option<Cause>,
    /// The keyring's note of its last change.
    pub note: Option<PathNote>,
    /// What the ledger's log and the export say of it.
    pub histories: Vec<PathHistory>,
}

/// What a restore records of a lost path.
#[derive(Clone, Debug, PartialEq)]
pub struct LostFate {
    /// The only condition under which it may be enrolled again, if any witness has that.
    pub condition_hash: Option<ConditionHash>,
    /// The revocation that any witness knows of.
    pub revoked: Option<Cause>,
    /// The entry to log, if the revocation has yet to be carried out or logged.
    pub revocation_entry: Option<Entry>,
    /// The note that its slot is to get, if a log knows more than the keyring does.
    pub new_note: Option<PathNote>,
    /// Whether the operator and the owner have yet to be told that the path is lost.
    pub is_newly_lost: bool,
}

impl LostEvidence {
    /// Whether any witness knows that an operator deleted the path's statement.
    pub fn was_statement_deleted(&self) -> bool {
        self.note.is_some_and(|note| note.is_statement_deleted)
            || self.histories.iter().any(|history| history.is_statement_deleted)
    }
}

/// Decides what becomes of the lost path `path_id`.
pub fn fate_of_lost(path_id: PathId, lost: &LostEvidence) -> LostFate {
    let mut condition_hash = lost.condition_hash;
    let mut revoked = lost.tombstone.or(lost.revoked);
    let mut releases = lost.note.map_or(0, |note| note.releases);
    for history in &lost.histories {
        condition_hash = condition_hash.or(history.condition_hash);
        revoked = revoked.or(history.revoked);
        releases = releases.max(history.releases);
    }

    let is_settled = lost.was_lost_before && lost.tombstone.is_some();
    let revocation_entry = revoked.filter(|_| !is_settled).map(|cause| Entry {
        path_id: Some(path_id),
        cause: Some(cause),
        releases,
        via: Some(Via::Restore),
        uncertain: true,
        ..Entry::new(Event::Revoked)
    });
    let is_newly_lost = revoked.is_none() && !lost.was_lost_before;
    let live_note = lost.note.filter(|_| revoked.is_none());
    let new_note = live_note.and_then(|note| updated_note(note, &lost.histories));
    LostFate { condition_hash, revoked, revocation_entry, new_note, is_newly_lost }
}

/// The note for a path that only an export knows. With no condition there is no telling who a
/// supervisor is, so a suspension becomes the operators'.
pub fn note_from_history(path_id: PathId, history: &PathHistory) -> PathNote {
    let (generation, index) = history.last;
    PathNote {
        path_id,
        position: Position::new(generation, index),
        suspensions: if history.suspended_by.is_empty() { 0 } else { OUTSIDER },
        vetoes_used: 0,
        releases: history.releases,
        claim_lapses_ms: 0,
        customer: None,
        is_statement_deleted: false,
    }
}

/// A lost path that is enrolled again inherits only from its note. So the note takes in what the
/// logs say happened after it. `None` if they know of nothing later.
fn updated_note(old: PathNote, histories: &[PathHistory]) -> Option<PathNote> {
    let mut note = old;
    for history in histories {
        let logged = note_from_history(old.path_id, history);
        if logged.position > old.position {
            note.position = note.position.max(logged.position);
            note.suspensions |= logged.suspensions;
            note.releases = note.releases.max(logged.releases);
        }
    }
    (note != old).then_some(note)
}
