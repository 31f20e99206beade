//! An operator's ordinary mistakes, none of which may lose or revive a share.

use ctdap::protocol::Action;

use crate::support::{Custodian, Database, Path, World, eventually};

const BOTH: &str = "--keyring k1 --keyring k2";

/// Stopped, with mirrors outside its folder, a backup, and a path that was revoked after that.
fn revoked_since_the_backup() -> (Custodian, Path) {
    let world = World::new();
    let lock = format!("--shares 1 --threshold 1 --shares-out shares {BOTH}");
    let mut custodian =
        world.init("a", Database::for_folder("a"), &lock, "--share-file shares/share-1.txt");
    custodian.start();
    custodian.issue_token();
    let path = custodian.enrolled(|_| ());
    custodian.run("backup --out archive --key-out archive.key").ok();
    world.copy("k1", "early-copy");
    path.send(&custodian, Action::Revoke, "owner").is(200);
    custodian.stop();
    (custodian, path)
}

fn is_erased(world: &World, mirror: &str) -> bool {
    world.bytes(&format!("{mirror}/slots.1"))[128 * 128 + 8] == b'E'
}

#[test]
fn a_backups_keyring_is_not_used_while_a_mirror_lives_and_does_not_overwrite_one() {
    let (custodian, _) = revoked_since_the_backup();
    let world = &custodian.world;
    custodian.database.destroy(world);
    world.remove("a");
    let restore = "restore archive --key-file archive.key";
    custodian.unlock(restore).fails("a live mirror of the keyring is still at");

    // Unmounted, the mirrors cannot be seen. When they are back, they are not taken for stale.
    world.shell("mkdir away; mv k1 k2 away").ok();
    custodian.unlock(restore).ok();
    world.shell("mv away/* .").ok();
    let before = world.bytes("k1/slots.1");
    custodian.run(&format!("mirrors --keyring a/keyring {BOTH}")).fails("not overwritten");
    assert!(world.bytes("k1/slots.1") == before && is_erased(world, "k2"));
}

#[test]
fn an_interrupted_restore_is_not_finished_with_another_archive() {
    let (mut custodian, _) = revoked_since_the_backup();
    let world = custodian.world.clone();
    custodian.start();
    let later = custodian.enrolled(|_| ());
    custodian.run("backup --out newer --key-out newer.key").ok();
    custodian.stop();
    custodian.database.destroy(&world);
    ["a", "k1", "k2"].iter().for_each(|folder| world.remove(folder));
    // This one fails only once it has put the archive's keyring in place.
    custodian
        .unlock("restore archive --key-file archive.key --generation 999999999")
        .fails("too high");

    let restore = "restore newer --key-file newer.key";
    custodian.unlock(restore).fails("an interrupted restore left the keyring of backup");
    world.remove("a/keyring");
    custodian.unlock(restore).ok();
    custodian.start();
    world.advance(301);
    later.claim_attested(&custodian).is(200);
}

#[test]
fn a_newer_ledger_is_not_replaced_when_only_the_keyring_is_lost() {
    let (mut custodian, path) = revoked_since_the_backup();
    ["k1", "k2"].iter().for_each(|mirror| custodian.world.remove(mirror));
    custodian.unlock("restore archive --key-file archive.key").fails("add --keep-ledger");
    assert!(!custodian.world.exists("k1"));
    custodian.unlock("restore archive --key-file archive.key --keep-ledger").ok();
    custodian.start();
    path.status(&custodian).in_state("revoked");
}

#[test]
fn a_restore_forgets_a_mirror_only_when_told_to_and_changes_none_if_it_fails() {
    let (custodian, _) = revoked_since_the_backup();
    let world = &custodian.world;
    custodian.unlock("restore archive --keyring k1").fails("--forget-missing");
    world.shell("mv k2 unmounted; mkdir k2").ok();
    custodian.database.destroy(world);
    custodian.unlock("restore --forget-missing").fails("use `ctdap restore` with a backup");
    assert!(world.files("k2").is_empty());
    custodian.unlock("restore archive --keyring k1 --forget-missing").ok().says("no longer part");
}

#[test]
fn a_keyring_that_was_copied_before_an_erasure_is_erased_again() {
    let (mut custodian, path) = revoked_since_the_backup();
    let world = custodian.world.clone();
    world.remove("k2");
    world.copy("early-copy", "k1");
    custodian.run("mirrors --keyring k1 --forget-missing").ok();
    world.copy("k1", "early-copy");
    custodian.unlock("doctor").fails("1 damaged");
    custodian.start();
    eventually("the slot is erased", || is_erased(&world, "k1"));
    custodian.stop();

    // The same by way of a restore, from the ledger that it replaces.
    world.copy("early-copy", "k1");
    custodian.unlock("restore archive").ok().says("1 revocation");
    custodian.start();
    path.status(&custodian).in_state("revoked");
}

#[test]
fn an_export_can_be_replayed_after_the_restore() {
    let world = World::new();
    let mut custodian = world.custodian("a");
    let path = custodian.enrolled(|_| ());
    custodian.run("backup --out archive --key-out archive.key").ok();
    path.send(&custodian, Action::Suspend, "supervisor 0").is(200);
    custodian.audit();
    custodian.stop();
    custodian.database.destroy(&world);
    world.remove("a");
    custodian.unlock("restore archive --key-file archive.key").ok().says("restore --replay");
    custodian.unlock("restore --replay a.jsonl").ok().says("1 suspension");
    custodian.start();
    path.status(&custodian).in_state("suspended");
    custodian.audit();
}

#[test]
fn a_restore_replaces_no_ledger_that_is_in_use_or_another_custodians() {
    let world = World::new();
    let mut ours = world.custodian("a");
    let mut theirs = world.custodian("b");
    let path = theirs.enrolled(|_| ());
    ours.run("backup --out archive --key-out archive.key").ok();
    ours.stop();
    let url = theirs.database.url().unwrap_or("sqlite:b/ledger.db".into());
    ours.unlock(&format!("restore archive --database {url}")).fails("in use by another");
    theirs.stop();
    ours.unlock(&format!("restore archive --database {url}")).fails("another custodian's");
    theirs.start();
    path.claim_attested(&theirs).is(200);
}

#[test]
fn a_backup_that_could_not_restore_everything_says_to_keep_the_older_keys() {
    let mut custodian = World::new().custodian("a");
    let world = custodian.world.clone();
    custodian.stop();
    custodian.database.save(&world, "empty");
    custodian.start();
    custodian.enrolled(|_| ());
    custodian.run("backup --out good --key-out good.key").ok();
    custodian.stop();
    world.flip_bit("a/keyring/slots.1", 128 * 128 + 20);
    let ran = custodian
        .run("backup --out keyless --key-out keyless.key")
        .fails("no sound key for 1 live path");
    assert!(!ran.says("Keep the older").out.contains("Destroy"));
    custodian.database.put_back(&world, "empty");
    custodian.run("backup --out stale --key-out stale.key").fails("rolled back");
}
