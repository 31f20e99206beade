//! What sharing a keyring between hosts leaves as it was on a local disk. The tests with two hosts
//! are in the second suite.

use std::fs::{File, TryLockError};

use ctdap::system::volume;

use crate::support::World;

#[test]
fn a_lone_daemon_on_sqlite_writes_nothing_for_peers() {
    let world = World::new();
    let custodian = world.sqlite_custodian("a");
    custodian.enrolled(|_| ());
    let files = world.files("a");
    assert!(files.contains(&"a/keyring/seat-0.lock".into()));
    assert!(!files.iter().any(|file| file.ends_with(".arrivals")), "{files:?}");
}

#[test]
fn a_locked_folder_keeps_out_the_first_release_which_locks_the_folder_itself() {
    let world = World::new();
    world.write("tls/key.pem", "");
    let as_first_release = File::open(world.path("tls")).unwrap();
    let _lock = volume::lock_folder(&world.path("tls")).unwrap();
    assert!(matches!(as_first_release.try_lock(), Err(TryLockError::WouldBlock)));
}
