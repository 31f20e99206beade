//! One connection to either database. Statements are written once, with `?` for each argument,
//! and no value is ever part of their text.

use anyhow::{Context, Result, anyhow};
use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, Postgres, Row as _, Sqlite, TypeInfo, ValueRef};

use super::inline::Inline;
use super::{Row, Value};
use crate::system::fault;

pub enum Db {
    Sqlite(PoolConnection<Sqlite>),
    /// SQLite too. It blocks.
    Inline(Inline),
    Postgres(PoolConnection<Postgres>),
}

/// Rows in one statement. Each count is a statement to prepare and keep.
const MOST_ROWS: usize = 64;

macro_rules! bound {
    ($sql:expr, $arguments:expr) => {
        $arguments.into_iter().fold(sqlx::query(AssertSqlSafe($sql)), |query, value| match value {
            Value::Number(number) => query.bind(number),
            Value::Bytes(bytes) => query.bind(bytes),
            Value::Text(text) => query.bind(text),
        })
    };
}

macro_rules! changed {
    ($done:expr) => {
        $done.map(|done| done.rows_affected()).map_err(explain)
    };
}

macro_rules! decoded {
    ($rows:expr) => {
        $rows
            .map_err(explain)?
            .iter()
            .map(|row| {
                let column = |n| {
                    Ok(match row.try_get_raw(n)?.type_info().name() {
                        "INTEGER" | "INT8" => Value::Number(row.try_get_unchecked(n)?),
                        "BLOB" | "BYTEA" => Value::Bytes(row.try_get_unchecked(n)?),
                        _ => Value::stored_text(row.try_get_unchecked(n)?),
                    })
                };
                Ok(Row((0..row.len()).map(column).collect::<Result<Vec<_>>>()?.into_iter()))
            })
            .collect()
    };
}

impl Db {
    /// Gives the number of rows changed.
    pub async fn execute(&mut self, sql: &str, arguments: Vec<Value>) -> Result<u64> {
        let fault = fault::enter("ledger write")?;
        let changed = match self {
            Self::Sqlite(db) => changed!(bound!(sql, arguments).execute(&mut **db).await),
            Self::Inline(db) => db.execute(sql, &[arguments]),
            Self::Postgres(db) => {
                changed!(bound!(numbered(sql), arguments).execute(&mut **db).await)
            }
        };
        fault.leave()?;
        changed
    }

    pub async fn fetch(&mut self, sql: &str, arguments: Vec<Value>) -> Result<Vec<Row>> {
        let fault =
            (!sql.starts_with("SELECT")).then(|| fault::enter("ledger write")).transpose()?;
        let rows = self.rows(sql, arguments).await;
        fault.map(fault::Armed::leave).transpose()?;
        rows
    }

    async fn rows(&mut self, sql: &str, arguments: Vec<Value>) -> Result<Vec<Row>> {
        match self {
            Self::Sqlite(db) => decoded!(bound!(sql, arguments).fetch_all(&mut **db).await),
            Self::Inline(db) => db.rows(sql, &arguments),
            Self::Postgres(db) => {
                decoded!(bound!(numbered(sql), arguments).fetch_all(&mut **db).await)
            }
        }
    }

    pub async fn number(&mut self, sql: &str, arguments: Vec<Value>) -> Result<u64> {
        self.fetch(sql, arguments).await?.first_mut().context("the database gave no row")?.number()
    }

    /// Runs `select`, which ends in `IN`, over `keys`.
    pub async fn fetch_in(&mut self, select: &str, keys: Vec<Value>) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        for chunk in keys.chunks(4 * MOST_ROWS) {
            // Padded with repeats, so that there are few statements to prepare.
            let padded: Vec<_> =
                chunk.iter().cycle().take(chunk.len().next_power_of_two()).cloned().collect();
            rows.extend(self.fetch(&format!("{select} {}", tuple(padded.len())), padded).await?);
        }
        Ok(rows)
    }

    /// Runs `INSERT INTO table VALUES … suffix` with many rows at a time.
    pub async fn insert(
        &mut self,
        table: &str,
        mut rows: Vec<Vec<Value>>,
        suffix: &str,
    ) -> Result<()> {
        if let (Self::Inline(db), Some(first)) = (&self, rows.first()) {
            // For a statement of many rows, SQLite would first copy each page to a journal of its own.
            let sql = format!("INSERT INTO {table} VALUES {} {suffix}", tuple(first.len()));
            let fault = fault::enter("ledger write")?;
            let done = db.execute(&sql, &rows);
            fault.leave()?;
            return done.map(drop);
        }
        while let Some(first) = rows.first() {
            let count = rows.len().min(MOST_ROWS);
            let tuples = vec![tuple(first.len()); count].join(",");
            self.execute(
                &format!("INSERT INTO {table} VALUES {tuples} {suffix}"),
                rows.drain(..count).flatten().collect(),
            )
            .await?;
        }
        Ok(())
    }

    /// Takes the one lock under which the ledger and the keyring change, and begins a transaction.
    ///
    /// On PostgreSQL the lock outlasts the commit, until [`Self::unlock`], so that daemons write to
    /// the keyring in the order of their commits. SQLite has one daemon.
    pub async fn begin(&mut self) -> Result<()> {
        let postgres = "SELECT pg_advisory_lock(1668572260, 'head'::regclass::oid::int); BEGIN ISOLATION LEVEL READ COMMITTED";
        self.script("BEGIN IMMEDIATE", postgres).await
    }

    /// Begins a transaction that sees one moment of the ledger, and holds nobody up.
    pub async fn begin_snapshot(&mut self) -> Result<()> {
        self.script("BEGIN", "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await
    }

    pub async fn commit(&mut self) -> Result<()> {
        let fault = fault::enter("ledger commit")?;
        self.script("COMMIT", "COMMIT").await?;
        Ok(fault.leave()?)
    }

    pub async fn rollback(&mut self) -> Result<()> {
        self.script("ROLLBACK", "ROLLBACK").await
    }

    pub async fn unlock(&mut self) -> Result<()> {
        self.script("", "SELECT pg_advisory_unlock(1668572260, 'head'::regclass::oid::int)").await
    }

    /// Shows for as long as this connection lasts that a daemon uses the database. SQLite has a lock file.
    pub async fn announce_daemon(&mut self) -> Result<()> {
        self.script("", "SELECT pg_advisory_lock_shared(1668572261, 'head'::regclass::oid::int)")
            .await
    }

    /// Whether a daemon has announced itself. One that has just stopped is given time to disappear.
    pub async fn is_served(&mut self) -> Result<bool> {
        let sql =
            "SELECT pg_try_advisory_xact_lock(1668572261, 'head'::regclass::oid::int)::int::int8";
        for _ in 0..20 {
            if !self.is_postgres() || self.number(sql, Vec::new()).await? == 1 {
                return Ok(false);
            }
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
        Ok(true)
    }

    /// SQLite's own check of its pages and indexes. PostgreSQL looks after its own.
    pub async fn is_intact(&mut self) -> Result<bool> {
        if self.is_postgres() {
            return Ok(true);
        }
        let mut verdict = self.fetch("PRAGMA integrity_check(1)", Vec::new()).await?;
        Ok(verdict.first_mut().is_some_and(|row| row.text().is_ok_and(|text| text == "ok")))
    }

    pub fn is_postgres(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    /// Runs whichever of the two is for this database.
    pub async fn script(&mut self, sqlite: &'static str, postgres: &'static str) -> Result<()> {
        match self {
            Self::Sqlite(db) if !sqlite.is_empty() => {
                sqlx::raw_sql(sqlite).execute(&mut **db).await.map(drop)
            }
            Self::Inline(db) => return db.script(sqlite),
            Self::Postgres(db) if !postgres.is_empty() => {
                sqlx::raw_sql(postgres).execute(&mut **db).await.map(drop)
            }
            _ => Ok(()),
        }
        .map_err(explain)
    }
}

fn tuple(length: usize) -> String {
    format!("({}?)", "?,".repeat(length - 1))
}

/// PostgreSQL's `$1, $2, …` for each `?`.
fn numbered(sql: &str) -> String {
    let mut parts = sql.split('?');
    let first = parts.next().unwrap_or_default().to_owned();
    (1..).zip(parts).fold(first, |done, (n, part): (u32, _)| done + "$" + &n.to_string() + part)
}

/// The database's own words, without sqlx's wrapping.
pub(super) fn explain(error: sqlx::Error) -> anyhow::Error {
    match error {
        sqlx::Error::Database(error) => anyhow!("{}", error.message()),
        other => anyhow!("{other}"),
    }
}
