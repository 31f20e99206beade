//! Whole tables, a page at a time: what a backup, a restore and a move to PostgreSQL carry.
//!
//! Rows travel unparsed and unauthenticated, so a damaged one arrives as it was, and can still be
//! mended later.

use anyhow::Result;

use super::db::Db;
use super::forwarding_notes::StoredNote;
use super::head::StoredHead;
use super::path_row::StoredPath;
use super::value::{Row, Value, values};
use crate::custodian::policy::Position;
use crate::protocol::merkle::leaf_hash;

const ROWS_PER_PAGE: usize = 512;
/// A note may have 100,000 bytes, and a page must fit an archive's frame.
const NOTES_PER_PAGE: usize = 32;
/// The number under which archives of versions 1 and 2 have the paths, without their last column.
const PATHS_WITHOUT_CUSTOMERS: u8 = 1;

/// A table that is carried. That is each but the inbox, and sqlx's list of migrations.
///
/// Archives name a table by its number, so the numbers never change.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Table {
    /// The one row of the custodian's own state.
    Head = 0,
    /// Conditions, sealed shares and states.
    Paths = 9,
    /// Spent transcripts.
    Nonces = 2,
    /// Entries, with the hashes of their tree.
    Log = 3,
    /// A signed checkpoint of each generation.
    Checkpoints = 4,
    /// Erasures that may be unfinished.
    Erasures = 5,
    /// The hashes of tokens, with what each allows.
    Tokens = 6,
    /// Notices that wait to be sent.
    Outbox = 7,
    /// The backups that were made.
    Backups = 8,
    /// The notes that lead to newer kits.
    ForwardingNotes = 10,
}

/// A walk through one table in the order of its primary key.
pub struct TablePages {
    table: Table,
    /// The key of the last row that was read.
    after: Option<Value>,
}

/// Rows of one table with every column as it was stored, whether sound or damaged.
#[derive(Debug, PartialEq)]
pub struct RawRows {
    table: Table,
    /// Each is as wide as the table.
    rows: Vec<Vec<Value>>,
}

/// An entry's text, and its place in the log.
pub struct EntryText {
    /// The generation and the index that its row has.
    pub position: Position,
    /// The bytes that the log's tree hashes.
    pub text: String,
}

impl Table {
    /// Every table, in the order in which an archive has them.
    pub const ALL: [Self; 10] = [
        Self::Head,
        Self::Paths,
        Self::Nonces,
        Self::Log,
        Self::Checkpoints,
        Self::Erasures,
        Self::Tokens,
        Self::Outbox,
        Self::Backups,
        Self::ForwardingNotes,
    ];

    /// Begins a walk through its rows.
    pub fn pages(self) -> TablePages {
        TablePages { table: self, after: None }
    }

    /// Deletes all its rows, to make room for another ledger's.
    pub async fn clear(self, db: &mut Db) -> Result<()> {
        db.execute(&format!("DELETE FROM {}", self.name()), values![]).await.map(drop)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Head => "head",
            Self::Paths => "paths",
            Self::Nonces => "nonces",
            Self::Log => "log",
            Self::Checkpoints => "checkpoints",
            Self::Erasures => "erasures",
            Self::Tokens => "tokens",
            Self::Outbox => "outbox",
            Self::Backups => "backups",
            Self::ForwardingNotes => "forwarding_notes",
        }
    }

    /// In the order in which an archive has them. The first is the primary key.
    fn columns(self) -> &'static str {
        match self {
            Self::Head => "id, record, tag",
            Self::Paths => {
                "id, slot, condition, sealed, state, mac, standing, ready_ms, lapses_ms, due_ms, \
                 expires, customer"
            }
            Self::Nonces => "id, spent_until",
            Self::Log => "pos, time, event, path, prev, entry, hashes, tree_size, tree_mac",
            Self::Checkpoints => "generation, note",
            Self::Erasures => "path",
            Self::Tokens => "hash, record, tag",
            Self::Outbox => "id, channel, payload, created, attempts, next_try",
            Self::Backups => "id, made, slots, destroyed",
            Self::ForwardingNotes => "path, pos, dated, mac, note",
        }
    }

    fn width(self) -> usize {
        self.columns().split(',').count()
    }
}

impl TablePages {
    /// The next rows, or `None` once there are no more.
    pub async fn next(&mut self, db: &mut Db) -> Result<Option<RawRows>> {
        let name = self.table.name();
        let columns = self.table.columns();
        let key = columns.split(',').next().unwrap_or_default();
        let filter = if self.after.is_some() { format!("WHERE {key} > ?") } else { String::new() };
        let limit = match self.table {
            Table::ForwardingNotes => NOTES_PER_PAGE,
            _ => ROWS_PER_PAGE,
        };
        let sql = format!("SELECT {columns} FROM {name} {filter} ORDER BY {key} LIMIT {limit}");
        let fetched = db.fetch(&sql, Vec::from_iter(self.after.clone())).await?;

        let width = self.table.width();
        let rows: Vec<_> = fetched.into_iter().map(|mut row| row.values(width)).collect();
        let Some(last) = rows.last() else { return Ok(None) };
        self.after = Some(last[0].clone());
        Ok(Some(RawRows { table: self.table, rows }))
    }
}

impl RawRows {
    /// The table that they came from, and belong in.
    pub fn table(&self) -> Table {
        self.table
    }

    /// How many rows these are.
    pub fn count(&self) -> u64 {
        self.rows.len() as u64
    }

    /// Adds them to their table, which must have no row with any of their keys.
    pub async fn insert(self, db: &mut Db) -> Result<()> {
        let into = format!("{} ({})", self.table.name(), self.table.columns());
        db.insert(&into, self.rows, "").await
    }

    /// The head, if these are the head table's one row and its columns have the right types.
    pub fn into_head(self) -> Option<StoredHead> {
        let [row] = &self.rows[..] else { return None };
        match (self.table, &row[..]) {
            (Table::Head, [_, Value::Text(record), Value::Bytes(tag)]) => {
                Some(StoredHead { record: record.clone(), tag: tag.clone() })
            }
            _ => None,
        }
    }

    /// The paths among them whose ids are well formed. Another table has none.
    pub fn into_paths(self) -> Vec<StoredPath> {
        let rows = self.into_rows_of(Table::Paths).into_iter();
        rows.filter_map(|row| StoredPath::read(Row::new(row)).ok()).collect()
    }

    /// The forwarding notes among them whose paths' ids are well formed. Another table has none.
    pub fn into_notes(self) -> Vec<StoredNote> {
        let rows = self.into_rows_of(Table::ForwardingNotes).into_iter();
        rows.filter_map(|row| StoredNote::read(Row::new(row)).ok()).collect()
    }

    /// The log entries among them whose text has the hash that is stored beside it. That rules out
    /// damage, and not forgery. Another table has none.
    pub fn into_undamaged_entries(self) -> Vec<EntryText> {
        let rows = self.into_rows_of(Table::Log).into_iter();
        rows.filter_map(|row| undamaged_entry(Row::new(row))).collect()
    }

    /// The form in which an archive has them: the table's number, then each value of each row.
    ///
    /// A value is `N` and 8 bytes, or else `B` for bytes or `T` for text, a length in 4 bytes, and
    /// its content. Numbers are big-endian.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut encoded = vec![self.table as u8];
        for value in self.rows.iter().flatten() {
            let (kind, content) = match value {
                Value::Number(number) => (b'N', &number.to_be_bytes()[..]),
                Value::Bytes(bytes) => (b'B', &bytes[..]),
                Value::Text(text) => (b'T', text.as_bytes()),
            };
            encoded.push(kind);
            if kind != b'N' {
                encoded.extend(u32::try_from(content.len())?.to_be_bytes());
            }
            encoded.extend(content);
        }
        Ok(encoded)
    }

    /// Reads what [`Self::to_bytes`] wrote. `None` unless it is whole rows of a known table.
    pub fn from_bytes(encoded: &[u8]) -> Option<Self> {
        let (number, mut rest) = encoded.split_first()?;
        let (table, missing_columns) = match *number {
            PATHS_WITHOUT_CUSTOMERS => (Table::Paths, vec![Value::from("")]),
            _ => (Table::ALL.into_iter().find(|table| *table as u8 == *number)?, Vec::new()),
        };
        let width = table.width() - missing_columns.len();
        let mut rows = Vec::new();
        while !rest.is_empty() {
            let mut row: Vec<_> =
                (0..width).map(|_| take_value(&mut rest)).collect::<Option<_>>()?;
            row.extend_from_slice(&missing_columns);
            rows.push(row);
        }
        Some(Self { table, rows })
    }

    fn into_rows_of(self, table: Table) -> Vec<Vec<Value>> {
        if self.table == table { self.rows } else { Vec::new() }
    }
}

fn undamaged_entry(mut row: Row) -> Option<EntryText> {
    let position = Position(row.number().ok()?);
    let _time_event_path_prev = row.values(4);
    let text = row.text().ok()?;
    let hashes = row.bytes().ok()?;
    hashes.starts_with(&leaf_hash(text.as_bytes()).0).then_some(EntryText { position, text })
}

/// Takes one value off the front of `encoded`.
fn take_value(encoded: &mut &[u8]) -> Option<Value> {
    match encoded.split_off_first()? {
        b'N' => Some(Value::Number(i64::from_be_bytes(take_array(encoded)?))),
        b'B' => take_with_length(encoded).map(Value::Bytes),
        b'T' => take_with_length(encoded).map(Value::stored_text),
        _ => None,
    }
}

fn take_with_length(encoded: &mut &[u8]) -> Option<Vec<u8>> {
    let length = u32::from_be_bytes(take_array(encoded)?);
    encoded.split_off(..length as usize).map(Vec::from)
}

fn take_array<const N: usize>(encoded: &mut &[u8]) -> Option<[u8; N]> {
    encoded.split_off(..N)?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One row of the head, whose id is damaged into a negative number.
    const HEAD: &[u8] = b"\x00N\xff\xff\xff\xff\xff\xff\xff\xfeT\0\0\0\x02{}B\0\0\0\x01\x07";

    #[test]
    fn rows_keep_the_bytes_that_released_archives_have() {
        let row = vec![Value::Number(-2), "{}".into(), [7].into()];
        let rows = RawRows { table: Table::Head, rows: vec![row] };
        assert_eq!(rows.to_bytes().unwrap(), HEAD);
        assert_eq!(RawRows::from_bytes(HEAD), Some(rows));
    }

    #[test]
    fn part_of_a_row_is_refused() {
        for length in 2..HEAD.len() {
            assert_eq!(RawRows::from_bytes(&HEAD[..length]), None, "{length} bytes");
        }
    }

    #[test]
    fn an_unknown_table_is_refused() {
        assert_eq!(RawRows::from_bytes(&[11]), None);
    }
}
