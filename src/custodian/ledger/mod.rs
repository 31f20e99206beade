//! The ledger, on SQLite or PostgreSQL: paths, sealed shares, nonces, the log and the outbox.
//!
//! It may be copied and kept for ever: a share in it is worthless without its key in the keyring.
//! It is not trusted, either. Whatever a decision rests on is authenticated.

pub mod changes;
mod db;
pub mod head;
mod inline;
pub mod log;
pub mod log_check;
pub mod log_repair;
mod migrations;
pub mod nonces;
pub mod outbox;
pub mod paths;
pub mod records;
pub mod search;
pub mod statistics;
pub mod tables;
mod tag;
pub mod tokens;
mod value;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use sqlx::migrate::MigrateError;
use sqlx::pool::PoolOptions;
use sqlx::postgres::PgConnectOptions;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, PgPool, SqlitePool};

pub use self::db::Db;
use self::inline::Inline;
pub(crate) use self::value::values;
pub use self::value::{Row, Value};
use crate::system::files::{self, Access};

/// Of every connection to SQLite.
const PRAGMAS: [(&str, &str); 6] = [
    ("journal_mode", "WAL"),
    ("synchronous", "FULL"),
    ("fullfsync", "ON"),
    ("secure_delete", "ON"),
    ("trusted_schema", "OFF"),
    ("wal_autocheckpoint", "16000"),
];
const BUSY_TIMEOUT: Duration = Duration::from_secs(3);
const STATEMENTS_KEPT: usize = 256;

#[derive(Clone)]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(Box<PgConnectOptions>),
}

impl Location {
    pub fn parse(url: &str, password_file: Option<&Path>) -> Result<Self> {
        match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => {
                let mut options = PgConnectOptions::from_str(url)
                    .map_err(|_| anyhow!("database: is not a valid PostgreSQL URL"))?;
                if let Some(file) = password_file {
                    options = options.password(&files::read_passphrase(file)?);
                }
                Ok(Self::Postgres(Box::new(options)))
            }
            Some(("sqlite", path)) => {
                Ok(Self::Sqlite(path.strip_prefix("//").unwrap_or(path).into()))
            }
            _ => bail!("database: must begin with postgres:// or sqlite:"),
        }
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Self::Sqlite(_) => "sqlite",
            Self::Postgres(_) => "postgres",
        }
    }
}

/// Never the URL, which may hold a password.
impl std::fmt::Display for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Sqlite(path) => write!(f, "the ledger {}", path.display()),
            Self::Postgres(_) => f.write_str("the ledger in PostgreSQL"),
        }
    }
}

#[derive(Clone)]
pub struct Ledger {
    pub location: Location,
    pool: Pool,
}

#[derive(Clone)]
enum Pool {
    /// With the file's inode.
    Sqlite(SqlitePool, u64),
    Postgres(PgPool),
}

impl Ledger {
    /// Opens a ledger that has a custodian in it. A missing or empty one is never taken for new.
    pub async fn open(location: &Location) -> Result<Self> {
        const ADVICE: &str = "put it back, or use `ctdap restore` with a backup";
        if let Location::Sqlite(path) = location {
            let length =
                path.metadata().with_context(|| format!("{location} is missing; {ADVICE}"))?.len();
            ensure!(length > 0, "{location} is empty; {ADVICE}");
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

    pub async fn db(&self) -> Result<Db> {
        let acquired = match &self.pool {
            Pool::Sqlite(pool, _) => pool.acquire().await.map(Db::Sqlite),
            Pool::Postgres(pool) => pool.acquire().await.map(Db::Postgres),
        };
        acquired.map_err(|error| match error {
            sqlx::Error::PoolTimedOut => anyhow!("the database takes no connections"),
            other => db::explain(other),
        })
    }

    /// A connection for transactions. It is closed when dropped, which ends whatever it had begun.
    pub async fn session(&self) -> Result<Db> {
        let mut db = self.db().await?;
        match &mut db {
            Db::Sqlite(connection) => connection.close_on_drop(),
            Db::Inline(_) => {}
            Db::Postgres(connection) => connection.close_on_drop(),
        }
        // Whatever the server's default is, nothing is answered before it is on disk.
        let durable = "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";
        db.script("", durable).await?;
        Ok(db)
    }

    /// The same, for a caller that may block.
    pub async fn blocking_session(&self) -> Result<Db> {
        match &self.location {
            Location::Sqlite(path) => Inline::open(path).map(Db::Inline),
            Location::Postgres(_) => self.session().await,
        }
    }

    pub async fn is_occupied(&self) -> Result<bool> {
        let mut db = self.db().await?;
        let tables = match db.is_postgres() {
            false => "SELECT count(*) FROM sqlite_schema WHERE name = 'head'",
            true => "SELECT count(to_regclass('head'))",
        };
        let occupied = async {
            Ok(db.number(tables, values![]).await? > 0
                && db.number("SELECT count(*) FROM head", values![]).await? > 0)
        };
        occupied
            .await
            .map_err(|error: anyhow::Error| error.context(format!("cannot read {}", self.location)))
    }

    /// Fails if the file was removed or replaced: SQLite would go on writing to the old one.
    pub fn check_present(&self) -> Result<()> {
        if let (Pool::Sqlite(_, inode), Location::Sqlite(path)) = (&self.pool, &self.location) {
            let same = path.metadata().is_ok_and(|file| file.ino() == *inode);
            ensure!(
                same,
                "the ledger's file was removed or replaced under the daemon; stop it, and see `ctdap restore`"
            );
        }
        Ok(())
    }

    /// Copies SQLite's WAL into its file, beside the writer, so that little is left when the
    /// writer has to. It holds nobody up, and if it fails the writer will say why.
    pub async fn fold_wal(self) {
        if let Pool::Sqlite(..) = self.pool
            && let Ok(mut db) = self.db().await
        {
            let _ = db.script("PRAGMA wal_checkpoint(PASSIVE)", "").await;
        }
    }

    /// Waits for every connection to close. The last one folds SQLite's WAL into its file.
    pub async fn close(&self) {
        match &self.pool {
            Pool::Sqlite(pool, _) => pool.close().await,
            Pool::Postgres(pool) => pool.close().await,
        }
    }

    async fn connect(location: &Location) -> Result<Self> {
        fn pool<D: sqlx::Database>() -> PoolOptions<D> {
            PoolOptions::new().max_connections(6).acquire_timeout(Duration::from_secs(5))
        }
        let cannot = |error| db::explain(error).context(format!("cannot open {location}"));
        let pool = match location {
            Location::Sqlite(path) => {
                let options = PRAGMAS
                    .into_iter()
                    .fold(SqliteConnectOptions::new(), |options, (name, value)| {
                        options.pragma(name, value)
                    })
                    .filename(path)
                    .busy_timeout(BUSY_TIMEOUT)
                    .statement_cache_capacity(STATEMENTS_KEPT)
                    .row_buffer_size(1024)
                    .disable_statement_logging();
                Pool::Sqlite(
                    pool()
                        .test_before_acquire(false)
                        .connect_with(options)
                        .await
                        .map_err(cannot)?,
                    path.metadata()?.ino(),
                )
            }
            Location::Postgres(options) => {
                let options = options
                    .clone()
                    .statement_cache_capacity(STATEMENTS_KEPT)
                    .disable_statement_logging();
                // The pool would retry until it timed out, and then not say why.
                let first = tokio::time::timeout(Duration::from_secs(10), options.connect()).await;
                sqlx::Connection::close(
                    first.with_context(|| format!("cannot open {location}"))?.map_err(cannot)?,
                )
                .await?;
                Pool::Postgres(pool().connect_lazy_with(options))
            }
        };
        Ok(Self { location: location.clone(), pool })
    }

    async fn migrate(&self) -> Result<()> {
        let migrated = match &self.pool {
            Pool::Sqlite(pool, _) => migrations::sqlite().run(pool).await,
            Pool::Postgres(pool) => migrations::postgres().run(pool).await,
        };
        migrated.map_err(|error| match error {
            MigrateError::VersionMissing(version) => NewerSchema(version).into(),
            MigrateError::Execute(error) => {
                db::explain(error).context(format!("cannot open {}", self.location))
            }
            other => other.into(),
        })
    }
}

#[derive(Debug)]
pub struct NewerSchema(i64);

impl std::fmt::Display for NewerSchema {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "the ledger has schema version {}, which is newer than this program knows; use a newer ctdap",
            self.0
        )
    }
}

impl std::error::Error for NewerSchema {}
