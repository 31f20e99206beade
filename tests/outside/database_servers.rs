//! PostgreSQL as firms set it up: its TLS, its settings, and a pooler before it.

mod pooler;

use ctdap::protocol::Action;

use crate::postgres::cluster::Cluster;
use crate::support::{Custodian, Database, EveryState, Ran, World, eventually, source};

/// Runs a command that only connects and reads, with these options on the database's URL.
fn connect_with(custodian: &Custodian, options: &str) -> Ran {
    let url = custodian.database.url().unwrap();
    custodian.run(&format!("doctor --database {url}?{options}"))
}

#[test]
fn every_url_that_asks_for_a_verified_server_gets_one() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    let mut custodian = world.custodian_on("a", Database::on_server(&cluster.url()), "");
    custodian.stop();
    connect_with(&custodian, "sslmode=require").fails("does not support TLS");

    world.certify();
    cluster.tool("install -m 600 server.key clusters/primary/server.key");
    cluster.tool("install server.pem clusters/primary/server.crt");
    custodian.sql("ALTER SYSTEM SET ssl = on");
    custodian.sql("ALTER ROLE postgres PASSWORD 'a p@ss'");
    world.write("clusters/primary/pg_hba.conf", "hostssl all all 127.0.0.0/8 scram-sha-256\n");
    cluster.control("restart");
    connect_with(&custodian, "password=wrong-one").fails("password").never_says("wrong-one");
    world.write("password", "a p@ss\n");
    custodian.variables.push(("CTDAP_DATABASE_PASSWORD_FILE".into(), "password".into()));

    for mode in ["require", "verify-ca", "verify-full"] {
        let trusting = |authority: &str| format!("sslmode={mode}&sslrootcert={authority}");
        connect_with(&custodian, &trusting("a/tls/cert.pem")).fails("certificate");
        connect_with(&custodian, &trusting("ca.pem")).ok();
        let by_another_name = format!("{}&hostaddr=127.0.0.1&host=db.invalid", trusting("ca.pem"));
        connect_with(&custodian, &by_another_name).fails("not valid for name");
    }
    connect_with(&custodian, "sslrootcert=system").fails("UnknownIssuer");
    connect_with(&custodian, "sslmode=allow").ok();
    connect_with(&custodian, "ssl-mode=verify-full&ssl-ca=ca.pem").ok();

    custodian.variables.push(("PGSSLMODE".into(), "require".into()));
    custodian.variables.push(("PGSSLROOTCERT".into(), "a/tls/cert.pem".into()));
    custodian.refuses_to_start("certificate");
    custodian.variables.push(("PGSSLROOTCERT".into(), "ca.pem".into()));
    custodian.start();
    custodian.enrolled(|_| ()).claim_attested(&custodian).is(200);
    assert!(!custodian.log().contains("p@ss"));
}

#[test]
fn every_option_of_the_installed_libpq_is_known_and_those_that_are_taken_reach_the_server() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    let database = Database::on_server(&cluster.url());
    database.sql(&world, "CREATE SCHEMA vault");
    let Database::Postgres { server, name } = database.clone() else { unreachable!() };
    let options = "options=-c%20search_path%3Dvault&fallback_application_name=vault-daemon\
        &target_session_attrs=read-write&channel_binding=prefer&connect_timeout=30";
    let with_options = Database::Postgres { server, name: format!("{name}?{options}") };
    let mut custodian = world.custodian_on("a", with_options, "");
    assert_eq!(database.sql(&world, "SELECT count(*)::text FROM vault.head"), ["1"]);
    let names = cluster.sql("SELECT application_name FROM pg_stat_activity");
    assert!(names.contains(&"vault-daemon".to_owned()), "{names:?}");
    custodian.stop();

    // The server lists libpq's options when a foreign server is given a wrong one.
    cluster.sql("CREATE EXTENSION postgres_fdw");
    let create = "CREATE SERVER s FOREIGN DATA WRAPPER postgres_fdw OPTIONS (wrong '1')";
    let psql = format!("{} psql {}/postgres", source("scripts/as-postgres"), cluster.url());
    let hint = world.shell(&format!("{psql} -c \"{create}\"")).exits(1).err;
    let (_, listed) = hint.split_once("Valid options in this context are: ").unwrap();
    let (of_libpq, _) = listed.split_once(", use_remote_estimate").unwrap();
    let of_libpq: Vec<_> = of_libpq.split(", ").collect();
    assert!(of_libpq.len() > 20, "{hint}");
    custodian.database = database;
    for option in of_libpq {
        // Options are checked in order, so the last one stops the command if the first does not.
        let said = connect_with(&custodian, &format!("{option}=1&service=last"));
        said.fails("cannot honour").never_says("unknown");
    }
}

#[test]
fn a_server_whose_commits_are_not_durable_is_refused_even_after_a_reload() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    let mut custodian = world.custodian_on("a", Database::on_server(&cluster.url()), "");
    let paths = EveryState::new(&custodian);
    let path = custodian.enrolled(|_| ());
    for (setting, unfit, fit, words) in [
        ("fsync", "off", "on", "fsync off"),
        ("full_page_writes", "off", "on", "full_page_writes off"),
        ("default_transaction_read_only", "on", "off", "takes no writes"),
    ] {
        cluster.reload_with(setting, unfit);
        path.claim_attested(&custodian).refused(503, "unavailable");
        eventually("it says why", || custodian.get("/readyz").is(503).text.contains(words));
        custodian.run("doctor").fails(words);
        let mut another = world.adopt("a", custodian.database.clone(), &custodian.credential);
        another.refuses_to_start(words);

        cluster.reload_with(setting, fit);
        eventually("it recovers", || custodian.get("/readyz").status == 200);
    }
    assert_eq!(path.status(&custodian).is(200).body["releases"], 0);
    paths.check(&custodian);
    custodian.stop();

    let ours = "SELECT tablename::text FROM pg_tables \
        WHERE schemaname = 'public' AND tablename <> '_sqlx_migrations'";
    for table in custodian.sql(ours) {
        custodian.sql(&format!("ALTER TABLE {table} SET UNLOGGED"));
        custodian.refuses_to_start(&format!("the table {table} is unlogged"));
        custodian.sql(&format!("ALTER TABLE {table} SET LOGGED"));
    }
    custodian.start();
}

#[test]
fn a_restore_onto_an_unfit_server_stops_before_it_installs_the_keyring() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    let mut custodian = world.custodian_on("a", Database::on_server(&cluster.url()), "");
    custodian.back_up("archive").ok();
    custodian.stop();
    custodian.lose_everything();

    cluster.reload_with("fsync", "off");
    custodian.unlock("restore archive --key-file archive.key").fails("fsync off");
    assert!(!world.exists("a/keyring"));
    cluster.reload_with("fsync", "on");
    custodian.unlock("restore archive --key-file archive.key").ok();
}

#[test]
fn a_veto_survives_a_crash_after_a_reload_has_turned_synchronous_commit_off() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    cluster.reload_with("wal_writer_delay", "10s");
    let custodian = world.custodian_on("a", Database::on_server(&cluster.url()), "");
    let path = custodian.enrolled(|condition| condition.wait = 100);
    path.claim_attested(&custodian).is(202);

    cluster.reload_with("synchronous_commit", "off");
    path.send(&custodian, Action::Veto, "owner").is(200);
    cluster.control("restart -m immediate");
    eventually("it answers", || path.status(&custodian).status == 200);
    path.status(&custodian).in_state("dormant");
}

#[test]
fn a_new_ledger_is_refused_a_database_that_cannot_store_every_statement() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    cluster.sql("CREATE DATABASE latin TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C'");
    let init = "init --data a --shares 1 --threshold 1 --shares-out shares";
    world.run(&format!("{init} --database {}/latin", cluster.url())).fails("ENCODING 'UTF8'");
    assert!(!world.exists("shares"));
}

#[test]
fn a_server_whose_transactions_are_serializable_by_default_can_be_used() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    cluster.reload_with("default_transaction_isolation", "serializable");
    let custodian = world.custodian_on("a", Database::on_server(&cluster.url()), "");
    EveryState::new(&custodian).check(&custodian);
}
