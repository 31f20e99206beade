//! What the alarms of one path are worked out from.

use std::path::Path;

use crate::protocol::Condition;
use crate::protocol::condition::DAY;
use crate::wallet::expected::Expected;
use crate::wallet::record::PathRecord;
use crate::wallet::watched_path::WatchedPath;

/// The most warning that the owner gets of an expiry, or of their silence running out, in seconds.
pub const LONGEST_WARNING: u64 = 30 * DAY;

/// One path as a check has found it.
pub struct Checkup<'a> {
    /// The path, and what it is to the wallet.
    pub watched: &'a WatchedPath,
    /// Its record, with what the holders have just replied taken in.
    pub record: &'a PathRecord,
    /// The wallet folder, as commands should name it.
    pub wallet: &'a Path,
    /// The file of the owner key that this path obeys, as commands should name it.
    pub key_file: &'a Path,
    /// Whether a replacement is enrolled under its name, and has yet to take over.
    pub is_being_replaced: bool,
    /// This computer's clock, in Unix seconds.
    pub now: u64,
}

impl Checkup<'_> {
    /// Whether the owner has said, of the whole path, that they expected this.
    pub fn is_acknowledged(&self, expected: Expected) -> bool {
        self.record.acknowledged.contains(&expected)
    }

    /// Whether an unfinished replacement has begun to revoke the path. That has an alarm of its
    /// own, so the erasures which it causes need none.
    pub fn is_giving_way(&self) -> bool {
        self.is_being_replaced && self.record.replaced.is_some()
    }
}

/// Whether each opening takes something that the owner would want to hear of.
pub fn is_guarded(condition: &Condition) -> bool {
    condition.wait > 0 || condition.silence.is_some() || condition.threshold > 0
}
