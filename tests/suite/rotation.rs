//! Unsealing, rotation, certificates and mirrors.

use ctdap::protocol::Action;
use serde_json::{Value, json};

use crate::support::{Custodian, Database, EveryState, World, eventually};

#[test]
fn shares_are_entered_one_at_a_time_and_an_operator_can_seal_again() {
    let world = World::new();
    let mut custodian = world.init(
        "a",
        Database::for_folder("a"),
        "--shares 5 --threshold 3 --shares-out shares",
        "",
    );
    world.init("b", Database::for_folder("b"), "--shares 5 --threshold 3 --shares-out others", "");
    custodian.start();
    let enter = |custodian: &Custodian, file: &str| {
        custodian.run(&format!("admin unseal --file {file}.txt"))
    };
    custodian.get("/healthz").is(200);
    custodian.get("/v1/card").is(200);
    assert!(custodian.get("/readyz").refused(503, "unavailable").text.contains("sealed"));
    custodian.run("health").fails("sealed");
    enter(&custodian, "shares/share-5").exits(3).says("1 of 3");
    enter(&custodian, "shares/share-5").exits(3).says("1 of 3");
    enter(&custodian, "others/share-1").fails("not one of the custodian's");
    enter(&custodian, "shares/share-2").exits(3);
    enter(&custodian, "shares/share-4").ok();
    custodian.issue_token();
    let path = custodian.enrolled(|_| ());

    custodian.run("admin seal").ok();
    path.claim_attested(&custodian).refused(503, "unavailable");
    assert!(custodian.admin("GET", "/metrics", Value::Null).text.contains("ctdap_sealed 1"));
    for n in 1..=3 {
        enter(&custodian, &format!("shares/share-{n}")).exits(if n < 3 { 3 } else { 0 });
    }
    path.claim_attested(&custodian).is(200);
    assert_eq!(custodian.entries("event=sealed")[0]["operator"], "admin");
    assert_eq!(custodian.entries("event=unsealed")[0]["subject"], "shares [1, 2, 3]");
}

#[test]
fn the_passphrase_and_the_master_key_rotate_with_paths_in_every_state() {
    let world = World::new();
    let mut custodian = world.custodian_with("a", "--keyring a/keyring --keyring second");
    let paths = EveryState::new(&custodian);
    ["first", "second-one", "third"]
        .iter()
        .for_each(|name| world.write(&format!("{name}.txt"), name));

    custodian.unlock("rotate passphrase --unseal passphrase --new-passphrase-file first.txt").ok();
    custodian.credential = "--passphrase-file first.txt".into();
    custodian
        .unlock("rotate master-key --new-passphrase-file third.txt")
        .fails("in use by another ctdap process");
    custodian.unlock("rotate passphrase --new-passphrase-file second-one.txt").ok();
    custodian.run("admin seal").ok();
    custodian
        .admin_as("", "POST", "unseal", json!({"passphrase": "second-one"}))
        .refused(401, "bad-token");
    custodian.run("admin unseal --file first.txt").fails("wrong passphrase");
    custodian.run("admin unseal --file second-one.txt").ok();
    custodian.stop();

    custodian.credential = "--passphrase-file second-one.txt".into();
    custodian
        .unlock("rotate master-key --new-passphrase-file second-one.txt")
        .fails("takes a new credential");
    custodian
        .unlock("rotate master-key --new-passphrase-file third.txt --keyring a/keyring")
        .fails("a mirror of the keyring is missing");
    let old_key = world.bytes("second/slots.1")[128 * 128 + 9..][..48].to_vec();
    custodian.unlock("rotate master-key --new-passphrase-file third.txt").ok();
    assert!(
        !world.exists("second/slots.1")
            && !world.bytes("second/slots.2").windows(48).any(|bytes| bytes == old_key)
    );
    custodian.refuses_to_start("wrong passphrase");
    custodian.credential = "--passphrase-file third.txt".into();
    custodian.start();
    paths.check(&custodian);
    assert_eq!(custodian.entries("event=rotated").len(), 3);
}

#[test]
fn the_firms_own_certificate_is_taken_up_without_a_restart() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let pins = || world.json("a/card.json")["card"]["pins"].clone();
    let trusts_authority = |custodian: &Custodian| {
        let authority = reqwest::Certificate::from_pem(&world.bytes("ca.pem")).unwrap();
        let address = custodian.url["https://".len()..].parse::<std::net::SocketAddr>().unwrap();
        let client = reqwest::blocking::Client::builder()
            .no_proxy()
            .tls_certs_only([authority])
            .resolve("localhost", address)
            .build()
            .unwrap();
        client.get(format!("https://localhost:{}/healthz", address.port())).send().is_ok()
    };
    let announced = pins()[1].clone();
    world.certify_key("a/tls/next-key.pem", "issued.pem");
    custodian.run("rotate tls --cert issued.pem").ok();
    eventually("it is served", || trusts_authority(&custodian) && pins()[0] == announced);
    custodian.run("rotate tls").fails("the firm's own");

    // A renewal that brings a new key. While only one of the two files is there, the old pair
    // stays.
    world.write("new.key", rcgen::KeyPair::generate().unwrap().serialize_pem());
    world.certify_key("new.key", "a/tls/cert.pem");
    eventually("it says so", || custodian.log().contains("is not the key of"));
    custodian.follow_card();
    custodian.get("/readyz").is(200);
    world.write("a/tls/key.pem", world.bytes("new.key"));
    eventually("it is served", || trusts_authority(&custodian) && pins()[0] != announced);
}

#[test]
fn mirrors_repair_each_other_at_start_and_by_a_scrub() {
    let world = World::new();
    let mut custodian = world.custodian_with("a", "--keyring a/keyring --keyring second");
    let paths = EveryState::new(&custodian);
    let cell = |slot: usize| 128 * 128 + slot * 256;
    let agree = || {
        world.bytes("a/keyring/slots.1")[cell(0)..] == world.bytes("second/slots.1")[cell(0)..]
            && world.bytes("a/keyring/master.json") == world.bytes("second/master.json")
    };
    let damage = || {
        world.flip_bit("a/keyring/slots.1", cell(0) + 20);
        world.flip_bit("second/slots.1", cell(1) + 20);
        world.flip_bit("second/slots.1", cell(2) + 128 + 50);
        world.flip_bit("a/keyring/master.json", 300);
    };
    damage();
    custodian.unlock("doctor").ok().says("4 cells or files are damaged");
    assert_eq!(custodian.run("admin scrub --json").ok().json()["repaired"], 4);
    assert!(agree());

    custodian.stop();
    damage();
    custodian.start();
    assert!(agree());
    custodian.stop();
    world.remove("second/slots.1");
    custodian.start();
    assert!(agree());
    paths.check(&custodian);
}

#[test]
fn an_erasure_outranks_an_older_mirror_and_damage_is_never_taken_for_one() {
    let world = World::new();
    let mut custodian = world.custodian_with("a", "--keyring a/keyring --keyring second");
    let rotten = custodian.enrolled(|_| ());
    let revoked = custodian.enrolled(|_| ());
    world.copy("a/keyring", "snapshot");
    revoked.send(&custodian, Action::Revoke, "owner").is(200);
    custodian.stop();
    let erased = world.bytes("second/slots.1")[128 * 128..].to_vec();
    world.copy("snapshot", "a/keyring");
    custodian.start();
    assert!(world.bytes("a/keyring/slots.1")[128 * 128..] == erased);

    let rot =
        || ["a/keyring/slots.1", "second/slots.1"].map(|file| world.flip_bit(file, 128 * 128 + 9));
    rot();
    rotten.claim_attested(&custodian).refused(503, "unavailable");
    custodian.run("admin scrub").fails("damaged in every mirror");
    rotten.send(&custodian, Action::Veto, "guardian 0").is(200).in_state("dormant");
    rot();
    assert_eq!(rotten.status(&custodian).in_state("dormant").body["releases"], 0);
}

#[test]
fn a_missing_mirror_is_named_and_left_behind_only_on_request() {
    let world = World::new();
    let mut custodian = world.custodian_with("a", "--keyring a/keyring --keyring second");
    let path = custodian.enrolled(|_| ());
    std::fs::rename(world.path("second"), world.path("unmounted")).unwrap();
    path.send(&custodian, Action::Revoke, "owner").refused(503, "unavailable");
    eventually("it says why", || {
        custodian.get("/readyz").text.contains("a mirror of the keyring is missing")
    });
    custodian.stop();

    // An empty mount point must not pass for the mirror.
    std::fs::create_dir(world.path("second")).unwrap();
    for flags in ["--keyring a/keyring --keyring second", "--keyring a/keyring", ""] {
        custodian.flags = flags.into();
        custodian.refuses_to_start("a mirror of the keyring is missing");
    }
    custodian.run("backup --out archive --key-out key").fails("is missing");
    custodian.run("mirrors --forget-missing --keyring a/keyring --keyring third").ok();
    world.remove("a/keyring");
    custodian.run("mirrors --forget-missing").ok().says("third");
    custodian.start();
    path.claim_attested(&custodian).is(200);
}
