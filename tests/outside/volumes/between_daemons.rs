//! The check between two daemons: what it refuses, and what it must not.

use std::fs::File;
use std::os::unix::fs::FileExt;

use ctdap::custodian::keyring::cell::{SEATS, SIZE};
use ctdap::protocol::Action;
use rustix::process::Signal;

use super::hosts::{Hosts, end_sessions, first_daemon, peer, until_it_serves};
use crate::support::{Custodian, World, eventually};

const MARK_UNSEEN: &str = "what another daemon has written is not there";
const LOCK_UNSEEN: &str = "another daemon's lock is not seen";
const ROTATION: &str = "rotate master-key --shares 1 --threshold 1 --shares-out new";

fn until_it_refuses(daemon: &Custodian, words: &str) {
    eventually("it says why", || daemon.get("/readyz").text.contains(words));
    daemon.get("/readyz").refused(503, "unavailable");
}

/// Waits until the daemon has written a mark, and announced it.
fn write_a_mark(daemon: &Custodian) {
    daemon.enrolled(|_| ());
}

#[test]
fn a_host_whose_reads_are_stale_beyond_the_rules_answers_nothing_from_them() {
    let hosts = Hosts::with_fault("stale-reads");
    let one = hosts.first_daemon();
    let path = one.enrolled(|_| ());
    let mut two = peer(&one, "two");
    // Which of the two is first to miss a mark depends on when each last filled its cache.
    if let Err(log) = two.try_start() {
        assert!(log.contains(MARK_UNSEEN), "{log}");
        path.claim_attested(&one).is(200);
        return;
    }
    let is_refusing = |daemon: &Custodian| daemon.get("/readyz").text.contains(MARK_UNSEEN);
    eventually("one of them refuses", || is_refusing(&one) || is_refusing(&two));
    let (stale, mut other) = if is_refusing(&one) { (one, two) } else { (two, one) };
    path.claim_attested(&stale).refused(503, "unavailable");
    path.send(&other, Action::Revoke, "owner").is(200);

    // Its cache lacks that erasure, so it must not go on once it is alone.
    other.stop();
    path.status(&stale).refused(503, "unavailable");
    assert!(is_refusing(&stale));
    assert!(!hosts.server_has_key(&stale, &path));
}

#[test]
fn a_host_that_never_forgets_a_name_refuses_when_another_daemon_arrives() {
    let hosts = Hosts::with_fault("stale-names");
    let [one, two] = hosts.both_daemons();
    until_it_refuses(&one, "its file names are stale");
    assert!(one.log().contains("refusing") && one.log().contains("one/keyring"));
    write_a_mark(&two);
}

#[test]
fn where_locks_stay_on_each_host_no_daemon_starts_and_no_master_key_changes_beside_another() {
    let hosts = Hosts::with_fault("local-locks");
    let one = hosts.first_daemon();
    let mut two = peer(&one, "two");
    two.refuses_to_start(LOCK_UNSEEN);
    two.unlock(ROTATION).fails("stop the daemons first");
    write_a_mark(&one);
}

#[test]
fn a_daemon_does_not_start_on_a_copy_of_the_keyring_or_of_one_mirror() {
    let world = World::new();
    let one = first_daemon(&world, "--keyring one/keyring --keyring one/second");
    world.shell("cp -a one copy").ok();
    write_a_mark(&one);
    let mut on_copy = peer(&one, "copy");
    on_copy.refuses_to_start(MARK_UNSEEN);

    world.shell("rm -r copy/keyring; ln -s ../one/keyring copy/keyring").ok();
    on_copy.refuses_to_start("copy/second: the keyring's volume is not fit to share");
    write_a_mark(&one);

    world.shell("rm -r copy/second; ln -s ../one/second copy/second").ok();
    on_copy.start();
    write_a_mark(&on_copy);
    write_a_mark(&one);
}

#[test]
fn of_two_daemons_that_start_at_once_on_exact_copies_only_one_serves() {
    let world = World::new();
    let mut one = first_daemon(&world, "");
    one.stop();
    world.shell("cp -a one copy").ok();
    let mut on_copy = peer(&one, "copy");
    let outcomes = std::thread::scope(|scope| {
        let starts = [scope.spawn(|| one.try_start()), scope.spawn(|| on_copy.try_start())];
        starts.map(|start| start.join().unwrap())
    });
    let refusals: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
    assert_eq!(refusals.len(), 1);
    assert!(refusals[0].contains("a separate copy of the keyring"), "{}", refusals[0]);
}

#[test]
fn a_peer_that_is_frozen_dead_or_has_lost_its_locks_gets_no_sound_volume_refused() {
    let hosts = Hosts::within_the_rules();
    let [mut one, mut two] = hosts.both_daemons();
    one.kill();
    two.restart();
    one.start();

    // Frozen, and in the database's eyes still there.
    two.stop();
    hosts.freeze(&one);
    two.start();
    write_a_mark(&two);

    // Frozen for so long that the database and the volume have given it up.
    two.stop();
    end_sessions(&one);
    assert!(!hosts.world.exists("one/lose-locks"));
    two.start();
    one.process.as_ref().unwrap().signal(Signal::CONT);
    until_it_serves(&one);
    two.restart();
    write_a_mark(&one);
    write_a_mark(&two);
    assert!(!(one.log() + &two.log()).contains("not fit to share"));

    two.stop();
    two.unlock(ROTATION).fails("in use by another ctdap process");
}

#[test]
fn a_daemon_that_lost_its_locks_while_a_mirror_was_added_gives_no_receipt() {
    let hosts = Hosts::within_the_rules();
    let one = hosts.first_daemon();
    let path = one.enrolled(|_| ());
    hosts.freeze(&one);
    end_sessions(&one);
    assert!(!hosts.world.exists("one/lose-locks"));
    let mirrors = "--keyring two/keyring --keyring two/second --keyring two/third";
    peer(&one, "two").run(&format!("mirrors {mirrors}")).ok();
    one.process.as_ref().unwrap().signal(Signal::CONT);
    until_it_refuses(&one, "were changed while this daemon had lost its locks");
    path.send(&one, Action::Revoke, "owner").refused(503, "unavailable");
}

#[test]
fn a_daemon_waits_for_the_announcement_of_a_dead_peer_to_end() {
    let hosts = Hosts::within_the_rules();
    let one = hosts.first_daemon();
    // The database has yet to notice that the host is gone, and the volume has.
    hosts.freeze(&one);
    assert!(!hosts.world.exists("one/lose-locks"));
    let mut two = peer(&one, "two");
    two.start();
    write_a_mark(&two);
}

#[test]
fn a_damaged_mark_is_not_taken_for_a_stale_one() {
    let world = World::new();
    let one = first_daemon(&world, "--keyring one/keyring --keyring one/second");
    let two = one.twin();
    let slots = File::options().write(true).open(world.path("one/second/slots.1")).unwrap();
    for _ in 0..3 {
        write_a_mark(&one);
        let damage = vec![0x55; 2 * SEATS as usize * SIZE];
        slots.write_all_at(&damage, 0).unwrap();
        write_a_mark(&two);
    }
}
