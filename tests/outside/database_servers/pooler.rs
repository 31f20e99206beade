//! Daemons that reach PostgreSQL through PgBouncer.

use std::net::TcpStream;
use std::process::Stdio;

use ctdap::protocol::Action;
use rustix::process::Signal;

use crate::postgres::cluster::Cluster;
use crate::support::{
    Database, EveryState, Load, Running, World, eventually, free_port, postgres, source,
};

struct PgBouncer {
    world: World,
    server_port: u16,
    port: u16,
    process: Option<Running>,
}

impl PgBouncer {
    /// Starts one before `cluster`, with these lines added to the default settings.
    fn new(cluster: &Cluster, settings: &str) -> Self {
        let world = cluster.world.clone();
        let mut pooler =
            Self { world, server_port: cluster.port, port: free_port(), process: None };
        pooler.write_settings(settings);
        let mut command = pooler.world.program(source("scripts/as-postgres"));
        command.args(["/usr/sbin/pgbouncer", "pgbouncer.ini"]).stderr(Stdio::null());
        pooler.process = Some(Running(command.spawn().unwrap()));
        eventually("PgBouncer listens", || TcpStream::connect(("127.0.0.1", pooler.port)).is_ok());
        pooler
    }

    fn reload_with(&self, settings: &str) {
        self.write_settings(settings);
        self.process.as_ref().unwrap().signal(Signal::HUP);
    }

    fn write_settings(&self, settings: &str) {
        let Self { server_port, port, .. } = self;
        let file = format!(
            "[databases]\n* = host=127.0.0.1 port={server_port} user=postgres\n\
             [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             auth_type = any\n{settings}\n"
        );
        self.world.write("pgbouncer.ini", file);
    }

    /// The same database, as reached through this pooler.
    fn before(&self, database: &Database) -> Database {
        let Database::Postgres { name, .. } = database else { unreachable!() };
        let server = format!("postgres://postgres@127.0.0.1:{}", self.port);
        Database::Postgres { server, name: name.clone() }
    }
}

#[test]
fn daemons_serve_through_pgbouncer_in_session_mode_and_stop_when_it_leaves_that_mode() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    let pooler = PgBouncer::new(&cluster, "pool_mode = session");
    let mut first =
        world.custodian_on("a", pooler.before(&Database::on_server(&cluster.url())), "");
    let second = first.twin();
    let paths = EveryState::new(&first);
    let mut load = Load::default();
    std::thread::scope(|scope| {
        scope.spawn(|| assert!(load.work(&first, 1, 8)));
        assert!(load.work(&second, 2, 8));
    });
    first.kill();
    second.back_up("archive").ok();
    first.start();

    let path = first.enrolled(|_| ());
    pooler.reload_with("pool_mode = transaction");
    for daemon in [&first, &second] {
        eventually("it says why", || daemon.get("/readyz").text.contains("pool_mode = session"));
        path.claim_attested(daemon).refused(503, "unavailable");
    }
    pooler.reload_with("pool_mode = session");
    first.restart();
    path.send(&first, Action::Veto, "owner").is(200);
    paths.check_states(&first);
    load.check_all(&first);
}

#[test]
fn a_pooler_that_shares_sessions_is_refused_before_any_table_is_made() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    let database = Database::on_server(&cluster.url());
    for settings in [
        "pool_mode = transaction",
        "pool_mode = transaction\nserver_round_robin = 1",
        "pool_mode = statement",
    ] {
        let pooler = PgBouncer::new(&cluster, settings);
        let url = pooler.before(&database).url().unwrap();
        // Other clients have left it several sessions to choose from.
        std::thread::scope(|scope| {
            for _ in 0..2 {
                let psql = format!("{} psql {url}", source("scripts/as-postgres"));
                let world = &world;
                scope.spawn(move || world.shell(&format!("{psql} -c 'SELECT pg_sleep(0.3)'")).ok());
            }
        });
        let init =
            format!("init --data a --shares 1 --threshold 1 --shares-out s --database {url}");
        world.run(&init).fails("pool_mode = session");
    }
    let tables = "SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'";
    assert!(postgres(&database.url().unwrap(), tables).is_empty());
}
