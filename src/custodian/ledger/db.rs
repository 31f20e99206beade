//! One connection to either database.
//!
//! Callers outside the ledger begin and end transactions with it. The ledger's own modules also run
//! statements. Those are written once for both databases, with `?` for each argument, and no value
//! is ever part of their text.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use sqlx::pool::PoolConnection;
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, ColumnIndex, Database, Decode, Encode, Postgres, Sqlite, Type};
use sqlx::{Column, Row as _, TypeInfo, ValueRef};

use super::inline::InlineSqlite;
use super::schema_version;
use super::server::{SHARED_SESSION, STATE, ServerState, WAIT_FOR_DISK};
use super::value::{Row, Value, values};
use crate::system::fault;

/// Each number of rows makes another statement to prepare and keep, so there is a limit to them.
const MAX_ROWS_PER_INSERT: usize = 64;
/// The same for the keys after an `IN`. It is a power of two.
const MAX_KEYS_PER_STATEMENT: usize = 256;

// PostgreSQL's advisory locks have two numbers. The first says which of our two locks it is. The
// second names the `head` table, so that custodians in different schemas share no lock.
const BEGIN_AND_LOCK: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; \
    SELECT pg_advisory_lock(1668572260, 'head'::regclass::oid::int)";
const UNLOCK: &str = "SELECT pg_advisory_unlock(1668572260, 'head'::regclass::oid::int)::int::int8";
const SHARE_DAEMON_LOCK: &str =
    "SELECT pg_advisory_lock_shared(1668572261, 'head'::regclass::oid::int)";
const TRY_DAEMON_LOCK: &str =
    "SELECT pg_try_advisory_xact_lock(1668572261, 'head'::regclass::oid::int)::int::int8";

/// A connection to a ledger, which every query of the ledger takes.
pub struct Db {
    driver: Driver,
    /// The process of PostgreSQL's that has answered so far, once that is known.
    backend: Option<u64>,
}

/// The library through which a connection runs its statements.
pub(super) enum Driver {
    /// SQLite through sqlx, on a thread of the connection's own.
    Sqlite(PoolConnection<Sqlite>),
    /// SQLite through rusqlite, which blocks the caller's thread.
    Inline(InlineSqlite),
    /// PostgreSQL through sqlx.
    Postgres(PoolConnection<Postgres>),
}

impl Db {
    /// Takes the one lock under which the ledger and the keyring change, and begins a transaction.
    ///
    /// On PostgreSQL the lock outlasts the commit, until [`Self::unlock`], so that daemons write to
    /// the keyring in the order of their commits. SQLite has one daemon.
    ///
    /// It fails if a later release has migrated the ledger, or a commit would not be durable.
    pub async fn begin(&mut self) -> Result<()> {
        if !self.is_postgres() {
            self.script("BEGIN IMMEDIATE", "").await?;
            return self.check_schema().await;
        }
        let numbers = self.numbers(&[BEGIN_AND_LOCK, schema_version::QUERY, STATE]).await?;
        let (version, state) = numbers.split_first().context("the database gave no row")?;
        schema_version::check(*version)?;
        self.accept_server(state)
    }

    /// Begins a transaction that sees one moment of the ledger, and holds nobody up.
    pub async fn begin_snapshot(&mut self) -> Result<()> {
        self.script("BEGIN", "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
        self.check_schema().await
    }

    /// Makes the transaction durable. After an error, it may have been committed or not.
    pub async fn commit(&mut self) -> Result<()> {
        let fault = fault::enter("ledger commit")?;
        if self.is_postgres() {
            // A session takes up a reload only between two round trips, so these are the settings
            // that the commit had.
            let state = self.numbers(&[WAIT_FOR_DISK, STATE, "COMMIT"]).await?;
            self.accept_server(&state)?;
        } else {
            self.script("COMMIT", "").await?;
        }
        Ok(fault.leave()?)
    }

    /// Ends a transaction or a snapshot, and keeps nothing that it wrote.
    pub async fn rollback(&mut self) -> Result<()> {
        self.script("ROLLBACK", "ROLLBACK").await
    }

    /// Lets go of the lock that [`Self::begin`] took, once the keyring has been written too.
    pub async fn unlock(&mut self) -> Result<()> {
        if self.is_postgres() {
            let was_held = self.numbers(&[UNLOCK]).await? == [1];
            ensure!(was_held, SHARED_SESSION);
        }
        Ok(())
    }

    /// Whether a daemon uses this PostgreSQL database. One that has just stopped is given two
    /// seconds to disappear. On SQLite it is always false: there a lock file tells.
    pub async fn is_served(&mut self) -> Result<bool> {
        if !self.is_postgres() {
            return Ok(false);
        }
        for _ in 0..20 {
            if self.number(TRY_DAEMON_LOCK, Vec::new()).await? == 1 {
                return Ok(false);
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        Ok(true)
    }

    /// Whether SQLite finds its own pages and indexes sound. PostgreSQL looks after its own, so
    /// there it is always true.
    pub async fn is_intact(&mut self) -> Result<bool> {
        if self.is_postgres() {
            return Ok(true);
        }
        let mut verdict = self.fetch("PRAGMA integrity_check(1)", Vec::new()).await?;
        Ok(verdict.first_mut().is_some_and(|row| row.text().is_ok_and(|text| text == "ok")))
    }

    /// Wraps a connection that is in no transaction.
    pub(super) fn new(driver: Driver) -> Self {
        Self { driver, backend: None }
    }

    /// Fails if a later release has migrated the ledger. On PostgreSQL it also makes the statements
    /// that follow durable, which saves a round trip for that.
    pub(super) async fn check_schema(&mut self) -> Result<()> {
        let version = if self.is_postgres() {
            let mut numbers = self.numbers(&[WAIT_FOR_DISK, schema_version::QUERY]).await?;
            numbers.pop().context("the database gave no row")?
        } else {
            self.number(schema_version::QUERY, values![]).await?
        };
        Ok(schema_version::check(version)?)
    }

    /// Fails if a commit would not be durable, or this is not the session that it was.
    pub(super) async fn check_server(&mut self) -> Result<()> {
        if !self.is_postgres() {
            return Ok(());
        }
        let state = self.numbers(&[STATE]).await?;
        self.accept_server(&state)
    }

    /// The process of PostgreSQL's that answered the checks of this connection.
    pub(super) fn backend(&self) -> Option<u64> {
        self.backend
    }

    /// Whether the database has a table of this name.
    pub(super) async fn has_table(&mut self, name: &str) -> Result<bool> {
        let count = if self.is_postgres() {
            "SELECT count(to_regclass(?))"
        } else {
            "SELECT count(*) FROM sqlite_schema WHERE name = ?"
        };
        Ok(self.number(count, values![name]).await? > 0)
    }

    /// Keeps this connection from going back to its pool, with whatever it has begun or locked.
    pub(super) fn close_on_drop(&mut self) {
        match &mut self.driver {
            Driver::Sqlite(connection) => connection.close_on_drop(),
            Driver::Inline(_) => {}
            Driver::Postgres(connection) => connection.close_on_drop(),
        }
    }

    /// Makes [`Self::is_served`] true for others, for as long as this connection lasts.
    pub(super) async fn announce_daemon(&mut self) -> Result<()> {
        self.script("", SHARE_DAEMON_LOCK).await
    }

    /// For the few statements that differ between the two databases.
    pub(super) fn is_postgres(&self) -> bool {
        matches!(self.driver, Driver::Postgres(_))
    }

    /// Runs a statement that writes, and gives the number of rows that it changed.
    pub(super) async fn execute(&mut self, sql: &str, arguments: Vec<Value>) -> Result<u64> {
        let fault = fault::enter("ledger write")?;
        let changed = match &mut self.driver {
            Driver::Sqlite(connection) => {
                let done = bind(AssertSqlSafe(sql), arguments).execute(&mut **connection).await;
                done.map(|done| done.rows_affected()).map_err(explain)
            }
            Driver::Inline(connection) => connection.execute(sql, &[arguments]),
            Driver::Postgres(connection) => {
                let done = bind(numbered(sql), arguments).execute(&mut **connection).await;
                done.map(|done| done.rows_affected()).map_err(explain)
            }
        };
        fault.leave()?;
        changed
    }

    /// Runs a statement, and gives all its rows. To the tests that inject faults, any statement
    /// but a `SELECT` is a write.
    pub(super) async fn fetch(&mut self, sql: &str, arguments: Vec<Value>) -> Result<Vec<Row>> {
        if sql.starts_with("SELECT") {
            return self.rows(sql, arguments).await;
        }
        let fault = fault::enter("ledger write")?;
        let rows = self.rows(sql, arguments).await;
        fault.leave()?;
        rows
    }

    /// Runs a query whose result is one number, such as a count.
    pub(super) async fn number(&mut self, sql: &str, arguments: Vec<Value>) -> Result<u64> {
        let mut rows = self.fetch(sql, arguments).await?;
        rows.first_mut().context("the database gave no row")?.number()
    }

    /// Runs `sql`, which ends in `IN`, over any number of `keys`. With none, it runs nothing.
    pub(super) async fn fetch_in(&mut self, sql: &str, keys: Vec<Value>) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for chunk in keys.chunks(MAX_KEYS_PER_STATEMENT) {
            // Padded with repeats, so that there are few statements to prepare.
            let length = chunk.len().next_power_of_two();
            let padded = chunk.iter().cycle().take(length).cloned().collect();
            rows.extend(self.fetch(&format!("{sql} {}", placeholders(length)), padded).await?);
        }
        Ok(rows)
    }

    /// Runs `INSERT INTO {table} VALUES … {on_conflict}` for any number of rows of one width.
    pub(super) async fn insert(
        &mut self,
        table: &str,
        mut rows: Vec<Vec<Value>>,
        on_conflict: &str,
    ) -> Result<()> {
        let Some(first) = rows.first() else { return Ok(()) };
        let one_row = placeholders(first.len());
        if let Driver::Inline(connection) = &self.driver {
            // One row at a time: for a statement of many rows, SQLite would first copy each page to
            // a journal of its own.
            let sql = format!("INSERT INTO {table} VALUES {one_row} {on_conflict}");
            let fault = fault::enter("ledger write")?;
            let done = connection.execute(&sql, &rows);
            fault.leave()?;
            return done.map(drop);
        }
        while !rows.is_empty() {
            let count = rows.len().min(MAX_ROWS_PER_INSERT);
            let many_rows = vec![one_row.as_str(); count].join(",");
            let sql = format!("INSERT INTO {table} VALUES {many_rows} {on_conflict}");
            self.execute(&sql, rows.drain(..count).flatten().collect()).await?;
        }
        Ok(())
    }

    /// Runs whichever of two scripts is for this database. An empty one does nothing.
    pub(super) async fn script(
        &mut self,
        sqlite: &'static str,
        postgres: &'static str,
    ) -> Result<()> {
        match &mut self.driver {
            Driver::Sqlite(connection) if !sqlite.is_empty() => {
                sqlx::raw_sql(sqlite).execute(&mut **connection).await.map_err(explain)?;
            }
            Driver::Inline(connection) => connection.script(sqlite)?,
            Driver::Postgres(connection) if !postgres.is_empty() => {
                sqlx::raw_sql(postgres).execute(&mut **connection).await.map_err(explain)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Runs statements on PostgreSQL in one round trip, and gives every `int8` of their results.
    /// They are not prepared, so they work even through a pooler that must then be refused.
    async fn numbers(&mut self, statements: &[&'static str]) -> Result<Vec<u64>> {
        let Driver::Postgres(connection) = &mut self.driver else { return Ok(Vec::new()) };
        let script = sqlx::raw_sql(AssertSqlSafe(statements.join("; ")));
        let mut numbers = Vec::new();
        for row in script.fetch_all(&mut **connection).await.map_err(explain)? {
            for column in row.columns().iter().filter(|it| it.type_info().name() == "INT8") {
                numbers.push(row.try_get::<i64, _>(column.ordinal())?.try_into()?);
            }
        }
        Ok(numbers)
    }

    /// Judges the server's answer to [`STATE`].
    fn accept_server(&mut self, numbers: &[u64]) -> Result<()> {
        let state = ServerState::read(numbers)?;
        ensure!(*self.backend.get_or_insert(state.backend) == state.backend, SHARED_SESSION);
        state.check()
    }

    async fn rows(&mut self, sql: &str, arguments: Vec<Value>) -> Result<Vec<Row>> {
        match &mut self.driver {
            Driver::Sqlite(connection) => {
                let rows = bind(AssertSqlSafe(sql), arguments).fetch_all(&mut **connection).await;
                rows.map_err(explain)?.iter().map(decode).collect()
            }
            Driver::Inline(connection) => connection.rows(sql, &arguments),
            Driver::Postgres(connection) => {
                let rows = bind(numbered(sql), arguments).fetch_all(&mut **connection).await;
                rows.map_err(explain)?.iter().map(decode).collect()
            }
        }
    }
}

/// The database's own words for an error, without sqlx's wrapping.
pub(super) fn explain(error: sqlx::Error) -> anyhow::Error {
    match error {
        sqlx::Error::Database(error) => anyhow!("{}", error.message()),
        other => anyhow!("{other}"),
    }
}

/// Makes a query of sqlx's from a statement and its arguments.
fn bind<'q, D>(sql: impl sqlx::SqlSafeStr, arguments: Vec<Value>) -> Query<'q, D, D::Arguments>
where
    D: Database,
    i64: Encode<'q, D> + Type<D>,
    Vec<u8>: Encode<'q, D> + Type<D>,
    String: Encode<'q, D> + Type<D>,
{
    arguments.into_iter().fold(sqlx::query(sql), |query, value| match value {
        Value::Number(number) => query.bind(number),
        Value::Bytes(bytes) => query.bind(bytes),
        Value::Text(text) => query.bind(text),
    })
}

/// Reads a row of sqlx's by the types that its columns really have, which damage may have changed.
fn decode<'r, R>(row: &'r R) -> Result<Row>
where
    R: sqlx::Row,
    usize: ColumnIndex<R>,
    i64: Decode<'r, R::Database>,
    Vec<u8>: Decode<'r, R::Database>,
{
    let mut values = Vec::with_capacity(row.len());
    for column in 0..row.len() {
        values.push(match row.try_get_raw(column)?.type_info().name() {
            "INTEGER" | "INT8" => Value::Number(row.try_get_unchecked(column)?),
            "BLOB" | "BYTEA" => Value::Bytes(row.try_get_unchecked(column)?),
            _ => Value::stored_text(row.try_get_unchecked(column)?),
        });
    }
    Ok(Row::new(values))
}

/// `(?,?,?)`, for a `count` of 3.
fn placeholders(count: usize) -> String {
    format!("({}?)", "?,".repeat(count - 1))
}

/// The statement with PostgreSQL's `$1`, `$2`, … in place of each `?`.
fn numbered(sql: &str) -> AssertSqlSafe<String> {
    let mut parts = sql.split('?');
    let mut numbered = parts.next().unwrap_or_default().to_owned();
    for (number, part) in (1u32..).zip(parts) {
        numbered.push('$');
        numbered.push_str(&number.to_string());
        numbered.push_str(part);
    }
    AssertSqlSafe(numbered)
}
