//! What time or a crash has left undone about a path. It is done as soon as the path is read, so
//! that no request is decided by a state that should have ended.

use crate::custodian::policy::{self, Change};
use crate::custodian::writer::editor::PathEditor;

/// The revocation that a path must have before anything else: one that its slot's tombstone tells
/// of, its expiry, or an operator's whose delay has run out.
pub fn revocation(path: &mut PathEditor<'_>) -> Option<Change> {
    let Some(cause) = path.enrolled.tombstone.take() else {
        return policy::erasure_due(&path.case());
    };
    policy::restore::count_behind_tombstone(&mut path.enrolled.path.state, path.enrolled.note);
    Some(policy::restore::recovered_revocation(&path.case(), cause))
}

/// Has the keyring catch up with a row that is ahead of it, as a crash between the two leaves it.
pub fn keyring_writes(path: &mut PathEditor<'_>) {
    if path.enrolled.new_note().is_some() {
        path.changes.notes_can_wait = false;
    }
    if path.enrolled.key.is_some() {
        path.erase_if_revoked();
    }
}

/// Does what a tick found due: an erasure that is listed as unfinished, or a reminder.
pub fn timers(path: &mut PathEditor<'_>) {
    path.erase_if_revoked();
    let served_ms = path.changes.head.clock.served_ms;
    let row = &mut path.enrolled.path;
    if let Some(reminder) = policy::take_reminder(&row.condition, &mut row.state, served_ms) {
        path.changes.notices.remind(&path.changes.head, path.enrolled, reminder);
    }
    // Writing the row sets its next timer.
    path.changes.write_path(path.enrolled.path.id);
}
