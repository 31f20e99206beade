//! Opening a ledger, and handing out connections to it.

use std::fmt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use sqlx::pool::PoolOptions;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection, PgPool, SqlitePool};

use super::db::{Db, Driver, explain};
use super::inline::InlineSqlite;
use super::location::Location;
use super::postgres_checks::{
    check_encoding, check_rights, check_sessions, check_tables_are_logged,
};
use super::postgres_url::PostgresUrl;
use super::schema_version::OlderSchemaInUse;
use super::tuning::{SQLITE_BUSY_TIMEOUT, SQLITE_PRAGMAS, STATEMENT_CACHE_SIZE};
use super::upgrade;
use super::value::values;
use crate::system::files::{self, Access};

const ADVICE: &str = "put it back, or use `ctdap restore` with a backup";

/// The longest wait for a connection from a pool.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(5);

/// An open ledger whose schema is up to date. Its clones share one pool of connections.
#[derive(Clone)]
pub struct Ledger {
    /// Where it was opened.
    pub location: Location,
    pool: Pool,
}

/// The error for a database that can be read, and has no custodian in it.
#[derive(Debug)]
pub struct EmptyLedger {
    location: String,
}

/// Who opens a ledger. A migration puts older daemons out of service, so while any runs, only a
/// daemon that takes over from them may make one.
#[derive(Clone, Copy, PartialEq)]
enum Opener {
    Command,
    Daemon,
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
        Self::connect_occupied(location).await?.migrated(Opener::Command).await
    }

    /// As [`Self::open`], but it migrates the ledger even while older daemons serve it. That stops
    /// them for good, so it first has `could_serve` look for what would stop this one too.
    pub async fn open_to_serve(
        location: &Location,
        could_serve: impl FnOnce() -> Result<()>,
    ) -> Result<Self> {
        let ledger = Self::connect_occupied(location).await?;
        let is_current = upgrade::is_current(&mut ledger.acquire().await?).await;
        if is_current.with_context(|| cannot_open(location))? {
            return Ok(ledger);
        }
        could_serve().context("the ledger was not upgraded")?;
        ledger.migrated(Opener::Daemon).await
    }

    /// Whether `location` may hold a custodian. Unlike opening it, this migrates nothing.
    pub async fn is_taken(location: &Location) -> Result<bool> {
        if let Location::Sqlite(path) = location {
            return Ok(path.metadata().is_ok_and(|file| file.len() > 0));
        }
        let ledger = Self::connect(location).await?;
        let is_occupied = ledger.is_occupied().await;
        ledger.close().await;
        is_occupied
    }

    /// Opens a ledger, and makes its file and tables if need be.
    pub async fn create(location: &Location) -> Result<Self> {
        if let Location::Sqlite(path) = location
            && !path.exists()
        {
            files::create(path, [], Access::Secret)?;
        }
        let ledger = Self::connect(location).await?;
        if !ledger.is_occupied().await? {
            check_encoding(&mut ledger.acquire().await?).await?;
        }
        ledger.migrated(Opener::Command).await
    }

    /// A connection that goes back to the pool when dropped, so it must begin no transaction. It
    /// fails once a later release has migrated the ledger.
    pub async fn db(&self) -> Result<Db> {
        let mut db = self.acquire().await?;
        db.check_schema().await?;
        Ok(db)
    }

    /// A connection for transactions. It is closed when dropped, which ends whatever it had begun.
    pub async fn session(&self) -> Result<Db> {
        let mut db = self.acquire().await?;
        db.close_on_drop();
        db.check_server().await?;
        db.check_schema().await?;
        Ok(db)
    }

    /// The writer's session. On SQLite it blocks the thread that uses it. On PostgreSQL it shows
    /// others, for as long as it lasts, that a daemon serves this ledger.
    pub async fn writer_session(&self) -> Result<Db> {
        let mut db = match &self.location {
            Location::Sqlite(path) => Db::new(Driver::Inline(InlineSqlite::open(path)?)),
            Location::Postgres(_) => {
                let mut db = self.session().await?;
                // The server or the pooler may not be the one that the ledger was opened on.
                self.check_database(&mut db).await?;
                check_rights(&mut db).await?;
                db
            }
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
        let mut db = self.acquire().await?;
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

    async fn connect_occupied(location: &Location) -> Result<Self> {
        let empty = || EmptyLedger { location: location.to_string() };
        if let Location::Sqlite(path) = location {
            let file =
                path.metadata().with_context(|| format!("{location} is missing; {ADVICE}"))?;
            ensure!(file.len() > 0, empty());
        }
        let ledger = Self::connect(location).await?;
        ensure!(ledger.is_occupied().await?, empty());
        Ok(ledger)
    }

    /// Refuses an unfit database here, before a migration could stop the daemons that serve it.
    async fn connect(location: &Location) -> Result<Self> {
        let connecting = async {
            let pool = match location {
                Location::Sqlite(path) => {
                    let pool = connect_sqlite(path).await?;
                    Pool::Sqlite { pool, inode: path.metadata()?.ino() }
                }
                Location::Postgres(url) => Pool::Postgres(connect_postgres(url).await?),
            };
            let ledger = Self { location: location.clone(), pool };
            if let Pool::Postgres(_) = ledger.pool {
                ledger.check_database(&mut ledger.acquire().await?).await?;
            }
            anyhow::Ok(ledger)
        };
        connecting.await.with_context(|| cannot_open(location))
    }

    async fn check_database(&self, db: &mut Db) -> Result<()> {
        check_sessions(db, &mut self.acquire().await?).await?;
        check_tables_are_logged(db).await
    }

    /// This ledger, with the newest schema.
    async fn migrated(self, opener: Opener) -> Result<Self> {
        let location = &self.location;
        let is_current = upgrade::is_current(&mut self.acquire().await?).await;
        if is_current.with_context(|| cannot_open(location))? {
            return Ok(self);
        }
        self.migrate(opener).await.with_context(|| cannot_open(location))?;
        // No connection may keep what it had prepared for the old tables.
        self.close().await;
        Self::connect(location).await
    }

    async fn migrate(&self, opener: Opener) -> Result<()> {
        let mut db = self.acquire().await?;
        if db.has_table("_sqlx_migrations").await? {
            db.check_schema().await?;
        }
        if opener == Opener::Command && db.has_table("head").await? && db.is_served().await? {
            return Err(OlderSchemaInUse.into());
        }
        drop(db);
        match &self.pool {
            Pool::Sqlite { pool, .. } => {
                pool.close().await;
                let options = SqliteConnectOptions::clone(&pool.connect_options());
                upgrade::sqlite(options, opener == Opener::Command).await
            }
            Pool::Postgres(pool) => upgrade::postgres(pool).await,
        }
    }

    /// A connection of which nothing is checked.
    async fn acquire(&self) -> Result<Db> {
        let acquired = match &self.pool {
            Pool::Sqlite { pool, .. } => pool.acquire().await.map(Driver::Sqlite),
            Pool::Postgres(pool) => pool.acquire().await.map(Driver::Postgres),
        };
        acquired.map(Db::new).map_err(|error| match error {
            sqlx::Error::PoolTimedOut => anyhow!("the database takes no connections"),
            other => explain(other),
        })
    }
}

impl fmt::Display for EmptyLedger {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} is empty; {ADVICE}", self.location)
    }
}

impl std::error::Error for EmptyLedger {}

async fn has_head(db: &mut Db) -> Result<bool> {
    if !db.has_table("head").await? {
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

async fn connect_postgres(url: &PostgresUrl) -> Result<PgPool> {
    // One connection is tried alone first: the pool would retry until it timed out, and then not
    // say why.
    let in_time = tokio::time::timeout(url.connect_timeout, url.options.connect()).await;
    let connected = in_time.map_err(|_| anyhow!("the server did not answer in time"))?;
    connected.map_err(explain)?.close().await?;
    let pool = pool_options().acquire_timeout(url.connect_timeout.min(ACQUIRE_TIMEOUT));
    Ok(pool.connect_lazy_with(url.options.clone()))
}

fn pool_options<D: sqlx::Database>() -> PoolOptions<D> {
    PoolOptions::new().max_connections(6).acquire_timeout(ACQUIRE_TIMEOUT)
}

fn cannot_open(location: &Location) -> String {
    format!("cannot open {location}")
}
