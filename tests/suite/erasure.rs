//! Invariants 2, 4 and 10: what is left on disk after a revocation, and what never gets there.

use std::os::unix::fs::PermissionsExt;

use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use ctdap::custodian::keyring::cell::{self, Cell};
use ctdap::custodian::keyring::lock::Credential;
use ctdap::custodian::keyring::mirrors::{Mirrors, Sharing};
use ctdap::custodian::keyring::{Slot, SlotKey};
use ctdap::protocol::Action;
use ctdap::protocol::secret::{Passphrase, Share};

use crate::support::{Custodian, Database, Path, World};

/// What someone with a ledger, a keyring and the passphrase would do: try every key on every row.
fn recover(custodian: &Custodian, keyring: &str, path: &Path) -> Option<Share> {
    let mirrors = Mirrors::find(&[custodian.world.path(keyring)], Sharing::Shared).unwrap();
    let keys =
        mirrors.master.unlock(&Credential::Passphrase(Passphrase::new("correct horse"))).unwrap();
    let hex_of_sealed =
        if custodian.database.url().is_some() { "encode(sealed, 'hex')" } else { "hex(sealed)" };
    let rows: Vec<_> = custodian
        .sql(&format!("SELECT {hex_of_sealed} FROM paths"))
        .iter()
        .map(|row| hex::decode(row).unwrap())
        .collect();
    let files = mirrors.slots().unwrap();
    (0..cell::slots_in(files.cells().unwrap())).find_map(|slot| {
        let index = cell::key_index(slot);
        let SlotKey::Live(key) = Slot::decode(
            slot,
            Cell::best(index, &files.read(index, 1).unwrap(), 0, None),
            None,
            &keys,
        )
        .key
        else {
            return None;
        };
        rows.iter().find_map(|sealed| key.unseal(sealed, &path.id, &path.condition.hash()))
    })
}

fn with_passphrase(world: &World, flags: &str) -> Custodian {
    world.write("passphrase", "correct horse\n");
    let lock = "--passphrase-file passphrase --keyring a/keyring --keyring second";
    let mut custodian =
        world.init("a", Database::for_folder("a"), lock, "--passphrase-file passphrase");
    custodian.flags = flags.into();
    custodian.start();
    custodian.issue_token();
    custodian
}

#[test]
fn after_a_revocation_an_old_ledger_with_the_live_keyring_does_not_yield_the_share() {
    let world = World::new();
    let mut custodian = with_passphrase(&world, "");
    let path = custodian.enrolled(|_| ());
    let neighbour = custodian.enrolled(|_| ());
    custodian.stop();
    custodian.database.save(&world, "before");
    world.copy("a/keyring", "keyring-before");
    custodian.start();
    path.send(&custodian, Action::Revoke, "owner").is(200);
    custodian.kill();

    assert_eq!(
        recover(&custodian, "keyring-before", &path),
        None,
        "the sealed share is deleted too"
    );
    custodian.database.put_back(&world, "before");
    for mirror in ["a/keyring", "second"] {
        assert_eq!(recover(&custodian, mirror, &path), None);
        assert_eq!(recover(&custodian, mirror, &neighbour), Some(neighbour.share.clone()));
    }
    assert_eq!(recover(&custodian, "keyring-before", &path), Some(path.share.clone()));
    custodian.refuses_to_start("ctdap restore");
}

#[test]
fn no_file_or_log_line_holds_a_secret_in_the_clear() {
    let world = World::new();
    let mut custodian = with_passphrase(&world, "--log-level trace --log-format json");
    let path = custodian.enrolled(|_| ());
    path.contact(&custodian, "someone@example.org").is(200);
    path.claim_attested(&custodian).is(200);
    path.status(&custodian).is(200);
    let mut broken = path.enrolment(&custodian);
    broken["condition"] = broken["share"].clone();
    custodian.put(&path.route(""), &custodian.token, &broken).refused(400, "malformed");
    custodian.run("backup --out archive --key-out archive.key").ok();
    let entries = custodian.audit().concat();
    custodian.kill();

    let share = path.share.expose();
    let forms = [
        hex::encode(share),
        hex::encode_upper(share),
        BASE64_STANDARD_NO_PAD.encode(&share[..30]),
        custodian.token.clone(),
        "correct horse".into(),
        "someone@".into(),
    ];
    let forms: Vec<_> = forms.iter().map(String::as_bytes).chain([&share[..]]).collect();
    for file in
        ["a", "second", "a.log", "a.jsonl", "archive"].iter().flat_map(|name| world.files(name))
    {
        let bytes = world.bytes(&file);
        assert!(
            !forms.iter().any(|form| bytes.windows(form.len()).any(|window| window == *form)),
            "{file} holds a secret"
        );
    }
    assert!(!entries.contains(&path.condition.statement));
    assert!(
        custodian.log().lines().all(|line| serde_json::from_str::<serde_json::Value>(line).is_ok())
            && custodian.log().contains("request_id")
    );
    for file in [
        "a",
        "a/admin.token",
        "a/tls/key.pem",
        "a/tls/next-key.pem",
        "second/master.json",
        "second/slots.1",
        "archive.key",
    ] {
        assert_eq!(world.path(file).metadata().unwrap().permissions().mode() & 0o077, 0, "{file}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_keys_are_locked_in_memory_and_core_dumps_are_off() {
    let custodian = World::new().custodian("a");
    let line = |file: &str, start: &str| {
        let text = std::fs::read_to_string(format!(
            "/proc/{}/{file}",
            custodian.process.as_ref().unwrap().0.id()
        ))
        .unwrap();
        text.lines()
            .find_map(|line| line.strip_prefix(start))
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .to_owned()
    };
    assert_ne!(line("status", "VmLck:"), "0");
    assert_eq!(line("limits", "Max core file size"), "0");
}
