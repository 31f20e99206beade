//! The three column types that the ledger uses. It has no NULL, so both databases read alike.

use std::string::FromUtf8Error;

use anyhow::{Context, Result};

use crate::custodian::policy::Position;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Number(i64),
    Bytes(Vec<u8>),
    Text(String),
}

impl Value {
    /// Text that is not UTF-8 is damage, and so is a NUL, which PostgreSQL would not take. Either
    /// must fail one row's MAC, and not a whole statement or a restore.
    pub fn stored_text(bytes: Vec<u8>) -> Self {
        let lossy = |error: FromUtf8Error| String::from_utf8_lossy(error.as_bytes()).into();
        let text = String::from_utf8(bytes).unwrap_or_else(lossy);
        Self::Text(if text.contains('\0') { text.replace('\0', "\u{fffd}") } else { text })
    }
}

macro_rules! values {
    ($($value:expr),* $(,)?) => { vec![$($crate::custodian::ledger::Value::from($value)),*] };
}
pub(crate) use values;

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

/// A row, read from left to right.
pub struct Row(pub std::vec::IntoIter<Value>);

const DAMAGED: &str = "the ledger is damaged: a column has the wrong type";

impl Row {
    pub fn number(&mut self) -> Result<u64> {
        // A negative number is damage too, which shows when the row is authenticated.
        if let Some(Value::Number(number)) = self.0.next() { Some(number as u64) } else { None }
            .context(DAMAGED)
    }

    pub fn bytes(&mut self) -> Result<Vec<u8>> {
        if let Some(Value::Bytes(bytes)) = self.0.next() { Some(bytes) } else { None }
            .context(DAMAGED)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.bytes()?.try_into().ok().context(DAMAGED)
    }

    pub fn text(&mut self) -> Result<String> {
        if let Some(Value::Text(text)) = self.0.next() { Some(text) } else { None }.context(DAMAGED)
    }
}
