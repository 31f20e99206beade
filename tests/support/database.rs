//! Reaching into a custodian's ledger. With `CTDAP_TEST_POSTGRES` set to a server's URL, every
//! custodian gets a database there, and the same tests run on PostgreSQL.

use ctdap::protocol::Hex;
use sqlx::{AssertSqlSafe, Connection, PgConnection, Row, SqliteConnection};

use super::World;

/// Takes the lock that a daemon holds through each batch on PostgreSQL, until the transaction ends.
const TAKE_WRITERS_LOCK: &str = "DO $$ BEGIN \
    PERFORM pg_advisory_xact_lock(1668572260, 'head'::regclass::oid::int); END $$";

/// Where one custodian's ledger is.
#[derive(Clone)]
pub enum Database {
    /// A file, by its name in the world.
    Sqlite(String),
    /// A database of its own on the server with this URL.
    Postgres { server: String, name: String },
}

impl Database {
    /// A new database on `CTDAP_TEST_POSTGRES` if that is set, or else SQLite in this folder.
    pub fn for_folder(folder: &str) -> Self {
        std::env::var("CTDAP_TEST_POSTGRES")
            .map_or(Self::Sqlite(format!("{folder}/ledger.db")), |server| Self::on_server(&server))
    }

    /// Creates an empty database with a random name on this PostgreSQL server.
    pub fn on_server(server: &str) -> Self {
        let name = format!("test_{}", Hex::<8>::random(&mut ctdap::system::rng()));
        postgres(&format!("{server}/postgres"), &format!("CREATE DATABASE {name}"));
        Self::Postgres { server: server.into(), name }
    }

    /// What `--database` takes. `None` for SQLite, which needs no flag.
    pub fn url(&self) -> Option<String> {
        if let Self::Postgres { server, name } = self {
            Some(format!("{server}/{name}"))
        } else {
            None
        }
    }

    /// Runs SQL, and gives the first column of each row, which must be text.
    pub fn sql(&self, world: &World, sql: &str) -> Vec<String> {
        let Self::Sqlite(file) = self else { return postgres(&self.url().unwrap(), sql) };
        block_on(async {
            let mut db =
                SqliteConnection::connect(&format!("sqlite:{}", world.path(file).display()))
                    .await
                    .unwrap();
            let rows = sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(&mut db).await.unwrap();
            db.close().await.unwrap();
            rows.iter().map(|row| row.get(0)).collect()
        })
    }

    /// Makes these `assignments` to the head of a running daemon, between two of its batches. A
    /// tick that was under way would write its own head over them.
    pub fn edit_head(&self, world: &World, assignments: &str) {
        let update = format!("UPDATE head SET {assignments}");
        let sql = match self {
            // SQLite lets only one connection write at a time.
            Self::Sqlite(_) => update,
            Self::Postgres { .. } => format!("{TAKE_WRITERS_LOCK}; {update}"),
        };
        self.sql(world, &sql);
    }

    /// Copies the ledger of a stopped custodian, as an operator's own tools would.
    pub fn save(&self, world: &World, label: &str) {
        self.copy(world, None, Some(label));
    }

    /// Replaces the ledger with the copy that [`Self::save`] made: a rollback.
    pub fn put_back(&self, world: &World, label: &str) {
        self.copy(world, Some(label), None);
    }

    /// Removes the ledger, and leaves a place where a new one can be made.
    pub fn destroy(&self, world: &World) {
        match self {
            Self::Sqlite(file) => ["", "-wal", "-shm"]
                .iter()
                .for_each(|ending| world.remove(&format!("{file}{ending}"))),
            Self::Postgres { .. } => {
                drop(self.sql(world, "DROP SCHEMA public CASCADE; CREATE SCHEMA public"))
            }
        }
    }

    fn copy(&self, world: &World, from: Option<&str>, to: Option<&str>) {
        match self {
            Self::Sqlite(file) => {
                let file_of = |label: Option<&str>| {
                    label.map_or(file.clone(), |label| format!("saved/{label}/{file}"))
                };
                let from = file_of(from);
                let to = file_of(to);
                ["-wal", "-shm"].iter().for_each(|ending| world.remove(&format!("{to}{ending}")));
                for ending in
                    ["", "-wal"].iter().filter(|ending| world.exists(&format!("{from}{ending}")))
                {
                    world.copy(&format!("{from}{ending}"), &format!("{to}{ending}"));
                }
            }
            Self::Postgres { server, name } => {
                let name_of = |label: Option<&str>| {
                    label.map_or(name.clone(), |label| format!("{name}_{label}"))
                };
                let from = name_of(from);
                let to = name_of(to);
                postgres(
                    &format!("{server}/postgres"),
                    &format!("DROP DATABASE IF EXISTS {to} WITH (FORCE)"),
                );
                postgres(
                    &format!("{server}/postgres"),
                    &format!("CREATE DATABASE {to} TEMPLATE {from}"),
                );
            }
        }
    }
}

/// Runs SQL on any PostgreSQL database, and gives the first column of each row as text.
pub fn postgres(url: &str, sql: &str) -> Vec<String> {
    block_on(async {
        let mut db = PgConnection::connect(url).await.unwrap();
        let rows = sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(&mut db).await.unwrap();
        db.close().await.unwrap();
        rows.iter().map(|row| row.get(0)).collect()
    })
}

fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work)
}
