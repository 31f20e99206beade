//! Daemons and commands on two hosts, each of which is as stale as the rules allow.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::unix::fs::FileExt;

use ctdap::custodian::keyring::cell::SIZE;
use ctdap::protocol::Action;
use ctdap::system::files::{self, Access};
use ctdap::system::volume::{self, SharedFile};
use rustix::fs::OFlags;
use rustix::process::Signal;

use super::hosts::{Hosts, end_sessions, is_key, key_offset, peer, until_it_serves};
use crate::support::{Load, eventually};

/// The control: the test's volume does the harm that NFS may do.
#[test]
fn through_a_plain_open_file_an_erased_key_is_read_as_live_and_written_back() {
    let hosts = Hosts::within_the_rules();
    let one = hosts.first_daemon();
    let path = one.enrolled(|_| ());
    let neighbour = one.enrolled(|_| ());
    let key_at = key_offset(&one, &path);
    let neighbour_at = key_offset(&one, &neighbour);
    let slots = hosts.world.path("two/keyring/slots.1");
    let shared = SharedFile::open(&slots, OFlags::RDWR).unwrap();
    let plain = File::options().read(true).write(true).open(&slots).unwrap();
    let mut neighbours_key = [0; SIZE];
    plain.read_exact_at(&mut neighbours_key, neighbour_at).unwrap();

    path.send(&one, Action::Revoke, "owner").is(200);
    let mut cell = [0; SIZE];
    shared.read_at(&mut cell, key_at).unwrap();
    assert!(!is_key(&cell));
    shared.write_at(&neighbours_key, neighbour_at).unwrap();
    shared.file().sync_data().unwrap();
    assert!(!hosts.server_has_key(&one, &path));

    plain.read_exact_at(&mut cell, key_at).unwrap();
    assert!(is_key(&cell));
    plain.write_all_at(&neighbours_key, neighbour_at).unwrap();
    plain.sync_data().unwrap();
    assert!(hosts.server_has_key(&one, &path));
}

/// The control for names, lengths and locks, each beside the call that we use in its place.
#[test]
fn plain_calls_miss_what_another_host_has_made_replaced_added_and_locked() {
    let hosts = Hosts::within_the_rules();
    let world = &hosts.world;
    let replace =
        |text: &str| files::replace(&world.path("one/file"), text, Access::Public).unwrap();
    assert!(!world.exists("two/file"));
    replace("first");
    assert!(!world.exists("two/file"));
    volume::refresh(&world.path("two"));
    assert_eq!(world.read("two/file"), "first");
    replace("second");
    assert_eq!(world.read("two/file"), "first");

    let mut failures = Vec::new();
    volume::refresh(&world.path("two"));
    let text = files::again_if_replaced(|| {
        let mut file = File::open(world.path("two/file"))?;
        if failures.is_empty() {
            replace("third");
        }
        let mut text = String::new();
        file.read_to_string(&mut text).inspect_err(|error| failures.push(error.kind()))?;
        Ok(text)
    });
    assert!(text.is_ok());
    assert_eq!(failures, [ErrorKind::StaleNetworkFileHandle]);

    volume::refresh(&world.path("two"));
    let shared = SharedFile::open(&world.path("two/file"), OFlags::RDONLY).unwrap();
    world.write("one/file", "third, longer");
    let mut bytes = [0; 13];
    assert_eq!(shared.file().read_at(&mut bytes, 0).unwrap(), "third".len());
    shared.read_at(&mut bytes, 0).unwrap();
    assert_eq!(&bytes, b"third, longer");

    let _lock = volume::lock_folder(&world.path("one")).unwrap();
    world.shell("flock -n two true").ok();
    world.shell("flock -n 3 3> two/.lock").exits(1);
}

#[test]
fn a_key_that_one_host_has_erased_stays_erased_while_the_other_writes_beside_it() {
    let hosts = Hosts::within_the_rules();
    let [one, two] = hosts.both_daemons();
    let path = one.enrolled(|_| ());
    let neighbour = one.enrolled(|_| ());
    path.claim_attested(&two).is(200);
    path.send(&one, Action::Revoke, "owner").is(200);
    // So that the ledger no longer lists the erasure, and nothing would do it again.
    eventually("it is finished", || one.sql("SELECT 'listed' FROM erasures").is_empty());
    neighbour.send(&two, Action::Veto, "owner").is(200);
    assert!(!hosts.server_has_key(&one, &path));
    assert!(hosts.server_has_key(&one, &neighbour));
    path.claim_attested(&two).refused(410, "revoked");
}

#[test]
fn two_hosts_serve_and_grow_one_keyring_at_once_and_either_backs_it_up() {
    let hosts = Hosts::within_the_rules();
    let [one, two] = hosts.both_daemons();
    let first_length = hosts.world.bytes("server/keyring/slots.1").len();
    let mut load = Load::default();
    std::thread::scope(|scope| {
        scope.spawn(|| assert!(load.work(&one, 1, 18)));
        scope.spawn(|| assert!(load.work(&two, 2, 18)));
    });
    assert!(hosts.world.bytes("server/keyring/slots.1").len() > first_length);
    load.check_all(&two);
    two.back_up("archive").ok();
    one.unlock("doctor").ok().says("2 mirrors agree");
}

#[test]
fn a_rollback_is_caught_by_the_mark_of_a_host_that_has_died_since() {
    let hosts = Hosts::within_the_rules();
    let [mut one, mut two] = hosts.both_daemons();
    let path = one.enrolled(|_| ());
    two.sync();
    one.stop();
    hosts.freeze(&two);
    end_sessions(&two);
    one.database.save(&hosts.world, "before");
    one.start();
    path.send(&one, Action::Suspend, "supervisor 0").is(200);
    one.kill();
    one.database.put_back(&hosts.world, "before");

    // With new connections, since it closes those that were idle for long as it wakes.
    two.follow_card();
    two.process.as_ref().unwrap().signal(Signal::CONT);
    eventually("it says why", || {
        path.claim_attested(&two).refused(503, "unavailable");
        two.get("/readyz").text.contains("the ledger was rolled back")
    });
}

#[test]
fn a_credential_or_master_key_that_one_host_has_retired_is_retired_on_the_other_at_once() {
    let hosts = Hosts::within_the_rules();
    let [mut one, mut two] = hosts.both_daemons();
    let path = one.enrolled(|_| ());
    let rotate = |what: &str, shares: &str| {
        format!("rotate {what} --shares 1 --threshold 1 --shares-out {shares}")
    };
    one.unlock(&rotate("passphrase", "second")).ok();
    two.run("admin seal").ok();
    two.run("admin unseal --file shares/share-1.txt").fails("not one of the custodian's");
    two.run("admin unseal --file second/share-1.txt").ok();

    one.stop();
    one.credential = "--share-file second/share-1.txt".into();
    one.unlock(&rotate("master-key", "third")).fails("in use by another ctdap process");
    two.stop();
    one.unlock(&rotate("master-key", "third")).ok();
    two.credential.clone_from(&one.credential);
    two.refuses_to_start("not one of this custodian's current shares");
    two.credential = "--share-file third/share-1.txt".into();
    two.start();
    path.claim_attested(&two).is(200);
}

#[test]
fn a_mirror_that_one_host_has_added_gets_the_other_hosts_erasures() {
    let hosts = Hosts::within_the_rules();
    let [mut one, mut two] = hosts.both_daemons();
    let path = one.enrolled(|_| ());
    one.stop();
    two.stop();
    assert!(!hosts.world.exists("two/third"));
    one.run("mirrors --keyring one/keyring --keyring one/second --keyring one/third").ok();
    two.start();
    path.send(&two, Action::Revoke, "owner").is(200);
    let third = hosts.world.bytes("server/third/slots.1");
    assert!(!is_key(&third[key_offset(&two, &path) as usize..]));
}

#[test]
fn a_tls_key_that_one_host_has_moved_to_is_taken_up_by_the_other() {
    let hosts = Hosts::within_the_rules();
    let [mut one, mut two] = hosts.both_daemons();
    let pins = || hosts.world.json("server/card.json")["pins"].clone();
    let announced = pins()[1].clone();
    one.unlock("rotate tls").ok();
    eventually("it is taken up", || two.log().contains("using a new certificate"));
    for daemon in [&mut one, &mut two] {
        daemon.restart();
        assert_eq!(pins()[0], announced);
        assert_eq!(daemon.get("/v1/card").is(200).body["pins"], pins());
    }
}

#[test]
fn a_fuse_file_system_that_wants_whole_blocks_still_serves_the_daemons_of_one_host() {
    let hosts = Hosts::with_fault("whole-blocks");
    let one = hosts.first_daemon();
    let path = one.enrolled(|_| ());
    let mut beside = peer(&one, "one");
    beside.start();
    until_it_serves(&one);
    path.claim_attested(&beside).is(200);
    path.send(&one, Action::Revoke, "owner").is(200);
    assert!(!hosts.server_has_key(&one, &path));
}
