//! The writer's connection to SQLite, which runs on the thread that calls it.
//!
//! sqlx gives each connection a thread of its own, and wakes the caller for every row. That suits
//! readers, which must not block. The writer blocks on syncs anyway, and saves the switches.

use std::path::Path;

use anyhow::{Result, anyhow};
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, OpenFlags, ToSql, params_from_iter};

use super::{BUSY_TIMEOUT, PRAGMAS, Row, STATEMENTS_KEPT, Value};

pub struct Inline(Connection);

impl Inline {
    /// The file must exist.
    pub fn open(path: &Path) -> Result<Self> {
        let open = || {
            let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
            let connection = Connection::open_with_flags(path, flags)?;
            connection.busy_timeout(BUSY_TIMEOUT)?;
            connection.set_prepared_statement_cache_capacity(STATEMENTS_KEPT);
            for (name, value) in PRAGMAS {
                connection.pragma_update(None, name, value)?;
            }
            Ok(Self(connection))
        };
        open().map_err(explain)
    }

    /// Runs one statement for each list of arguments, and gives the number of rows changed.
    pub fn execute(&self, sql: &str, lists: &[Vec<Value>]) -> Result<u64> {
        let mut statement = self.0.prepare_cached(sql).map_err(explain)?;
        let changed = lists.iter().map(|list| statement.execute(params_from_iter(list)));
        Ok(changed.sum::<rusqlite::Result<usize>>().map_err(explain)? as u64)
    }

    pub fn rows(&self, sql: &str, arguments: &[Value]) -> Result<Vec<Row>> {
        let mut statement = self.0.prepare_cached(sql).map_err(explain)?;
        let columns = statement.column_count();
        let rows = statement.query_map(params_from_iter(arguments), |row| {
            let values = (0..columns).map(|n| row.get_ref(n).map(decode));
            Ok(Row(values.collect::<rusqlite::Result<Vec<_>>>()?.into_iter()))
        });
        rows.and_then(Iterator::collect).map_err(explain)
    }

    pub fn script(&self, sql: &str) -> Result<()> {
        self.0.execute_batch(sql).map_err(explain)
    }
}

impl ToSql for Value {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        match self {
            Self::Number(number) => number.to_sql(),
            Self::Bytes(bytes) => bytes.to_sql(),
            Self::Text(text) => text.to_sql(),
        }
    }
}

fn decode(value: ValueRef<'_>) -> Value {
    match value {
        ValueRef::Integer(number) => Value::Number(number),
        ValueRef::Blob(bytes) => Value::Bytes(bytes.into()),
        ValueRef::Text(bytes) => Value::stored_text(bytes.into()),
        // Only damage puts these in the ledger.
        ValueRef::Null | ValueRef::Real(_) => Value::Text(String::new()),
    }
}

/// SQLite's own words, with no cause beneath them.
fn explain(error: rusqlite::Error) -> anyhow::Error {
    anyhow!("{error}")
}
