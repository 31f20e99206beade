//! What earlier releases stored opens in this one. The fixtures never change.

use ctdap::protocol::primitives::sha256;
use serde_json::json;

use crate::support::{Custodian, Database, World, source};

pub fn copy_of(version: &str) -> (World, Custodian) {
    let world = World::with_full_argon2();
    let folder = source(&format!("tests/fixtures/{version}"));
    for file in world.files(&folder) {
        world.write(&file[folder.len() + 1..], world.bytes(&file));
    }
    // Long after the fixture was made, whatever today's date is.
    world.jump(4_000_000_000 - world.now() as i64);
    let custodian = world.adopt(
        "custodian",
        Database::Sqlite("custodian/ledger.db".into()),
        "--passphrase-file passphrase",
    );
    (world, custodian)
}

fn versions() -> Vec<String> {
    let versions: Vec<_> = std::fs::read_dir(source("tests/fixtures"))
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    assert!(versions.contains(&"v1".into()));
    versions
}

fn releases_as_it_did(world: &World, custodian: &mut Custodian) {
    custodian.start();
    world.advance(301);
    let moved = format!("--moved fixture={}", custodian.url);
    let activate = |name: &str| {
        world
            .run(&format!(
                "attest wallet/paths/{name}/path.json --key signer.pem --yes \
                 --out {name}.attestation"
            ))
            .ok();
        world.run(&format!(
            "activate wallet/paths/{name}/kit.json --credential-file {name}.words \
             --attestation {name}.attestation --json {moved}"
        ))
    };
    assert_eq!(activate("live").ok().json()["public_key"], world.json("live.json")["public_key"]);
    activate("suspended").fails("(suspended)");
    activate("revoked").fails("(revoked)");
    world
        .run(&format!("send wallet/paths/live/path.json drawer.json {moved}"))
        .ok()
        .says("2 times");
    custodian.audit();
}

#[test]
fn a_released_kit_wallet_and_custodian_still_work() {
    for version in versions() {
        let (world, mut custodian) = copy_of(&version);
        world
            .run("audit verify export.jsonl --identity custodian/card.json --witness receipt.json")
            .ok();
        releases_as_it_did(&world, &mut custodian);
        world.write(
            "plan.toml",
            world.read("plan.toml").replace("revoked", "live").replacen("live", "again", 1),
        );
        let added = world
            .run(
                "path add plan.toml --wallet wallet --credential-file owner.words \
                 --credential-out again.words --json",
            )
            .ok()
            .json();
        assert_eq!(added["public_key"], world.json("live.json")["public_key"]);
        let printed =
            ctdap::wallet::Kit::read(&world.path("wallet/paths/live/sheet.html")).unwrap();
        assert_eq!(printed.id(), world.json("live.json")["path_id"]);
        let kit = ctdap::wallet::Kit::read(&world.path("wallet/paths/live/kit.json")).unwrap();
        let path = kit.path().unwrap();
        assert_eq!(printed.path().unwrap().condition, path.condition);
        assert_eq!(path.details().unwrap().is_some(), version.as_str() >= "v4");
    }
}

#[test]
fn a_released_wallet_is_checked_with_all_that_it_remembered() {
    for version in versions() {
        let (world, mut custodian) = copy_of(&version);
        let has_records = world.exists("wallet/records");
        custodian.start();
        let run = |line: &str| {
            world.run(&format!("{line} --wallet wallet --moved fixture={}", custodian.url))
        };
        if !has_records {
            run("path check").fails("It was opened");
            for alarm in [
                "live release",
                "live no-mail",
                "suspended suspension",
                "suspended no-mail",
                "revoked revocation",
            ] {
                run(&format!("path acknowledge {alarm}")).ok();
            }
        }
        run("path check").ok().says("It was opened");
    }
}

#[test]
fn released_notes_words_peers_and_notices_still_count() {
    for version in versions().iter().filter(|version| version.as_str() >= "v7") {
        let (world, mut custodian) = copy_of(version);
        custodian.flags = "--peer peer.json".into();
        custodian.start();
        let moved = format!("--moved fixture={}", custodian.url);
        let follow = |file: &str| {
            let words = "--credential-file forwarded.words";
            world.run(&format!("path follow first-sheet.html {words} --out {file} {moved}")).ok();
            assert_eq!(world.json(file), world.json("wallet/paths/forwarded/kit.json"));
        };
        follow("second.json");
        let owner = "--wallet wallet --credential-file owner.words";
        world.run(&format!("path replace forwarded.toml {owner} --keep-credential {moved}")).ok();
        follow("third.json");
        assert!(custodian.get("/v1/peers").body["peers"][0]["checkpoint"].is_string());

        let database = Database::Sqlite("peer/ledger.db".into());
        let mut peer = world.adopt("peer", database, &custodian.credential);
        world.remove("peer/card.json");
        peer.start();
        let card = &peer.get("/v1/card").body["card"];
        assert_eq!((&card["closes"], &card["disowned"]), (&json!(4_102_444_800_u64), &json!(true)));
    }
}

#[test]
fn a_released_backup_and_export_still_restore() {
    for version in versions() {
        let (world, mut custodian) = copy_of(&version);
        custodian.database = Database::for_folder("custodian");
        world.remove("custodian");
        custodian.unlock("restore backup.ctdap --key-file backup.key --replay export.jsonl").ok();
        releases_as_it_did(&world, &mut custodian);
    }
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let serve = "serve --data custodian --passphrase-file passphrase --listen 127.0.0.1:0 \
                 --admin-listen 127.0.0.1:0";
    let cases = [
        (
            "wallet/paths/live/kit.json",
            "ctdap-kit",
            "activate wallet/paths/live/kit.json --credential-file live.words",
        ),
        (
            "wallet/paths/live/path.json",
            "ctdap-path",
            "status wallet/paths/live/path.json --key signer.pem",
        ),
        ("wallet/wallet.json", "ctdap-wallet", "path list --wallet wallet"),
        ("custodian/custodian.json", "ctdap-custodian", serve),
        ("backup.ctdap", "ctdap-backup", "restore backup.ctdap --data custodian"),
        (
            "backup.key",
            "ctdap-backup-key",
            "restore backup.ctdap --data custodian --key-file backup.key",
        ),
        (
            "export.jsonl",
            "ctdap-export",
            "audit verify export.jsonl --identity custodian/card.json",
        ),
    ];
    for (file, family, command) in cases {
        let (world, _) = copy_of("v1");
        let mut bytes = world.bytes(file);
        let name = format!("{family}-v1");
        let at = bytes.windows(name.len()).position(|window| window == name.as_bytes()).unwrap();
        bytes[at + name.len() - 1] = b'9';
        world.write(file, bytes);
        world.run(command).fails(&format!("its format is {family}-v9")).says("use a newer ctdap");
    }

    let (world, custodian) = copy_of("v1");
    custodian.sql(
        "INSERT INTO _sqlx_migrations SELECT 9000, description, installed_on, \
         success, checksum, execution_time FROM _sqlx_migrations LIMIT 1",
    );
    world.run(serve).fails("schema version 9000");
    custodian.unlock("restore backup.ctdap").fails("schema version 9000");
    let (world, _) = copy_of("v1");
    world.edit("custodian/keyring/master.json", |master| {
        master["format"] = json!("ctdap-keyring-v9");
        master["checksum"] = json!(hex::encode(sha256(&[
            b"ctdap-keyring-v9",
            ctdap::protocol::json::canonical(&master["keyring"]).as_bytes()
        ])));
    });
    world.run(serve).fails("its format is ctdap-keyring-v9");
}

#[test]
fn a_path_from_before_schema_3_has_no_customer_and_a_later_one_has() {
    let (_, mut custodian) = copy_of("v1");
    custodian.start();
    let issued = custodian.admin("POST", "tokens", json!({"name": "account 1042"})).is(201);
    custodian.token = issued.body["token"].as_str().unwrap().into();
    let new = custodian.enrolled(|_| ());
    let listed = custodian.run("admin paths --json").json();
    let paths = listed["paths"].as_array().unwrap();
    assert_eq!(paths.len(), 4);
    for path in paths {
        let expected = (path["path_id"] == json!(new.id)).then_some("account 1042");
        assert_eq!(path["customer"]["name"].as_str(), expected);
        if path["state"] == "revoked" {
            let id = path["path_id"].as_str().unwrap();
            custodian.run(&format!("admin delete-statement {id} --reason asked")).ok();
        }
    }
    custodian.audit();
    let export = custodian.world.read("custodian.jsonl");
    assert!(export.contains("fixture is live") && !export.contains("fixture is revoked"));
}

#[test]
fn a_daemon_that_could_not_serve_does_not_upgrade_the_ledger() {
    let (world, mut custodian) = copy_of("v1");
    custodian.flags = "--smtp-host 127.0.0.1 --smtp-from notices@example.org --smtp-user notices \
        --smtp-password-file missing"
        .into();
    custodian.refuses_to_start("was not upgraded");
    custodian.flags.clear();
    world.write("passphrase", "another passphrase");
    custodian.refuses_to_start("was not upgraded");
    assert_eq!(custodian.sql("SELECT CAST(max(version) AS TEXT) FROM _sqlx_migrations"), ["1"]);
}
