//! What only PostgreSQL has. Each test has a server of its own, to restart and to promote.

pub mod cluster;

use base64::prelude::{BASE64_STANDARD, Engine};
use ctdap::protocol::Action;
use ctdap::protocol::transcript::Draft;
use serde_json::json;

use self::cluster::Cluster;
use crate::support::{
    DAY, Database, EveryState, Load, Server, World, eventually, free_port, key, postgres,
};

#[test]
fn several_daemons_serve_as_one_custodian() {
    let world = World::new();
    let receiver = Server::http(|_| Some((200, String::new())));
    let cluster = Cluster::new(&world);
    world.write("secret", format!("whsec_{}", BASE64_STANDARD.encode([5; 32])));
    let flags = format!(
        "--url https://127.0.0.1:1 --refusals-per-minute 1000000 --webhook-url {} \
         --webhook-secret-file secret",
        receiver.url
    );
    let first = world.custodian_on("a", Database::on_server(&cluster.url()), &flags);
    let mut daemons = [first.twin(), first.twin(), first];

    let path = daemons[0].enrolled(|condition| condition.wait = 100);
    let attestation = [path.attest(0)];
    let bodies = [(); 24].map(|()| path.claim_body(&daemons[0], &attestation));
    let statuses: Vec<_> = std::thread::scope(|scope| {
        let racers: Vec<_> = bodies
            .iter()
            .zip(daemons.iter().cycle())
            .map(|(body, at)| scope.spawn(|| path.release(at, body).status))
            .collect();
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    });
    assert_eq!(
        [202, 409].map(|status| statuses.iter().filter(|got| **got == status).count()),
        [1, 23]
    );
    world.advance(40);
    assert_eq!(
        daemons.each_ref().map(|at| path.status(at).body["ready_in"].as_u64()),
        [Some(60); 3]
    );

    let mut load = Load::default();
    std::thread::scope(|scope| {
        (0..).zip(&daemons).for_each(|(seed, at)| {
            drop(scope.spawn({
                let load = &load;
                move || assert!(load.work(at, seed, 15))
            }))
        })
    });
    eventually("the outbox is empty", || daemons[0].health()["ledger"]["outbox"] == 0);
    let told = daemons[1].audit().iter().filter(|entry| !entry.contains("\"refused\"")).count();
    assert_eq!(receiver.requests().len(), told, "each notice is sent once");

    let [victim, survivor, _] = &mut daemons;
    for kill in 0..10 {
        std::thread::scope(|scope| {
            let steady = scope.spawn(|| load.work(survivor, kill, 10));
            scope.spawn(|| load.work(victim, kill, 1000));
            std::thread::sleep(std::time::Duration::from_millis(30 + 7 * kill));
            victim.process.as_ref().unwrap().signal(rustix::process::Signal::KILL);
            assert!(steady.join().unwrap(), "the other daemon was interrupted");
        });
        victim.kill();
        load.check_recent(survivor);
        victim.start();
    }
    load.check_all(victim);
}

#[test]
fn a_daemon_that_joins_with_a_fast_clock_erases_and_grants_nothing() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    let first = world.custodian_on("a", Database::on_server(&cluster.url()), "");
    let soon = Some(world.now() + 2 * DAY);
    let expiring = first.enrolled(|condition| condition.expires = soon);
    let timed = first.enrolled(|condition| condition.not_before = soon);

    let then = world.now() + 3 * DAY;
    world.write("fast-clock", format!("[{then}, 0]"));
    let mut fast = world.adopt("a", first.database.clone(), &first.credential);
    fast.variables.push(("CTDAP_TEST_CLOCK".into(), "fast-clock".into()));
    fast.start();
    let claim = Draft { timestamp: then, ..timed.claim_draft(&fast) }.sign(&key("recipient"));
    let attestation = timed.dated(Action::Release, "verifier 0", then);
    let body = json!({"claim": claim, "attestations": [attestation]});
    timed.release(&fast, &body).refused(409, "too-early");
    fast.stop();
    expiring.claim_attested(&first).is(200);
}

#[test]
fn a_daemon_rides_out_a_restart_of_the_database() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    let custodian = world.custodian_on("a", Database::on_server(&cluster.url()), "");
    let paths = EveryState::new(&custodian);
    let path = custodian.enrolled(|condition| condition.wait = 100);
    path.claim_attested(&custodian).is(202);
    cluster.control("stop -m immediate");
    path.send(&custodian, Action::Veto, "owner").refused(503, "unavailable");
    eventually("it is not ready", || custodian.get("/readyz").status == 503);
    custodian.get("/healthz").is(200);
    world.advance(100);
    cluster.control("start");
    eventually("it recovers", || custodian.get("/readyz").status == 200);
    assert_eq!(path.claim(&custodian, &[]).is(202).body["ready_in"], 100);
    paths.check(&custodian);
}

#[test]
fn a_standby_that_is_promoted_while_behind_is_caught_before_anything_is_released_or_signed() {
    let world = World::new();
    let primary = Cluster::new(&world);
    let mut custodian = world.custodian_on("a", Database::on_server(&primary.url()), "");
    let [vetoed, revoked] = [(); 2].map(|()| custodian.enrolled(|_| ()));
    let attestation = [vetoed.attest(0)];
    primary.tool(&format!(
        "pg_basebackup -d {}/postgres -D clusters/standby -R -c fast --no-sync",
        primary.url()
    ));
    let mut standby =
        Cluster { world: world.clone(), folder: "clusters/standby", port: free_port() };
    standby.control("start");
    eventually("it streams", || {
        postgres(&format!("{}/postgres", primary.url()), "SELECT state FROM pg_stat_replication")
            == ["streaming"]
    });
    standby.control("stop");

    vetoed.send(&custodian, Action::Veto, "owner").is(200);
    revoked.send(&custodian, Action::Revoke, "owner").is(200);
    primary.control("stop -m immediate");
    standby.port = primary.port;
    standby.control("start");
    standby.control("promote");
    eventually("the daemon sees it", || custodian.get("/readyz").text.contains("rolled back"));
    for answer in [
        vetoed.claim(&custodian, &attestation),
        revoked.claim_attested(&custodian),
        custodian.get("/v1/log/checkpoint"),
    ] {
        answer.refused(503, "unavailable");
    }
    custodian.stop();
    custodian.refuses_to_start("ctdap restore");
    custodian.unlock("restore").ok();
    custodian.start();
    world.advance(301);
    vetoed.claim(&custodian, &attestation).refused(409, "voided");
    revoked.claim_attested(&custodian).refused(410, "revoked");
    custodian.audit();
}

#[test]
fn a_custodian_moves_from_sqlite_with_the_same_identity_and_an_unbroken_log() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    let mut custodian = world.sqlite_custodian("a");
    let other = world.custodian_on("b", Database::on_server(&cluster.url()), "");
    let paths = EveryState::new(&custodian);
    let path = custodian.enrolled(|_| ());
    let spent = path.claim_body(&custodian, &[path.attest(0)]);
    world.write("receipt.json", path.release(&custodian, &spent).is(200).text);
    let database = Database::on_server(&cluster.url());
    let line = format!("move --to {}", database.url().unwrap());
    custodian.unlock(&line).fails("in use");
    custodian.stop();
    custodian
        .unlock(&format!("move --to {}", other.database.url().unwrap()))
        .fails("already holds a custodian");
    custodian.unlock(&line).ok();

    custodian.refuses_to_start("is in PostgreSQL");
    custodian.database = database;
    custodian.start();
    path.release(&custodian, &spent).refused(409, "replayed");
    custodian.enrolled(|_| ());
    paths.check(&custodian);
    let report = world
        .run("audit verify a.jsonl --identity a/card.json --witness receipt.json --json")
        .ok()
        .json();
    assert_eq!(
        (report["checkpoints"].as_array().unwrap().len(), report["events"]["moved"].as_u64()),
        (1, Some(1))
    );
}

#[test]
fn a_block_of_zeros_in_one_mirror_is_not_taken_for_a_separate_copy() {
    let world = World::new();
    let cluster = Cluster::new(&world);
    let mut first =
        world.custodian_on("a", Database::on_server(&cluster.url()), "--url https://127.0.0.1:1");
    first.stop();
    first.run("mirrors --keyring a/keyring --keyring second").ok();
    first.start();
    let daemons = [first.twin(), first];
    for _ in 0..3 {
        for daemon in daemons.iter().chain(&daemons) {
            daemon.enrolled(|_| ());
        }
        world.shell("dd if=/dev/zero of=$(ls second/slots.*) bs=4096 count=1 conv=notrunc").ok();
    }
    for daemon in &daemons {
        daemon.enrolled(|_| ());
    }
}
