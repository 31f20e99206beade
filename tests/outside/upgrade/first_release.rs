//! Today's program takes over from the first release, as docs/upgrading.md describes.

mod notes;
mod wallets;

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;

use super::{assert_no_alarm, assert_out_of_service, new_token, old_program};
use crate::postgres::cluster::Cluster;
use crate::support::{Custodian, Database, EveryState, Load, Server, World, eventually};

const SCHEMA: &str = "SELECT CAST(max(version) AS TEXT) FROM _sqlx_migrations";
const BACK_UP: &str = "backup --out before.ctdap --key-out before.key";

/// Another daemon of the same custodian, not started yet.
fn another_daemon(of: &Custodian) -> Custodian {
    let mut daemon = of.world.adopt(&of.name, of.database.clone(), &of.credential);
    daemon.token = of.token.clone();
    daemon.flags = of.flags.clone();
    daemon
}

#[test]
fn a_custodian_on_sqlite_is_upgraded_with_nothing_lost() {
    let world = World::new();
    let mut custodian = old_program::custodian(&world, Database::Sqlite("a/ledger.db".into()), "");
    let paths = EveryState::new(&custodian);
    let mut load = Load::default();
    assert!(load.work(&custodian, 1, 6));

    // The new binary is installed, and a scheduled job runs it before the daemon is restarted.
    custodian.back_up("scheduled").fails("in use by an older ctdap");
    another_daemon(&custodian).refuses_to_start("in use by another");
    assert_eq!(custodian.sql(SCHEMA), ["1"]);
    paths.check_states(&custodian);

    old_program::run(&custodian, BACK_UP).ok();
    custodian.stop();

    // A ledger that some other program has open is not taken for damaged, and set aside.
    let reader = rusqlite::Connection::open(world.path("a/ledger.db")).unwrap();
    reader.execute_batch("PRAGMA schema_version").unwrap();
    custodian.unlock("restore before.ctdap").fails("in use by an older ctdap or another program");
    drop(reader);
    assert_eq!(custodian.sql(SCHEMA), ["1"]);

    custodian.start();
    custodian.unlock("doctor").ok();
    paths.check_states(&custodian);
    assert!(load.work(&custodian, 2, 3));
    load.check_all(&custodian);
    assert_no_alarm(&custodian);
    custodian.stop();

    let serve = "serve --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0";
    old_program::run(&custodian, serve).fails("use a newer ctdap");
    let restore = format!("restore before.ctdap {}", custodian.credential);
    old_program::run(&custodian, &restore).fails("use a newer ctdap");
    custodian.start();
    paths.check(&custodian);
}

#[test]
fn on_postgresql_the_old_daemons_stop_serving_when_the_first_new_one_starts() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    // The receiver is down until the upgrade is over, so notices of both releases must wait for it.
    let is_receiving = Arc::new(AtomicBool::new(false));
    let accepted = Arc::new(Mutex::new(HashSet::new()));
    let receiver = Server::http({
        let is_receiving = is_receiving.clone();
        let accepted = accepted.clone();
        move |request| {
            if !is_receiving.load(Ordering::SeqCst) {
                return Some((500, String::new()));
            }
            accepted.lock().unwrap().insert(request.headers["webhook-id"].clone());
            Some((200, String::new()))
        }
    });
    world.write("secret", format!("whsec_{}", BASE64_STANDARD.encode([5; 32])));
    let flags = format!(
        "--url https://127.0.0.1:1 --refusals-per-minute 1000000 --webhook-url {}/old \
         --webhook-secret-file secret",
        receiver.url
    );
    let first = old_program::custodian(&world, Database::on_server(&cluster.url()), &flags);
    let mut old = [another_daemon(&first), first];
    old_program::start(&mut old[0]);
    let mut sealed = another_daemon(&old[0]);
    sealed.credential.clear();
    old_program::start(&mut sealed);
    let paths = EveryState::new(&old[0]);

    let mut new = another_daemon(&old[0]);
    new.flags = new.flags.replace("/old", "/new");
    new.run("doctor").fails("in use by an older ctdap");
    assert_eq!(new.sql(SCHEMA), ["1"]);
    old_program::run(&old[0], BACK_UP).ok();

    let mut load = Load::default();
    std::thread::scope(|scope| {
        for (seed, daemon) in (0..).zip(&old) {
            let load = &load;
            scope.spawn(move || assert!(!load.work(daemon, seed, 300), "it went on serving"));
        }
        eventually("the old daemons are busy", || load.answers.load(Ordering::Relaxed) > 10);
        new.start();
    });

    let path = new.enrolled(|_| ());
    let token = new_token(&new, "metrics");
    for daemon in &old {
        assert_out_of_service(daemon, &path, &token);
        let why = daemon.get("/readyz").body["detail"].as_str().unwrap().to_owned();
        assert!(why.contains("column \"mac\" does not exist"), "{why}");
    }
    let share = json!({"share": world.read("shares/share-1.txt")});
    let unsealing = sealed.admin_as("", "POST", "unseal", share).is(409);
    assert!(unsealing.text.contains("does not exist"), "{}", unsealing.text);
    sealed.get("/readyz").is(503);

    // The new daemon serves while the old ones are still there.
    paths.check_states(&new);
    assert!(load.work(&new, 3, 4));
    is_receiving.store(true, Ordering::SeqCst);
    eventually("the outbox is empty", || {
        world.advance(10);
        new.health()["ledger"]["outbox"] == 0
    });
    let offered: HashSet<_> =
        receiver.requests().iter().map(|sent| sent.headers["webhook-id"].clone()).collect();
    assert_eq!(*accepted.lock().unwrap(), offered, "a notice was dropped");
    let mut of_new_path = receiver.requests();
    of_new_path.retain(|sent| sent.body.contains(&path.id.to_string()));
    let senders: HashSet<_> = of_new_path.iter().map(|sent| sent.path.as_str()).collect();
    assert_eq!(senders, HashSet::from(["/new"]), "an old daemon went on sending");

    for daemon in old.iter_mut().chain([&mut sealed]) {
        daemon.stop();
    }
    old[0].start();
    path.claim_attested(&old[0]).is(200);
    load.check_all(&new);
    new.unlock("doctor").ok();
    assert_no_alarm(&new);
}

#[test]
fn a_role_that_does_not_own_every_table_changes_nothing_and_the_old_daemon_goes_on() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    let mut old = old_program::custodian(&world, Database::on_server(&cluster.url()), "");
    let paths = EveryState::new(&old);
    let Database::Postgres { name, .. } = old.database.clone() else { unreachable!() };
    old.sql("CREATE ROLE daemon LOGIN; GRANT ALL ON ALL TABLES IN SCHEMA public TO daemon");
    let mut new = another_daemon(&old);
    new.database = Database::Postgres { server: cluster.url_for("daemon"), name };

    new.refuses_to_start("permission denied for schema public. Making or upgrading the tables");
    // This is enough for the second migration, and not for the third.
    old.sql("GRANT CREATE ON SCHEMA public TO daemon; ALTER TABLE outbox OWNER TO daemon");
    new.refuses_to_start("must be owner of table");
    assert_eq!(old.sql(SCHEMA), ["1"]);
    assert_eq!(old.sql("SELECT count(to_regclass('outbox_turns'))::text"), ["0"]);
    paths.check_states(&old);

    old.sql("REVOKE CREATE ON SCHEMA public FROM daemon; ALTER TABLE outbox OWNER TO postgres");
    old.sql("GRANT ALL ON outbox TO daemon");
    old.stop();
    old.run("doctor").ok();
    // The upgrade has added a table, and this role was given no default rights.
    new.refuses_to_start("DELETE on the table forwarding_notes");
    old.sql("GRANT ALL ON ALL TABLES IN SCHEMA public TO daemon");
    new.start();
    paths.check(&new);
}
