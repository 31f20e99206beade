//! Mail about an owner's address. Nobody has shown that the address is theirs, so a customer must
//! not be able to make the custodian write to any number of strangers.

use serde::{Deserialize, Serialize};

use crate::protocol::condition::DAY;

/// For one path, in any 24 hours.
const MAX_MAILS: usize = 10;

/// What a path has mailed about its address.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AddressMail {
    /// When each mail of the last day was written.
    sent: Vec<u64>,
    /// Set if the current address came too late to be told. No notice to it has the customer's text.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_untold: bool,
}

impl AddressMail {
    /// Counts one more mail, if the day has room for it.
    pub fn allow(&mut self, now: u64) -> bool {
        self.sent.retain(|time| now.abs_diff(*time) < DAY);
        let has_room = self.sent.len() < MAX_MAILS;
        if has_room {
            self.sent.push(now);
        }
        has_room
    }
}
