//! Opening a ledger, and handing out connections to it.

use std::fmt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use sqlx::migrate::MigrateError;
use sqlx::pool::PoolOptions;
use sqlx::postgres::PgConnectOptions;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection, PgPool, SqlitePool};

use super::db::{Db, Driver, explain};
use super::inline::InlineSqlite;
use super::location::Location;
use super::migrations;
use super::tuning::{SQLITE_BUSY_TIMEOUT, SQLITE_PRAGMAS, STATEMENT_CACHE_SIZE};
use super::value::values;
use crate::system::files::{self, Access};

/// An open ledger whose schema is up to date. Its clones share one pool of connections.
#[derive(Clone)]
pub struct Ledger {
    /// Where it was opened.
    pub location: Location,
    pool: Pool,
}

/// The error for a ledger that a later release has migrated. Such a ledger is not damaged, so a
/// restore must not set it aside.
#[derive(Debug)]
pub struct NewerSchema {
    version: i64,
}

#[derive(Clone)]
enum Pool {
    Sqlite {
        pool: SqlitePool,
        /// Of the file that was opened, to notice if another takes its name.
        inode: u64,
    },
    Postgres(PgPool),
}

impl Ledger {
    /// Opens a ledger that has a custodian in it. A missing or empty one is never taken for new.
    pub async fn open(location: &Location) -> Result<Self> {
        const ADVICE: &str = "put it back, or use `ctdap restore` with a backup";
        if let Location::Sqlite(path) = location {
            let file =
                path.metadata().with_context(|| format!("{location} is missing; {ADVICE}"))?;
            ensure!(file.len() > 0, "{location} is empty; {ADVICE}");
        }
        let ledger = Self::connect(location).await?;
        ensure!(ledger.is_occupied().await?, "{location} is empty; {ADVICE}");
        ledger.migrate().await?;
        Ok(ledger)
    }

    /// Opens a ledger, and makes its file and tables if need be.
    pub async fn create(location: &Location) -> Result<Self> {
        if let Location::Sqlite(path) = location
            && !path.exists()
        {
            files::create(path, [], Access::Secret)?;
        }
        let ledger = Self::connect(location).await?;
        ledger.migrate().await?;
        Ok(ledger)
    }

    /// A connection that goes back to the pool when dropped, so it must begin no transaction.
    pub async fn db(&self) -> Result<Db> {
        let acquired = match &self.pool {
            Pool::Sqlite { pool, .. } => pool.acquire().await.map(Driver::Sqlite),
            Pool::Postgres(pool) => pool.acquire().await.map(Driver::Postgres),
        };
        acquired.map(Db::new).map_err(|error| match error {
            sqlx::Error::PoolTimedOut => anyhow!("the database takes no connections"),
            other => explain(other),
        })
    }

    /// A connection for transactions. It is closed when dropped, which ends whatever it had begun.
    pub async fn session(&self) -> Result<Db> {
        let mut db = self.db().await?;
        db.close_on_drop();
        // Whatever the server's default is, nothing is answered before it is on disk.
        let durable = "SELECT set_config('synchronous_commit', 'on', false) \
            WHERE current_setting('synchronous_commit') = 'off'";
        db.script("", durable).await?;
        Ok(db)
    }

    /// The writer's session. On SQLite it blocks the thread that uses it. On PostgreSQL it shows
    /// others, for as long as it lasts, that a daemon serves this ledger.
    pub async fn writer_session(&self) -> Result<Db> {
        let mut db = match &self.location {
            Location::Sqlite(path) => Db::new(Driver::Inline(InlineSqlite::open(path)?)),
            Location::Postgres(_) => self.session().await?,
        };
        // SQLite walks its whole cache at a commit that split a page, so a larger one is slower.
        let sqlite = "PRAGMA cache_size = -4000";
        // A daemon that hangs while it has the lock must not stop the others for long.
        let postgres = "SET idle_in_transaction_session_timeout = '10s'; \
            SET idle_session_timeout = '10s'; SET lock_timeout = '15s'";
        db.script(sqlite, postgres).await?;
        db.announce_daemon().await?;
        Ok(db)
    }

    /// Whether it has a head, and so belongs to some custodian.
    pub async fn is_occupied(&self) -> Result<bool> {
        let mut db = self.db().await?;
        has_head(&mut db).await.with_context(|| format!("cannot read {}", self.location))
    }

    /// Fails if the file was removed or replaced: SQLite would go on writing to the old one.
    pub fn check_present(&self) -> Result<()> {
        if let Pool::Sqlite { inode, .. } = &self.pool
            && let Location::Sqlite(path) = &self.location
        {
            ensure!(
                path.metadata().is_ok_and(|file| file.ino() == *inode),
                "the ledger's file was removed or replaced under the daemon; stop it, and see \
                 `ctdap restore`"
            );
        }
        Ok(())
    }

    /// Copies SQLite's WAL into its file, beside the writer, so that little is left when the
    /// writer has to. It holds nobody up, and if it fails the writer will say why.
    pub async fn fold_wal(self) {
        if let Pool::Sqlite { .. } = self.pool
            && let Ok(mut db) = self.db().await
        {
            let _ = db.script("PRAGMA wal_checkpoint(PASSIVE)", "").await;
        }
    }

    /// Waits for every connection to close. The last one folds SQLite's WAL into its file.
    pub async fn close(&self) {
        match &self.pool {
            Pool::Sqlite { pool, .. } => pool.close().await,
            Pool::Postgres(pool) => pool.close().await,
        }
    }

    async fn connect(location: &Location) -> Result<Self> {
        let pool = match location {
            Location::Sqlite(path) => {
                let pool = connect_sqlite(path).await.with_context(|| cannot_open(location))?;
                Pool::Sqlite { pool, inode: path.metadata()?.ino() }
            }
            Location::Postgres(options) => {
                Pool::Postgres(connect_postgres(options, location).await?)
            }
        };
        Ok(Self { location: location.clone(), pool })
    }

    async fn migrate(&self) -> Result<()> {
        let migrated = match &self.pool {
            Pool::Sqlite { pool, .. } => migrations::sqlite().run(pool).await,
            Pool::Postgres(pool) => migrations::postgres().run(pool).await,
        };
        migrated.map_err(|error| match error {
            MigrateError::VersionMissing(version) => NewerSchema { version }.into(),
            MigrateError::Execute(error) => explain(error).context(cannot_open(&self.location)),
            other => other.into(),
        })
    }
}

impl fmt::Display for NewerSchema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "the ledger has schema version {}, which is newer than this program knows; use a newer \
             ctdap",
            self.version
        )
    }
}

impl std::error::Error for NewerSchema {}

async fn has_head(db: &mut Db) -> Result<bool> {
    let count_head_tables = if db.is_postgres() {
        "SELECT count(to_regclass('head'))"
    } else {
        "SELECT count(*) FROM sqlite_schema WHERE name = 'head'"
    };
    if db.number(count_head_tables, values![]).await? == 0 {
        return Ok(false);
    }
    Ok(db.number("SELECT count(*) FROM head", values![]).await? > 0)
}

async fn connect_sqlite(path: &Path) -> Result<SqlitePool> {
    let mut options = SqliteConnectOptions::new()
        .filename(path)
        .busy_timeout(SQLITE_BUSY_TIMEOUT)
        .statement_cache_capacity(STATEMENT_CACHE_SIZE)
        .row_buffer_size(1024)
        .disable_statement_logging();
    for (name, value) in SQLITE_PRAGMAS {
        options = options.pragma(name, value);
    }
    pool_options().test_before_acquire(false).connect_with(options).await.map_err(explain)
}

async fn connect_postgres(options: &PgConnectOptions, location: &Location) -> Result<PgPool> {
    let options =
        options.clone().statement_cache_capacity(STATEMENT_CACHE_SIZE).disable_statement_logging();
    // One connection is tried alone first: the pool would retry until it timed out, and then not
    // say why.
    let in_time = tokio::time::timeout(Duration::from_secs(10), options.connect()).await;
    let connected = in_time.with_context(|| cannot_open(location))?;
    let trial = connected.map_err(explain).with_context(|| cannot_open(location))?;
    trial.close().await?;
    Ok(pool_options().connect_lazy_with(options))
}

fn pool_options<D: sqlx::Database>() -> PoolOptions<D> {
    PoolOptions::new().max_connections(6).acquire_timeout(Duration::from_secs(5))
}

fn cannot_open(location: &Location) -> String {
    format!("cannot open {location}")
}
