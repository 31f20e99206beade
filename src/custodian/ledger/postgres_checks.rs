//! The checks of a PostgreSQL database that cost too much for every transaction. They are made
//! when a ledger is opened, or when a writer connects.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::db::Db;
use super::server::SHARED_SESSION;
use super::value::values;

/// The ledger's tables, as rows of PostgreSQL's catalogue. The database may have others.
const OUR_TABLES: &str = "SELECT relname::text FROM pg_class WHERE oid IN (SELECT \
    to_regclass(name) FROM unnest(ARRAY['head', 'paths', 'nonces', 'log', 'checkpoints', \
    'erasures', 'tokens', 'outbox', 'backups', 'inbox', 'forwarding_notes']) AS name)";

/// A pooler that has no session to spare keeps a statement waiting for minutes.
const POOLER_TIMEOUT: Duration = Duration::from_secs(10);

/// Fails if a pooler shares sessions among connections, or the server is unfit in another way.
///
/// Such a pooler hands out either the session that was used last, which then serves both of these
/// connections, or each session in turn, which moves a connection between two of its statements.
pub(super) async fn check_sessions(first: &mut Db, second: &mut Db) -> Result<()> {
    let take_turns = async {
        // More than once, because other clients may chance to put the sessions back in order.
        for _ in 0..3 {
            first.check_server().await?;
            first.check_server().await?;
            second.check_server().await?;
            ensure!(first.backend() != second.backend(), SHARED_SESSION);
        }
        Ok(())
    };
    let in_time = tokio::time::timeout(POOLER_TIMEOUT, take_turns).await;
    in_time
        .context("PostgreSQL does not answer on two connections; is a pooler's pool too small?")?
}

/// Fails if a table is unlogged, since PostgreSQL empties such a table after a crash.
pub(super) async fn check_tables_are_logged(db: &mut Db) -> Result<()> {
    match first_table(db, "relpersistence <> 'p'").await? {
        Some(table) => bail!(
            "the table {table} is unlogged, so a crash of PostgreSQL would empty it; run \
             `ALTER TABLE {table} SET LOGGED`"
        ),
        None => Ok(()),
    }
}

/// Fails unless this role may read and change every table. A missing right would otherwise show
/// only when it is first needed, which may be at a revocation.
pub(super) async fn check_rights(db: &mut Db) -> Result<()> {
    let lacks_a_right = "NOT (has_table_privilege(oid, 'SELECT') \
        AND has_table_privilege(oid, 'INSERT') AND has_table_privilege(oid, 'UPDATE') \
        AND has_table_privilege(oid, 'DELETE'))";
    match first_table(db, lacks_a_right).await? {
        Some(table) => {
            bail!("this role needs SELECT, INSERT, UPDATE and DELETE on the table {table}")
        }
        None => Ok(()),
    }
}

/// Fails if the database cannot store every character. One customer's statement could then fail a
/// batch that holds other customers' requests.
pub(super) async fn check_encoding(db: &mut Db) -> Result<()> {
    let sql = "SELECT count(*) WHERE current_setting('server_encoding') IN ('UTF8', 'SQL_ASCII')";
    ensure!(
        !db.is_postgres() || db.number(sql, values![]).await? == 1,
        "the database cannot store every character; create one with ENCODING 'UTF8'"
    );
    Ok(())
}

/// The name of one of our tables that meets `condition`.
async fn first_table(db: &mut Db, condition: &str) -> Result<Option<String>> {
    let mut rows = db.fetch(&format!("{OUR_TABLES} AND {condition} LIMIT 1"), values![]).await?;
    rows.first_mut().map(|row| row.text()).transpose()
}
