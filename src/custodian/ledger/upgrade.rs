//! Making a ledger's tables, or bringing them up to the newest schema.

use anyhow::{Result, anyhow};
use sqlx::migrate::MigrateError;
use sqlx::sqlite::{SqliteConnectOptions, SqliteLockingMode};
use sqlx::{ConnectOptions, Connection, PgPool};

use super::db::{Db, explain};
use super::migrations;
use super::schema_version::{NewerSchema, OlderSchemaInUse};
use super::value::values;

/// Waits for the batch in hand, and keeps other daemons' batches and migrations out. It is the lock
/// that [`Db::begin`] takes. A long reader, such as a backup, must not stall them all for long.
const BEGIN_AND_LOCK: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; \
    SET LOCAL lock_timeout = '15s'; \
    SELECT pg_advisory_xact_lock(1668572260, coalesce(to_regclass('head')::oid::int, 0))";

const SQLITE_BUSY: &str = "5";
const INSUFFICIENT_PRIVILEGE: &str = "42501";
const NO_SCHEMA_TO_CREATE_IN: &str = "3F000";
const LOCK_NOT_AVAILABLE: &str = "55P03";

const OWNER_ADVICE: &str = "Making or upgrading the tables takes a role that owns them, and may \
    create in their schema. Since PostgreSQL 15, only the database's owner may create in `public`";

/// Whether the ledger has had just the migrations that this program has. Asking takes no right to
/// create tables, which sqlx's migrator needs even when it has nothing to do.
pub(super) async fn is_current(db: &mut Db) -> Result<bool> {
    if !db.has_table("_sqlx_migrations").await? {
        return Ok(false);
    }
    let sql = "SELECT checksum FROM _sqlx_migrations WHERE success ORDER BY version";
    let rows = db.fetch(sql, values![]).await?;
    let applied: Vec<_> = rows.into_iter().map(|mut row| row.bytes()).collect::<Result<_>>()?;
    let known = if db.is_postgres() { migrations::postgres() } else { migrations::sqlite() };
    Ok(known.iter().map(|migration| &*migration.checksum).eq(applied.iter().map(Vec::as_slice)))
}

/// Runs the missing migrations, each in a transaction. If it `must_be_alone`, it fails while any
/// other connection has the file open.
pub(super) async fn sqlite(options: SqliteConnectOptions, must_be_alone: bool) -> Result<()> {
    let mode = if must_be_alone { SqliteLockingMode::Exclusive } else { SqliteLockingMode::Normal };
    let mut connection = match options.locking_mode(mode).connect().await {
        Ok(connection) => connection,
        Err(error) if code(&error) == SQLITE_BUSY => return Err(OlderSchemaInUse.into()),
        Err(error) => return Err(explain(error)),
    };
    let migrated = migrations::sqlite().run(&mut connection).await;
    let closed = connection.close().await;
    migrated.map_err(explain_migration)?;
    closed.map_err(explain)
}

/// Runs the missing migrations in one transaction, so that after a failure the ledger is as it was,
/// and the daemons that serve it go on.
pub(super) async fn postgres(pool: &PgPool) -> Result<()> {
    let mut connection = pool.acquire().await.map_err(explain)?;
    connection.close_on_drop();
    let mut transaction = connection.begin_with(BEGIN_AND_LOCK).await.map_err(advise)?;
    let mut migrator = migrations::postgres();
    // sqlx's own lock would end before the commit.
    migrator.set_locking(false);
    migrator.run(&mut *transaction).await.map_err(explain_migration)?;
    transaction.commit().await.map_err(explain)
}

fn explain_migration(error: MigrateError) -> anyhow::Error {
    match error {
        MigrateError::VersionMissing(version) => {
            NewerSchema { version: version.unsigned_abs() }.into()
        }
        MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _) => advise(error),
        other => other.into(),
    }
}

/// The database's words, with what to do where that is known.
fn advise(error: sqlx::Error) -> anyhow::Error {
    let advice = match code(&error).as_str() {
        INSUFFICIENT_PRIVILEGE | NO_SCHEMA_TO_CREATE_IN => OWNER_ADVICE,
        LOCK_NOT_AVAILABLE => "The tables are busy, as during a backup; try again when that ends",
        _ => return explain(error),
    };
    anyhow!("{}. {advice}. The ledger was not changed", explain(error))
}

/// The database's code for an error. It is empty if the error is not the database's.
fn code(error: &sqlx::Error) -> String {
    error.as_database_error().and_then(|error| error.code()).unwrap_or_default().into()
}
