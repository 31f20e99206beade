//! Upgrades: from the first release's own daemon, to a later one, and who may change the schema.

mod first_release;
mod old_program;

use ctdap::protocol::Action;
use serde_json::{Value, json};

use crate::postgres::cluster::Cluster;
use crate::support::{Custodian, Database, EveryState, Path, World, eventually};

/// Asserts that a daemon is up but not ready, and answers nothing that rests on the ledger.
#[track_caller]
fn assert_out_of_service(daemon: &Custodian, path: &Path, operators_token: &str) {
    path.claim_attested(daemon).refused(503, "unavailable");
    path.send(daemon, Action::Veto, "owner").refused(503, "unavailable");
    path.status(daemon).refused(503, "unavailable");
    daemon.world.new_path(|_| ()).enrol(daemon).refused(503, "unavailable");
    daemon.get("/v1/log/checkpoint").refused(503, "unavailable");
    daemon.get("/readyz").is(503);
    daemon.get("/healthz").is(200);
    for route in ["paths", &format!("paths/{}", path.id), "log", "tokens"] {
        daemon.admin("GET", route, Value::Null).refused(503, "unavailable");
    }
    daemon.admin_as(operators_token, "GET", "health", Value::Null).refused(503, "unavailable");
    daemon.admin("POST", "scrub", Value::Null);
    eventually("the scrub ends", || {
        daemon.admin("GET", "scrub", Value::Null).body["running"] == false
    });
    assert_eq!(daemon.health()["damaged_paths"], 0);
}

/// Asserts that no daemon of this custodian has taken an upgrade for damage.
#[track_caller]
fn assert_no_alarm(custodian: &Custodian) {
    let log = custodian.log();
    for alarm in ["authentic", "forged", "damaged", "rolled back", "ctdap restore"] {
        assert!(!log.contains(alarm), "{alarm:?} is in:\n{log}");
    }
}

fn new_token(daemon: &Custodian, role: &str) -> String {
    let issued = daemon.admin("POST", "tokens", json!({"name": role, "role": role})).is(201);
    issued.body["token"].as_str().unwrap().into()
}

#[test]
fn a_daemon_stops_serving_when_a_later_release_migrates_the_ledger_under_it() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    let databases =
        [("a", Database::Sqlite("a/ledger.db".into())), ("b", Database::on_server(&cluster.url()))];
    for (name, database) in databases {
        let mut custodian = world.custodian_on(name, database, "");
        let paths = EveryState::new(&custodian);
        let path = custodian.enrolled(|_| ());
        let token = new_token(&custodian, "operator");

        // A later release's rows would not authenticate here, any more than this one does.
        custodian.sql(
            "INSERT INTO _sqlx_migrations SELECT 9000, description, installed_on, success, \
             checksum, execution_time FROM _sqlx_migrations LIMIT 1",
        );
        custodian.damage(&path, "state = state || 'x'");
        assert_out_of_service(&custodian, &path, &token);
        assert!(custodian.get("/readyz").text.contains("schema version 9000"));
        custodian.stop();
        custodian.refuses_to_start("use a newer ctdap");
        assert_no_alarm(&custodian);

        custodian.damage(&path, "state = rtrim(state, 'x')");
        custodian.sql("DELETE FROM _sqlx_migrations WHERE version = 9000");
        custodian.start();
        paths.check(&custodian);
        path.claim_attested(&custodian).is(200);
    }
}

#[test]
fn only_making_the_tables_takes_their_owner() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    cluster.sql("CREATE ROLE owner LOGIN; CREATE ROLE daemon LOGIN");
    cluster.sql("CREATE DATABASE ctdap OWNER owner");
    cluster.sql("GRANT ALL ON DATABASE ctdap TO daemon");
    let as_role = |role| Database::Postgres { server: cluster.url_for(role), name: "ctdap".into() };

    let lock = "--shares 1 --threshold 1 --shares-out shares";
    world
        .run(&format!("init --data a {lock} --database {}", as_role("daemon").url().unwrap()))
        .fails("permission denied for schema public")
        .says("Since PostgreSQL 15");
    assert!(!world.exists("shares"));
    let mut custodian = world.init("a", as_role("owner"), lock, "--share-file shares/share-1.txt");

    let owner = std::mem::replace(&mut custodian.database, as_role("daemon"));
    owner.sql(&world, "GRANT SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA public TO daemon");
    custodian.refuses_to_start("needs SELECT, INSERT, UPDATE and DELETE on the table");
    owner.sql(&world, &documented_grants());
    custodian.start();
    custodian.issue_token();
    let paths = EveryState::new(&custodian);
    custodian.back_up("archive").ok();
    custodian.stop();
    custodian.unlock("restore archive").ok();
    custodian.start();
    world.advance(301);
    paths.check_restored(&custodian);
}

/// The SQL by which docs/postgresql.md has the owner let in a role for the daemons.
fn documented_grants() -> String {
    let page = std::fs::read_to_string(crate::support::source("docs/postgresql.md")).unwrap();
    let mut blocks = page.split("```").filter_map(|block| block.strip_prefix("sql"));
    blocks.find(|block| block.contains("GRANT")).unwrap().into()
}
