//! Hardware security modules that differ from SoftHSM. `other_hsms.c` acts as each, by its maker's
//! manual. No real device has been tried.

use serde_json::Value;

use crate::support::{Custodian, Path, World, source};

const SOFTHSM: &str = "/usr/lib/softhsm/libsofthsm2.so";
const MOVE_TO_HSM: &str =
    "rotate passphrase --pkcs11-token firm --pkcs11-key first --new-passphrase-file pin";

/// A world with an empty token `firm`, whose PIN is in the file `pin`.
fn world_with_token() -> World {
    let world = World::new();
    let tokens = world.path("tokens");
    world.write("softhsm.conf", format!("directories.tokendir = {}\n", tokens.display()));
    world.write("pin", "4321");
    let script = format!(
        "mkdir tokens
        SOFTHSM2_CONF=softhsm.conf softhsm2-util --init-token --free --label firm \
            --pin 4321 --so-pin 8765
        cc -Wall -Wextra -Werror -shared -fPIC -I/usr/include/p11-kit-1 -o other.so {}",
        source("tests/outside/other_hsms.c")
    );
    world.shell(&script).ok();
    world
}

/// The variables with which a command finds the token in an HSM of this kind.
fn variables(world: &World, kind: &str) -> Vec<(String, String)> {
    let module = if kind == "softhsm" { SOFTHSM.into() } else { world.path("other.so") };
    vec![
        ("SOFTHSM2_CONF".into(), "softhsm.conf".into()),
        ("CTDAP_PKCS11_MODULE".into(), module.display().to_string()),
        ("ACT_AS".into(), kind.into()),
    ]
}

/// A stopped custodian with one path, that has an HSM of this kind and does not use it yet.
fn custodian_beside(kind: &str) -> (Custodian, Path) {
    let world = world_with_token();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    custodian.stop();
    custodian.variables = variables(&world, kind);
    (custodian, path)
}

fn master(custodian: &Custodian) -> Value {
    custodian.world.json("a/keyring/master.json")
}

fn holds_the_key_through_a_rotation_and_a_total_loss(kind: &str, iv_bytes: usize, format: &str) {
    let (mut custodian, path) = custodian_beside(kind);
    custodian.unlock(MOVE_TO_HSM).ok();
    custodian.credential = "--passphrase-file pin".into();
    let first = master(&custodian);
    custodian.unlock("rotate master-key --pkcs11-token firm --pkcs11-key second").ok();
    let second = master(&custodian);
    let iv = |master: &Value| master["keyring"]["lock"]["iv"].as_str().unwrap().to_owned();
    assert_eq!(iv(&second).len(), 2 * iv_bytes);
    assert_ne!(iv(&first), iv(&second));
    assert_eq!(second["format"], format);

    custodian.back_up("archive").ok();
    custodian.lose_everything();
    custodian.unlock("restore archive --key-file archive.key").ok();
    custodian.start();
    custodian.sync();
    custodian.world.advance(301);
    path.claim_attested(&custodian).is(200);
}

#[test]
fn an_hsm_that_writes_its_iv_over_ours_as_cloudhsm_does_holds_the_key() {
    holds_the_key_through_a_rotation_and_a_total_loss("cloudhsm", 12, "ctdap-keyring-v1");
}

#[test]
fn an_hsm_that_appends_its_iv_as_a_luna_in_fips_mode_does_holds_the_key() {
    holds_the_key_through_a_rotation_and_a_total_loss("luna", 16, "ctdap-keyring-v2");
}

#[test]
fn an_hsm_with_no_gcm_is_refused_by_name_and_nothing_is_changed() {
    let (mut custodian, path) = custodian_beside("yubihsm");
    let before = custodian.world.files("tokens");
    custodian.unlock(MOVE_TO_HSM).fails("has no AES-GCM").says("YubiHSM 2");
    assert_eq!(custodian.world.files("tokens"), before, "a key was left in the HSM");
    custodian.start();
    path.claim_attested(&custodian).is(200);
}

#[test]
fn an_iv_of_zeros_is_never_stored() {
    let (custodian, _) = custodian_beside("careless");
    let before = master(&custodian);
    custodian.unlock(MOVE_TO_HSM).fails("made no IV of its own");
    assert_eq!(master(&custodian), before);
}

/// These run the program that `scripts/build-first-release` makes.
mod first_release {
    use super::*;
    use crate::support::{Database, Ran};

    fn run(world: &World, line: &str) -> Ran {
        let mut command = world.program(source("target/first-release/ctdap"));
        Ran::of(command.args(line.split_whitespace()).envs(variables(world, "softhsm")))
    }

    #[test]
    fn what_it_wrapped_still_opens() {
        let world = world_with_token();
        let pin = "--passphrase-file pin";
        run(&world, &format!("init --data a --pkcs11-token firm --pkcs11-key first {pin}")).ok();
        let mut custodian = world.adopt("a", Database::Sqlite("a/ledger.db".into()), pin);
        custodian.variables = variables(&world, "softhsm");
        custodian.start();
        custodian.issue_token();
        custodian.enrolled(|_| ()).claim_attested(&custodian).is(200);
    }

    #[test]
    fn it_refuses_a_lunas_keyring_by_name_and_not_as_damage() {
        let (custodian, _) = custodian_beside("luna");
        custodian.unlock(MOVE_TO_HSM).ok();
        run(&custodian.world, "mirrors --data a").fails("ctdap-keyring-v2");
    }
}
