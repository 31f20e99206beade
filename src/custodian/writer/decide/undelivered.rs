//! An e-mail that was given up on. The owner cannot be told by e-mail, so their wallet's next check
//! tells them, and a webhook tells the firm.

use crate::custodian::notify::Email;
use crate::custodian::writer::changes::Changes;
use crate::custodian::writer::editor::PathEditor;
use crate::custodian::writer::read::Loaded;

/// Marks the path's address as one that mail does not reach, unless the owner has changed it since.
pub fn record(loaded: &mut Loaded, changes: &mut Changes, email: &Email) {
    // A path that is lost or damaged has no state to mark, and no reply to say it in.
    let Ok(path) = PathEditor::open(email.path_id, loaded, changes) else { return };
    if path.enrolled.owners_address().as_ref() == Some(&email.to) {
        path.enrolled.path.state.address_mail.is_undeliverable = true;
    }
    path.changes.notices.tell_firm_of_undelivered(&path.changes.head, path.enrolled, email.topic);
    path.changes.write_path(email.path_id);
}
