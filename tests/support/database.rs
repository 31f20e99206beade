//! Reaching into a custodian's ledger. With `CTDAP_TEST_POSTGRES` set to a server's URL, every
//! custodian gets a database there, and the same tests run on PostgreSQL.

use ctdap::protocol::Hex;
use sqlx::{AssertSqlSafe, Connection, PgConnection, Row, SqliteConnection};

use super::World;

#[derive(Clone)]
pub enum Database {
    /// The file.
    Sqlite(String),
    Postgres {
        server: String,
        name: String,
    },
}

impl Database {
    pub fn for_folder(folder: &str) -> Self {
        std::env::var("CTDAP_TEST_POSTGRES")
            .map_or(Self::Sqlite(format!("{folder}/ledger.db")), |server| Self::on_server(&server))
    }

    pub fn on_server(server: &str) -> Self {
        let name = format!("test_{}", Hex::<8>::random(&mut ctdap::system::rng()));
        postgres(&format!("{server}/postgres"), &format!("CREATE DATABASE {name}"));
        Self::Postgres { server: server.into(), name }
    }

    pub fn url(&self) -> Option<String> {
        if let Self::Postgres { server, name } = self {
            Some(format!("{server}/{name}"))
        } else {
            None
        }
    }

    /// Gives the first column of each row, which must be text.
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

    /// Copies the ledger of a stopped custodian, as an operator's own tools would.
    pub fn save(&self, world: &World, label: &str) {
        self.copy(world, None, Some(label));
    }

    pub fn put_back(&self, world: &World, label: &str) {
        self.copy(world, Some(label), None);
    }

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
                let [from, to] = [from, to].map(|label| {
                    label.map_or(file.clone(), |label| format!("saved/{label}/{file}"))
                });
                ["-wal", "-shm"].iter().for_each(|ending| world.remove(&format!("{to}{ending}")));
                for ending in
                    ["", "-wal"].iter().filter(|ending| world.exists(&format!("{from}{ending}")))
                {
                    world.copy(&format!("{from}{ending}"), &format!("{to}{ending}"));
                }
            }
            Self::Postgres { server, name } => {
                let [from, to] = [from, to]
                    .map(|label| label.map_or(name.clone(), |label| format!("{name}_{label}")));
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
