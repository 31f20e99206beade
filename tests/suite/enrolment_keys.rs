//! The private half of the card's key: where it is kept, what replaces it, and when it is erased.

use std::io::Read;
use std::os::unix::fs::PermissionsExt;

use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use ctdap::custodian::keyring::enrolment_keys::EnrolmentKeys;
use ctdap::custodian::keyring::lock::Credential;
use ctdap::custodian::keyring::mirrors::Mirrors;
use ctdap::protocol::json::{self, Json};
use ctdap::protocol::primitives::sha256;
use ctdap::protocol::secret::{Passphrase, Share};
use ctdap::protocol::transport::{EncryptedShare, EnrolmentKey};
use ctdap::protocol::{Action, Hash};
use serde_json::{Value, json};

use crate::formats::copy_of;
use crate::sealed_enrolment::{enrol_sealed_to, offered_key, sealed_body};
use crate::support::{Custodian, DAY, Database, Path, World, eventually};

const HOUR: u64 = 3600;
const MIRRORS: [&str; 2] = ["a/keyring", "second"];

fn with_two_mirrors(world: &World) -> Custodian {
    world.custodian_with("a", "--keyring a/keyring --keyring second")
}

fn file_of(mirror: &str, key: &Hash) -> String {
    format!("{mirror}/enrolment-{key}.key")
}

fn is_kept(world: &World, key: &Hash) -> bool {
    MIRRORS.iter().all(|mirror| world.exists(&file_of(mirror, key)))
}

#[track_caller]
fn wait_until_erased(world: &World, key: &Hash) {
    let is_gone = |mirror: &&str| !world.exists(&file_of(mirror, key));
    eventually("the key is erased", || MIRRORS.iter().all(is_gone));
}

#[track_caller]
fn wait_for_key_after(custodian: &Custodian, old: &Hash) -> Hash {
    eventually("a new card is signed", || offered_key(custodian) != *old);
    offered_key(custodian)
}

/// Waits until the daemon has seen to its keys by the clock as it stands, which it does as it mends
/// the second mirror's copy of the card's key. The second time, that look is over.
fn let_it_look(custodian: &Custodian) {
    custodian.sync();
    for _ in 0..2 {
        let copy = file_of("second", &offered_key(custodian));
        custodian.world.remove(&copy);
        eventually("the mirror is mended", || custodian.world.exists(&copy));
    }
}

/// Every private key that someone with the mirror and the passphrase finds.
fn private_keys(world: &World, mirror: &str) -> Vec<EnrolmentKey> {
    let folders = [world.path(mirror)];
    let master = Mirrors::newest_master(&folders).unwrap().unwrap();
    let passphrase = Passphrase::new(world.read("passphrase").trim());
    let keys = master.unlock(&Credential::Passphrase(passphrase)).unwrap();
    let found = EnrolmentKeys::read(&folders, Some(&keys)).unwrap().unwrap_all(&keys);
    found.into_iter().map(|key| key.private).collect()
}

fn open_recording(path: &Path, mirror: &str, request: &Value) -> Option<Share> {
    let sealed = EncryptedShare::from_json(request["sealed_share"].clone()).unwrap();
    let keys = private_keys(&path.world, mirror);
    keys.iter().find_map(|key| key.open(&path.id, &path.condition.hash(), &sealed))
}

fn with_passphrase(world: &World) -> Custodian {
    world.write("passphrase", "correct horse\n");
    let credential = "--passphrase-file passphrase";
    let lock = format!("{credential} --keyring a/keyring --keyring second");
    let mut custodian = world.init("a", Database::for_folder("a"), &lock, credential);
    custodian.flags = "--log-level trace".into();
    custodian.start();
    custodian.issue_token();
    custodian
}

#[test]
fn the_private_key_is_in_no_ledger_backup_or_log_and_nowhere_in_the_clear() {
    let world = World::new();
    let mut custodian = with_passphrase(&world);
    let key = offered_key(&custodian);
    enrol_sealed_to(&custodian, &key).is(201);
    custodian.back_up("archive").ok();
    custodian.audit();
    custodian.kill();

    let file = file_of("second", &key);
    assert_eq!(world.path(&file).metadata().unwrap().permissions().mode() & 0o077, 0);
    let wrapped = hex::decode(world.json(&file)["key"]["wrapped"].as_str().unwrap()).unwrap();
    let private = private_keys(&world, "second").into_iter().find(|it| it.public() == key).unwrap();
    let is_in = |file: &str, secret: &[u8]| {
        let base64 = BASE64_STANDARD_NO_PAD.encode(&secret[..30]);
        let forms = [secret.to_vec(), hex::encode(secret).into(), base64.into()];
        let bytes = world.bytes(file);
        forms.iter().any(|form| bytes.windows(form.len()).any(|window| window == form))
    };
    let places = ["a", "second", "a.log", "a.jsonl", "archive", "archive.key"];
    for file in places.iter().flat_map(|name| world.files(name)) {
        assert!(!is_in(&file, private.expose()), "{file} holds the key");
        assert_eq!(is_in(&file, &wrapped), file.ends_with(&format!("{key}.key")), "{file}");
    }

    // The archive's keyring is encrypted, so only a restore shows what it holds.
    custodian.lose_everything();
    world.remove("second");
    custodian.unlock("restore archive --key-file archive.key").ok();
    custodian.start();
    custodian.issue_token();
    world.advance(301);
    let restored: Vec<_> = private_keys(&world, "a/keyring").iter().map(|it| it.public()).collect();
    assert!(restored.contains(&offered_key(&custodian)) && !restored.contains(&key));
    enrol_sealed_to(&custodian, &key).refused(400, "malformed");
    enrol_sealed_to(&custodian, &offered_key(&custodian)).is(201);
}

#[test]
fn a_recorded_enrolment_opens_no_longer_than_25_hours_after_the_revocation() {
    let world = World::new();
    let custodian = with_passphrase(&world);
    let path = world.new_path(|_| ());
    let key = offered_key(&custodian);
    let card = world.json("a/card.json")["card"].take();
    let recorded = sealed_body(&path, &custodian, &key);
    custodian.put(&path.route(""), &custodian.token, &recorded).is(201);
    path.send(&custodian, Action::Revoke, "owner").is(200);
    let_it_look(&custodian);
    assert_eq!(offered_key(&custodian), key, "erasures bring a card an hour at most");
    assert_eq!(open_recording(&path, "second", &recorded), Some(path.share.clone()));

    world.advance(HOUR);
    let next = wait_for_key_after(&custodian, &key);
    let next_card = world.json("a/card.json")["card"].take();
    assert_eq!(next_card["issued"], card["issued"].as_u64().unwrap() + 1);
    assert_eq!(next_card["valid_until"], card["valid_until"]);
    world.advance(DAY);
    wait_until_erased(&world, &key);
    for mirror in MIRRORS {
        assert_eq!(open_recording(&path, mirror, &recorded), None);
    }
    assert_eq!(offered_key(&custodian), next, "one erasure brings one card");
}

#[test]
fn an_erasure_retires_the_key_even_if_the_daemon_dies_at_once() {
    let world = World::new();
    let mut custodian = with_two_mirrors(&world);
    let key = offered_key(&custodian);
    let path = custodian.enrolled(|_| ());
    world.advance(2 * HOUR);
    path.send(&custodian, Action::Revoke, "owner").is(200);
    custodian.kill();
    custodian.start();
    assert_ne!(offered_key(&custodian), key);
}

#[test]
fn an_old_key_serves_for_a_day_and_is_then_overwritten_in_every_mirror() {
    let world = World::new();
    let mut custodian = with_two_mirrors(&world);
    let old = offered_key(&custodian);
    let open_files = MIRRORS.map(|it| std::fs::File::open(world.path(&file_of(it, &old))).unwrap());
    world.advance(46 * DAY);
    let new = wait_for_key_after(&custodian, &old);
    world.advance(DAY - 1);
    custodian.sync();
    custodian.restart();
    enrol_sealed_to(&custodian, &old).is(201);

    world.advance(1);
    enrol_sealed_to(&custodian, &old).refused(400, "malformed");
    wait_until_erased(&world, &old);
    for mut file in open_files {
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).unwrap();
        assert_eq!(bytes, [0; 512]);
    }
    enrol_sealed_to(&custodian, &new).is(201);
}

/// A machine that wakes from a long sleep finds the day of its card's key over, and can be asked
/// before it has signed another card.
#[test]
fn the_key_that_the_card_offers_opens_even_just_after_the_clock_has_leapt() {
    let world = World::new();
    let custodian = with_two_mirrors(&world);
    custodian.enrolled(|_| ()).send(&custodian, Action::Revoke, "owner").is(200);
    let_it_look(&custodian);
    let key = offered_key(&custodian);

    world.advance(2 * DAY);
    let reply = enrol_sealed_to(&custodian, &key);
    assert!(reply.status == 201 || offered_key(&custodian) != key, "{}", reply.body);
    wait_until_erased(&world, &key);
    wait_for_key_after(&custodian, &key);
    // The new card's file can be read a moment before the daemon lets go of the old key.
    let_it_look(&custodian);
    enrol_sealed_to(&custodian, &key).refused(400, "malformed");
}

#[test]
fn whatever_signs_a_card_gives_it_a_new_key_and_leaves_the_old_one_its_day() {
    let world = World::new();
    let mut custodian = with_two_mirrors(&world);
    let mut keys = vec![offered_key(&custodian)];
    custodian.restart();
    assert_eq!(offered_key(&custodian), keys[0], "a start alone signs no card");

    // The daemon opens what is sealed to another process's card before it has taken that up.
    custodian.unlock("rotate tls").ok();
    keys.push(Hash::from_json(world.json("a/card.json")["card"]["enrolment_key"].take()).unwrap());
    enrol_sealed_to(&custodian, &keys[1]).is(201);

    custodian.flags += " --url https://moved.example.org";
    custodian.restart();
    keys.push(offered_key(&custodian));
    custodian.stop();
    custodian.unlock("restore").ok();
    custodian.start();
    keys.push(offered_key(&custodian));

    world.advance(301);
    for (place, key) in keys.iter().enumerate() {
        assert!(!keys[..place].contains(key) && is_kept(&world, key));
        enrol_sealed_to(&custodian, key).is(201);
    }
    world.advance(DAY);
    keys[..3].iter().for_each(|key| wait_until_erased(&world, key));
    assert!(is_kept(&world, &keys[3]));
}

#[test]
fn a_sealed_daemon_erases_an_old_key_too_and_the_doctor_tells_of_one_that_is_overdue() {
    let world = World::new();
    let mut custodian = with_two_mirrors(&world);
    let old = offered_key(&custodian);
    custodian.stop();
    custodian.unlock("rotate tls").ok();
    custodian.run("doctor").ok().never_says("should have been erased").says("heirs' browsers");
    world.advance(DAY + 60);
    custodian.run("doctor").ok().says("should have been erased");

    custodian.credential.clear();
    custodian.start();
    wait_until_erased(&world, &old);
    custodian.get("/readyz").is(503);
    assert!(is_kept(&world, &offered_key(&custodian)));
}

#[test]
fn a_clock_that_is_set_back_or_stands_still_does_not_keep_an_old_key() {
    let world = World::new();
    let mut custodian = with_two_mirrors(&world);
    let mut retire = || {
        let old = offered_key(&custodian);
        custodian.unlock("rotate tls").ok();
        custodian.follow_card();
        eventually("the new key is in use", || custodian.get("/healthz").status == 200);
        wait_for_key_after(&custodian, &old);
        old
    };
    let old = retire();
    for _ in 0..2 {
        assert!(is_kept(&world, &old));
        world.jump(-12 * HOUR as i64);
        world.advance(12 * HOUR);
    }
    wait_until_erased(&world, &old);

    let old = retire();
    world.jump(-365 * DAY as i64);
    wait_until_erased(&world, &old);
}

#[test]
fn a_damaged_key_is_mended_from_a_mirror_or_else_replaced_with_its_card() {
    let world = World::new();
    let mut custodian = with_two_mirrors(&world);
    let key = offered_key(&custodian);
    let sound = world.bytes(&file_of("second", &key));
    custodian.stop();
    world.flip_bit(&file_of("a/keyring", &key), 90);
    custodian.start();
    assert_eq!(offered_key(&custodian), key);
    assert_eq!(world.bytes(&file_of("a/keyring", &key)), sound);

    custodian.stop();
    world.flip_bit(&file_of("a/keyring", &key), 90);
    world.remove(&file_of("second", &key));
    custodian.unlock("doctor").ok().says("the card's key is lost");
    custodian.start();
    assert_ne!(offered_key(&custodian), key);
    wait_until_erased(&world, &key);
    enrol_sealed_to(&custodian, &offered_key(&custodian)).is(201);
    custodian.unlock("doctor").ok().says("the card's key is in the keyring");
}

#[test]
fn a_key_of_a_newer_format_is_named_and_left_alone_and_keeps_no_veto_out() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    let key = offered_key(&custodian);
    custodian.stop();
    world.edit(&file_of("a/keyring", &key), |file| {
        let format = "ctdap-enrolment-key-v9";
        let checksum = sha256(&[format.as_bytes(), json::canonical(&file["key"]).as_bytes()]);
        file["format"] = json!(format);
        file["checksum"] = json!(hex::encode(checksum));
    });
    custodian.start();
    path.send(&custodian, Action::Veto, "owner").is(200);
    enrol_sealed_to(&custodian, &key).refused(503, "unavailable");
    custodian.run("doctor").fails("its format is ctdap-enrolment-key-v9");
}

#[test]
fn the_key_outlives_a_new_credential_and_master_key_and_reaches_a_new_mirror() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let key = offered_key(&custodian);
    let under_old_master = world.bytes(&file_of("a/keyring", &key));
    custodian.stop();
    for (number, rotation) in ["passphrase", "master-key"].iter().enumerate() {
        let lock = format!("--shares 1 --threshold 1 --shares-out shares-{number}");
        custodian.unlock(&format!("rotate {rotation} {lock}")).ok();
        custodian.credential = format!("--share-file shares-{number}/share-1.txt");
    }
    assert_ne!(world.bytes(&file_of("a/keyring", &key)), under_old_master);
    custodian.run("mirrors --keyring a/keyring --keyring second").ok();
    custodian.start();
    assert!(offered_key(&custodian) == key && is_kept(&world, &key));
    enrol_sealed_to(&custodian, &key).is(201);

    // What a kill before the keys were wrapped anew would have left.
    custodian.stop();
    MIRRORS.iter().for_each(|mirror| world.write(&file_of(mirror, &key), &under_old_master));
    custodian.start();
    enrol_sealed_to(&custodian, &offered_key(&custodian)).is(201);
    wait_until_erased(&world, &key);
}

#[test]
fn a_kill_at_any_write_of_a_new_card_leaves_a_key_that_opens_and_none_that_stays() {
    let world = World::new();
    let mut custodian = with_two_mirrors(&world);
    custodian.variables = vec![("CTDAP_TEST_FAULT".into(), "fault".into())];
    for write in 0.. {
        custodian.stop();
        world.remove("fault.hit");
        world.write("fault", format!("{write} before kill"));
        custodian.unlock("rotate tls");
        world.remove("fault");
        let on_card = world.json("a/card.json")["card"]["enrolment_key"].take();
        custodian.start();
        enrol_sealed_to(&custodian, &Hash::from_json(on_card).unwrap()).is(201);
        enrol_sealed_to(&custodian, &offered_key(&custodian)).is(201);
        if !world.exists("fault.hit") {
            assert!(write > 5, "only {write} writes were tried");
            break;
        }
    }
    world.advance(DAY);
    let count = |mirror| world.files(mirror).iter().filter(|it| it.ends_with(".key")).count();
    eventually("only the card's key is left", || MIRRORS.map(count) == [1, 1]);
    assert!(is_kept(&world, &offered_key(&custodian)));
}

#[test]
fn an_earlier_releases_custodian_gains_a_key_at_its_first_unsealing() {
    let (world, mut custodian) = copy_of("v1");
    custodian.credential = "--sealed".into();
    custodian.start();
    assert!(custodian.get("/v1/card").is(200).body["card"].get("enrolment_key").is_none());
    custodian.run("doctor").says("the card has no key");
    custodian.run("admin unseal --file passphrase").ok();
    custodian.token = world.read("enrol.token").trim().into();
    enrol_sealed_to(&custodian, &offered_key(&custodian)).is(201);
}

#[test]
fn a_released_key_file_still_opens() {
    let (world, _) = copy_of("v6");
    let on_card = world.json("custodian/card.json")["card"]["enrolment_key"].take();
    let found = private_keys(&world, "custodian/keyring");
    assert!(found.iter().any(|key| json!(key.public()) == on_card));
}

#[test]
fn daemons_that_share_a_keyring_offer_one_key_and_never_an_older_card() {
    let world = World::new();
    let first = world.custodian_with("a", "--url https://127.0.0.1:1");
    // SQLite serves one daemon. The second suite runs this on PostgreSQL.
    let second = first.database.url().map(|_| first.twin());
    let daemons = [&first, second.as_ref().unwrap_or(&first)];
    for round in 0..4 {
        let signer = daemons[round % 2];
        let other = daemons[1 - round % 2];
        let old = offered_key(signer);
        let path = signer.enrolled(|_| ());
        world.advance(HOUR);
        path.send(other, Action::Revoke, "owner").is(200);
        let new = wait_for_key_after(signer, &old);
        assert_ne!(offered_key(other), old);
        enrol_sealed_to(other, &new).is(201);
        enrol_sealed_to(other, &old).is(201);
    }
}
