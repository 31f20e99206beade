//! `ctdap restore --rehearsal`: a copy that nobody outside can notice.

use super::firms::{StandIn, pair, until_asked_twice};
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
