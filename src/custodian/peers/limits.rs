//! How much one peer can make us keep. The list of all peers goes to clients in one reply, so no
//! peer may make that too long or too deep for them to read.

use serde_json::json;

use crate::protocol::card::SignedCard;
use crate::protocol::json::{self, Json};

/// The longest card that is kept, as one line of JSON. An ordinary one has about 700 bytes.
pub const MAX_CARD_BYTES: usize = 8 * 1024;
/// The longest signed checkpoint that is kept. An ordinary one has about 300 bytes.
pub const MAX_NOTE_BYTES: usize = 2 * 1024;
/// The longest reply that is parsed. It has room for a full list of the longest cards and
/// checkpoints, and JSON takes many times its length in memory.
pub const MAX_REPLY_BYTES: usize = 1024 * 1024;

/// `card` without the fields that its signature does not cover, which anyone could have added.
/// `None` if it is over the limits.
pub fn fit_to_keep(card: &SignedCard) -> Option<SignedCard> {
    let document = json!(card);
    let bare = json!({"card": document["card"], "signature": document["signature"]});
    let in_list = json::line(&json!({"peers": [{"card": bare}]}));
    let fits = json::line(&bare).len() <= MAX_CARD_BYTES && json::parse(in_list.as_bytes()).is_ok();
    SignedCard::from_json(bare).ok().filter(|_| fits)
}
