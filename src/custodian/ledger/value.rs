//! Columns and rows, as the ledger's modules exchange them with either database.

use anyhow::{Context, Result, bail};

use crate::custodian::policy::Position;
use crate::protocol::PathId;

const WRONG_TYPE: &str = "the ledger is damaged: a column has the wrong type";

/// One column, or one argument of a statement. The ledger has no NULL, so both databases read
/// alike.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value {
    /// `INTEGER` in SQLite, `BIGINT` in PostgreSQL.
    Number(i64),
    /// `BLOB` in SQLite, `BYTEA` in PostgreSQL.
    Bytes(Vec<u8>),
    /// `TEXT` in both.
    Text(String),
}

/// A row of a result. Each method takes the next column from the left, even when it fails.
pub(super) struct Row(std::vec::IntoIter<Value>);

/// A list of [`Value`]s, from anything that converts to one.
macro_rules! values {
    ($($value:expr),* $(,)?) => {
        vec![$($crate::custodian::ledger::value::Value::from($value)),*]
    };
}
pub(super) use values;

impl Value {
    /// Text as it was read from storage, with U+FFFD for what is not UTF-8, and for a NUL, which
    /// PostgreSQL would not take. Either is damage that must fail one row's MAC, and not a whole
    /// statement or a restore.
    pub(super) fn stored_text(bytes: Vec<u8>) -> Self {
        let text = match String::from_utf8(bytes) {
            Ok(text) => text,
            Err(error) => String::from_utf8_lossy(error.as_bytes()).into(),
        };
        Self::Text(if text.contains('\0') { text.replace('\0', "\u{fffd}") } else { text })
    }
}

/// A number beyond the databases' range becomes their largest, so `u64::MAX` can stand for "never".
impl From<u64> for Value {
    fn from(number: u64) -> Self {
        Self::Number(number.try_into().unwrap_or(i64::MAX))
    }
}

impl From<Position> for Value {
    fn from(position: Position) -> Self {
        position.0.into()
    }
}

impl From<PathId> for Value {
    fn from(id: PathId) -> Self {
        id.0.into()
    }
}

/// "No path" is no bytes, which sorts before every id.
impl From<Option<PathId>> for Value {
    fn from(id: Option<PathId>) -> Self {
        id.map_or(Self::Bytes(Vec::new()), Self::from)
    }
}

impl From<Vec<u8>> for Value {
    fn from(bytes: Vec<u8>) -> Self {
        Self::Bytes(bytes)
    }
}

impl<const N: usize> From<[u8; N]> for Value {
    fn from(bytes: [u8; N]) -> Self {
        Self::Bytes(bytes.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl Row {
    /// A row of which no column has been taken yet.
    pub(super) fn new(values: Vec<Value>) -> Self {
        Self(values.into_iter())
    }

    /// Takes a number. A negative one is damage too, but shows only when the row is authenticated.
    pub(super) fn number(&mut self) -> Result<u64> {
        let Some(Value::Number(number)) = self.0.next() else { bail!(WRONG_TYPE) };
        Ok(number as u64)
    }

    /// Takes bytes of any length.
    pub(super) fn bytes(&mut self) -> Result<Vec<u8>> {
        let Some(Value::Bytes(bytes)) = self.0.next() else { bail!(WRONG_TYPE) };
        Ok(bytes)
    }

    /// Takes exactly `N` bytes, such as an id or a hash.
    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.bytes()?.try_into().ok().context(WRONG_TYPE)
    }

    /// Takes text.
    pub(super) fn text(&mut self) -> Result<String> {
        let Some(Value::Text(text)) = self.0.next() else { bail!(WRONG_TYPE) };
        Ok(text)
    }

    /// Takes `count` columns, whatever their types.
    pub(super) fn values(&mut self, count: usize) -> Vec<Value> {
        self.0.by_ref().take(count).collect()
    }
}
