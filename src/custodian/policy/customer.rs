//! Whose a path is, as the firm knows it: by the token that enrolled it.
//!
//! This is the firm's own business. It is never in a log entry, and so in no receipt or export.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::protocol::Hex;

/// Stands for the rest of a name that is too long for the keyring.
const ELLIPSIS: &str = "…";

/// The enrolment token that a path was enrolled with.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub struct Customer {
    /// The token's name. If a restore has lost the token, a long name is cut, and ends in `…`.
    pub name: String,
    /// The token's id.
    pub token_id: Hex<8>,
}

/// As much of a [`Customer`] as fits in the keyring's note of a path. With it, a restore can say
/// whom to tell of a path that the ledger has never heard of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NotedCustomer {
    /// The token's id.
    pub token_id: Hex<8>,
    /// Its name in UTF-8, cut to fit, and then zeros.
    pub name: [u8; Self::NAME_BYTES],
}

impl Customer {
    /// The form that the keyring keeps.
    pub fn noted(&self) -> NotedCustomer {
        let mut text = self.name.clone();
        if text.len() > NotedCustomer::NAME_BYTES {
            text.truncate(text.floor_char_boundary(NotedCustomer::NAME_BYTES - ELLIPSIS.len()));
            text.push_str(ELLIPSIS);
        }
        let mut name = [0; NotedCustomer::NAME_BYTES];
        name[..text.len()].copy_from_slice(text.as_bytes());
        NotedCustomer { token_id: self.token_id, name }
    }
}

impl NotedCustomer {
    /// The room that a note has for a name.
    pub const NAME_BYTES: usize = 22;

    /// The customer again, under the name as far as it was kept.
    pub fn customer(&self) -> Customer {
        let name = String::from_utf8_lossy(&self.name);
        Customer { name: name.trim_end_matches('\0').into(), token_id: self.token_id }
    }
}

impl fmt::Display for Customer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (token {})", self.name, self.token_id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_keyring_keeps_a_short_name_whole_and_shows_that_it_cut_a_long_one() {
        let table = [
            ("account 1042", "account 1042"),
            ("exactly twenty-two b's", "exactly twenty-two b's"),
            ("one byte over the limit", "one byte over the l…"),
            ("ééééééééééééé", "ééééééééé…"),
        ];
        for (name, kept) in table {
            let customer = Customer { name: name.into(), token_id: Hex([7; 8]) };
            let again = customer.noted().customer();
            assert_eq!(again, Customer { name: kept.into(), ..customer });
            assert_eq!(again.noted().customer(), again);
        }
    }
}
