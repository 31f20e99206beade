//! A PostgreSQL server of a test's own.

use crate::support::{World, eventually, free_port, postgres, source};

/// A server on loopback that trusts every role. It is stopped when dropped.
pub struct Cluster {
    /// The world that its files are in.
    pub world: World,
    /// Its data folder.
    pub folder: &'static str,
    /// The port that it takes at its next start.
    pub port: u16,
}

impl Cluster {
    /// Makes and starts a server with the default settings.
    pub fn new(world: &World) -> Self {
        world.shell("chmod 755 .; mkdir -m 777 clusters").ok();
        let cluster = Self { world: world.clone(), folder: "clusters/primary", port: free_port() };
        cluster.tool("initdb -D clusters/primary -U postgres -A trust -E UTF8 --no-sync");
        cluster.control("start");
        cluster
    }

    /// Runs a command as the user that PostgreSQL runs as.
    pub fn tool(&self, line: &str) {
        self.world.shell(&format!("{} {line}", source("scripts/as-postgres"))).ok();
    }

    /// Runs `pg_ctl`, with a verb such as `restart`.
    pub fn control(&self, verb: &str) {
        self.tool(&format!(
            "pg_ctl -D {0} -l {0}.log -w -o '-p {1} -k /tmp -c listen_addresses=127.0.0.1' {verb}",
            self.folder, self.port
        ));
    }

    /// Its URL for the superuser, with no database.
    pub fn url(&self) -> String {
        self.url_for("postgres")
    }

    /// Its URL for this role, with no database.
    pub fn url_for(&self, role: &str) -> String {
        format!("postgres://{role}@127.0.0.1:{}", self.port)
    }

    /// Runs SQL as the superuser, in the database `postgres`.
    pub fn sql(&self, sql: &str) -> Vec<String> {
        postgres(&format!("{}/postgres", self.url()), sql)
    }

    /// Changes a setting by a reload, and waits until the server has taken it up.
    pub fn reload_with(&self, name: &str, value: &str) {
        self.sql(&format!("ALTER SYSTEM SET {name} = '{value}'"));
        self.control("reload");
        eventually("the server reloads", || self.sql(&format!("SHOW {name}")) == [value]);
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.world.shell(&format!(
            "{} pg_ctl -D {} -m immediate stop",
            source("scripts/as-postgres"),
            self.folder
        ));
    }
}
