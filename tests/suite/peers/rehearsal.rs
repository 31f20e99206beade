//! `ctdap restore --rehearsal`: a copy that nobody outside can notice.

use super::firms::{StandIn, health_of, in_some_round, kept_by, pair, until_asked_twice};
use crate::support::{Custodian, DAY, Database, MailServer, Server, World, free_port};

const CREDENTIAL: &str = "--share-file a.shares/share-1.txt";

/// Restores a backup of the firm `a` into the new folder `name`, with more `flags`.
fn restore_into(world: &World, name: &str, archive: &str, flags: &str) -> Custodian {
    let keys = format!("--key-file {archive}.key --keep-tls-keys {CREDENTIAL}");
    let restored = world.run(&format!("restore {archive} --data {name} {keys} {flags}"));
    restored.ok().says("is a rehearsal, for good");
    world.adopt(name, Database::Sqlite(format!("{name}/ledger.db")), CREDENTIAL)
}

#[test]
fn a_rehearsal_with_the_real_settings_reaches_nobody_and_signs_no_card() {
    let world = World::new();
    let (a, b) = pair(&world);
    let path = a.enrolled(|_| {});
    path.contact(&a, "owner@example.org").is(200);
    a.back_up("monday").ok();
    let card = world.read("a/card.json");

    let mut copy = restore_into(&world, "copy", "monday", "--rehearsal");
    let mail = MailServer::start(&world);
    let outside = Server::https(&world, |_| Some((200, "{}".into())));
    let peer = StandIn::new(&world, "c");
    world.write("webhook.secret", format!("whsec_{}", "A".repeat(44)));
    copy.flags = format!(
        "{} --webhook-url {url} --webhook-secret-file webhook.secret --webhook-ca-file ca.pem \
         --acme-directory {url} --acme-ca-file ca.pem --url {url} --require-reachable \
         --peer b.card --peer c.card --closes 2040-12-31 --health-listen 0.0.0.0:0",
        mail.flags(),
        url = outside.url
    );
    copy.url = format!("https://0.0.0.0:{}", free_port());
    copy.admin_url = "https://0.0.0.0:0".into();
    copy.start();
    let listeners = world.json("copy/listeners.json");
    for listener in ["public", "admin"] {
        assert!(listeners[listener].as_str().unwrap().starts_with("127.0.0.1:"));
    }

    world.advance(400);
    path.claim_attested(&copy).is(200);
    copy.run("admin announce").fails("a rehearsal");
    assert_eq!(copy.get("/v1/peers").is(200).text.trim(), r#"{"peers":[]}"#);
    until_asked_twice(&b);
    a.get("/readyz").is(200);

    world.advance(60 * DAY);
    copy.stop();
    copy.unlock("rotate tls").ok();
    copy.start();
    assert_eq!(copy.health()["rehearsal"], true);
    copy.stop();
    assert_eq!(world.read("copy/card.json"), card);
    assert!(mail.all().is_empty() && outside.requests().is_empty());
    assert!(peer.server.requests().is_empty());
}

#[test]
fn a_rehearsal_that_answers_at_the_originals_address_shows_its_log_to_no_peer() {
    let world = World::new();
    let (mut a, b) = pair(&world);
    let kept = kept_by(&b, a.identity)["checkpoint"].clone();
    a.back_up("monday").ok();
    a.stop();

    // As when a balancer on the same machine passes connections on to loopback.
    let mut copy = restore_into(&world, "copy", "monday", "--rehearsal");
    copy.url = a.url.clone();
    copy.start();
    assert_ne!(kept, copy.get("/v1/log/checkpoint").is(200).text);
    in_some_round(&world, "the peer has come by", || {
        assert_eq!(kept_by(&b, a.identity)["checkpoint"], kept);
        health_of(&b, a.identity)["problem"].to_string().contains("a rehearsal")
    });
    copy.stop();

    a.start();
    until_asked_twice(&b);
    a.get("/readyz").is(200);
}

#[test]
fn a_rehearsal_stays_one_through_a_restore_a_backup_and_a_move() {
    let world = World::new();
    let mut real = world.custodian("a");
    real.back_up("monday").ok();
    let copy = restore_into(&world, "copy", "monday", "--rehearsal");
    copy.unlock("restore").ok().says("is a rehearsal");
    copy.back_up("practice").ok();

    let mut second = restore_into(&world, "second", "practice", "");
    let database = Database::for_folder("second");
    if let Some(url) = database.url() {
        second.unlock(&format!("move --to {url}")).ok();
        second.database = database;
    }
    second.start();
    assert_eq!(second.health()["rehearsal"], true);

    real.stop();
    real.unlock("restore practice").fails("a backup of a rehearsal");
}

#[test]
fn a_rehearsal_refuses_the_real_custodians_keyring_and_ledger() {
    let world = World::new();
    let mut real = world.custodian("a");
    real.back_up("monday").ok();
    real.stop();
    let ledger = real.database.url().unwrap_or("sqlite:a/ledger.db".into());
    for shared in ["--keyring a/keyring".to_owned(), format!("--database {ledger}")] {
        let flags = format!("--key-file monday.key --rehearsal {CREDENTIAL} {shared}");
        world.run(&format!("restore monday --data copy {flags}")).fails("may be the real");
    }
    real.start();
    assert_eq!(real.health()["ledger"]["generation"], 1);
}

#[test]
fn no_later_command_takes_a_rehearsal_to_the_real_keyring_or_ledger() {
    let world = World::new();
    let mut real = world.custodian("a");
    real.back_up("monday").ok();
    real.stop();
    let mut copy = restore_into(&world, "copy", "monday", "--rehearsal");
    let ledger = real.database.url().unwrap_or("sqlite:a/ledger.db".into());

    // The image sets such variables, and an operator may override them for the first restore only.
    for (name, value) in [("CTDAP_KEYRING", "a/keyring"), ("CTDAP_DATABASE", &ledger)] {
        copy.variables = vec![(name.into(), value.into())];
        copy.flags = "--disowned".into();
        copy.refuses_to_start("may be the real");
        copy.unlock("restore").fails("may be the real");
        copy.unlock("restore monday --rehearsal").fails("may be the real");
    }
    real.start();
    assert_eq!(real.health()["ledger"]["generation"], 1);
    real.enrolled(|_| {});

    copy.variables.clear();
    copy.run("mirrors --keyring copy/keyring --keyring spare-disk").ok();
    copy.start();
}

#[test]
fn a_rehearsal_refuses_a_ledger_outside_its_folder_even_if_it_cannot_read_the_head() {
    let world = World::new();
    let mut real = world.custodian("a");
    real.back_up("monday").ok();
    real.stop();
    real.database.edit_head(&world, "record = record || ' '");
    let ledger = real.database.url().unwrap_or("sqlite:a/ledger.db".into());
    let flags = format!("--key-file monday.key --rehearsal {CREDENTIAL} --database {ledger}");
    world.run(&format!("restore monday --data copy {flags}")).fails("may be the real");
}

#[test]
fn an_operators_command_on_a_copied_folder_does_not_reach_the_original() {
    let world = World::new();
    let mut real = world.sqlite_custodian("a");
    real.stop();
    world.copy("a", "copy");
    real.start();
    world.run(&format!("restore --data copy --rehearsal {CREDENTIAL}")).ok();

    world.run("admin seal --data copy").fails("no daemon has run");
    // As if the rehearsal had last run on the ports that the original has now.
    world.copy("a/listeners.json", "copy/listeners.json");
    world.run("admin seal --data copy").fails("bad-token");
    real.get("/readyz").is(200);
}
