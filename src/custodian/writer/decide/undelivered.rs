//! An e-mail that was given up on. The owner cannot be told by e-mail, so their wallet's next check
//! tells them, and a webhook tells the firm.

use crate::custodian::keyring::cell::Note;
use crate::custodian::notify::{Delivery, Email};
use crate::custodian::writer::changes::Changes;
use crate::custodian::writer::lookup::PathLookup;
use crate::custodian::writer::read::Loaded;

/// Marks whether mail reaches the path's address, unless the owner has changed that since.
pub fn record(loaded: &mut Loaded, changes: &mut Changes, email: &Email, delivery: Delivery) {
    let is_given_up = delivery == Delivery::GivenUp;
    let customer = match loaded.paths.get_mut(&email.path_id) {
        Some(PathLookup::Enrolled(enrolled)) => {
            let is_marked = enrolled.path.state.address_mail.is_undeliverable;
            if is_marked != is_given_up && enrolled.owners_address().as_ref() == Some(&email.to) {
                enrolled.path.state.address_mail.is_undeliverable = is_given_up;
                changes.write_path(email.path_id);
            }
            enrolled.path.state.customer.clone()
        }
        // Neither of these has a state to mark. The wallet has a louder alarm for both.
        Some(PathLookup::Lost { remains, .. }) => match remains.note {
            Some(Note::Enrolled(note)) => note.customer.map(|noted| noted.customer()),
            _ => None,
        },
        Some(PathLookup::Damaged(_)) | None => None,
    };
    if is_given_up {
        changes.notices.tell_firm_of_undelivered(&changes.head, email, customer.as_ref());
    }
}
