//! The writer's connection to SQLite, which runs on the thread that calls it.
//!
//! sqlx gives each connection a thread of its own, and wakes the caller for every row. That suits
//! readers, which must not block. The writer blocks on syncs anyway, and saves the switches.

use std::path::Path;

use anyhow::{Result, anyhow};
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, OpenFlags, ToSql, params_from_iter};

use super::tuning::{SQLITE_BUSY_TIMEOUT, SQLITE_PRAGMAS, STATEMENT_CACHE_SIZE};
use super::value::{Row, Value};

/// A connection through rusqlite. Each method blocks until SQLite is done.
pub(super) struct InlineSqlite(Connection);

impl InlineSqlite {
    /// Opens a ledger's file, which must exist.
    pub(super) fn open(path: &Path) -> Result<Self> {
        connect(path).map(Self).map_err(explain)
    }

    /// Runs a statement once for each list of arguments, and gives the number of rows changed.
    pub(super) fn execute(&self, sql: &str, argument_lists: &[Vec<Value>]) -> Result<u64> {
        let mut statement = self.0.prepare_cached(sql).map_err(explain)?;
        let mut changed = 0;
        for arguments in argument_lists {
            changed += statement.execute(params_from_iter(arguments)).map_err(explain)?;
        }
        Ok(changed as u64)
    }

    /// Runs a statement, and gives all its rows.
    pub(super) fn rows(&self, sql: &str, arguments: &[Value]) -> Result<Vec<Row>> {
        let mut statement = self.0.prepare_cached(sql).map_err(explain)?;
        let width = statement.column_count();
        let rows = statement.query_map(params_from_iter(arguments), |row| {
            let values = (0..width).map(|column| row.get_ref(column).map(decode));
            values.collect::<rusqlite::Result<_>>().map(Row::new)
        });
        rows.and_then(Iterator::collect).map_err(explain)
    }

    /// Runs statements that take no arguments, such as `BEGIN` or a pragma.
    pub(super) fn script(&self, sql: &str) -> Result<()> {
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

fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(SQLITE_BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(STATEMENT_CACHE_SIZE);
    for (name, value) in SQLITE_PRAGMAS {
        connection.pragma_update(None, name, value)?;
    }
    Ok(connection)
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
