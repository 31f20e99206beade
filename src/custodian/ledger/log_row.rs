//! Rows of the log with their redundant columns, as checking and repairing need them.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::Result;
use serde::Deserialize;

use super::db::Db;
use super::value::{Row, Value, values};
use crate::custodian::policy::Position;
use crate::protocol::{Hash, Hex, PathId};

/// Rows read at a time. It is even, so that no pair of sibling leaves is split.
pub(super) const ROWS_PER_PAGE: u64 = 1024;

/// A row of the log, not yet checked. A column of the wrong type reads as empty, and so is damage
/// like any other.
#[derive(Default)]
pub(super) struct StoredEntry {
    /// The columns that should repeat the text's [`Heading`].
    pub heading: Vec<Value>,
    /// The entry itself.
    pub text: String,
    /// The roots of the subtrees that end with it, from its leaf up, end to end.
    pub hashes: Vec<u8>,
    /// The size of the checkpoint that its first receipt had.
    pub tree_size: u64,
    /// The MAC of that checkpoint.
    pub tree_mac: Vec<u8>,
    /// Whether `text` is not the row's own, but a replacement that is being tried.
    pub is_replaced: bool,
}

/// The fields of an entry that its row repeats, so that queries can find it.
#[derive(Default, Deserialize)]
pub(super) struct Heading {
    time: u64,
    event: String,
    /// The path that the entry is about, if any.
    pub path_id: Option<PathId>,
}

impl StoredEntry {
    /// The rows that the log has at `positions`.
    pub(super) async fn read_range(
        db: &mut Db,
        positions: Range<Position>,
    ) -> Result<BTreeMap<Position, Self>> {
        let sql = "SELECT pos, time, event, path, entry, hashes, tree_size, tree_mac FROM log \
            WHERE pos >= ? AND pos < ?";
        let mut entries = BTreeMap::new();
        for mut row in db.fetch(sql, values![positions.start, positions.end]).await? {
            let position = Position(row.number()?);
            entries.insert(position, Self::read(row));
        }
        Ok(entries)
    }

    /// The stored root of the subtree that ends here and has this level. Level 0 is the leaf.
    pub(super) fn hash(&self, level: usize) -> Option<Hash> {
        let (levels, _) = self.hashes.as_chunks();
        levels.get(level).copied().map(Hex)
    }

    fn read(mut row: Row) -> Self {
        Self {
            heading: row.values(3),
            text: row.text().unwrap_or_default(),
            hashes: row.bytes().unwrap_or_default(),
            tree_size: row.number().unwrap_or_default(),
            tree_mac: row.bytes().unwrap_or_default(),
            is_replaced: false,
        }
    }
}

impl Heading {
    /// The heading of an entry's text, or a blank one if that does not parse.
    pub(super) fn of(text: &str) -> Self {
        serde_json::from_str(text).unwrap_or_default()
    }

    /// The row's `time`, `event` and `path`.
    pub(super) fn into_columns(self) -> Vec<Value> {
        values![self.time, self.event, self.path_id]
    }
}
