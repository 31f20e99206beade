//! Mail about an owner's address. Nobody has shown that the address is theirs, so a customer must
//! not be able to make the custodian write to any number of strangers.

use serde::{Deserialize, Serialize};

use crate::protocol::condition::DAY;

/// The most mails about its address that one path sends in any 24 hours.
const MAX_MAILS_A_DAY: usize = 10;

/// What a path has mailed about its address.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AddressMail {
    /// When each mail of the last day was written.
    sent: Vec<u64>,
    /// Set if the day had no room to tell the present address that it was set. Until it is told,
    /// no notice to it has the customer's own text.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_untold: bool,
    /// Set once a mail to the present address was given up on. Later ones are still tried.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_undeliverable: bool,
}

/// Who is to be told that the owner has set an address.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct AddressNotices {
    /// The old address is told that it was replaced.
    pub to_old: bool,
    /// The new address is told that it was set.
    pub to_new: bool,
}

impl AddressMail {
    /// Decides who is told that the address went from `old` to `new`, and counts those mails.
    /// The old address comes first, because its mail is the one that warns of a stolen key.
    pub fn announce(&mut self, old: Option<&str>, new: Option<&str>, now: u64) -> AddressNotices {
        let is_change = old != new;
        let mut notices = AddressNotices::default();
        if is_change && old.is_some() {
            notices.to_old = self.count_if_room(now);
        }
        if new.is_some() && (is_change || self.is_untold || self.is_undeliverable) {
            notices.to_new = self.count_if_room(now);
            self.is_untold = !notices.to_new;
        }
        // The same address gets another chance only with a mail that puts it to the test.
        if is_change || notices.to_new {
            self.is_undeliverable = false;
        }
        notices
    }

    fn count_if_room(&mut self, now: u64) -> bool {
        self.sent.retain(|time| now.abs_diff(*time) < DAY);
        let has_room = self.sent.len() < MAX_MAILS_A_DAY;
        if has_room {
            self.sent.push(now);
        }
        has_room
    }
}
