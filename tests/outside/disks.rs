//! Power cuts, and disks that are really full or read-only. Mounting them takes root.

use std::os::unix::fs::{FileExt, MetadataExt};

use ctdap::protocol::Action;

use crate::support::{Custodian, Dice, EveryState, Load, World, eventually, source};

/// Takes back every write that was not synced, then lets some of them land, whole or torn.
/// Gives how many there were in the ledger and in the keyring.
fn cut_power(world: &World, dice: &mut Dice, some_land: bool) -> [usize; 2] {
    let mut unsynced = [0; 2];
    for name in world.files("a") {
        let Ok(journal) = std::fs::read(
            world.path(&format!("journal/{}", world.path(&name).metadata().unwrap().ino())),
        ) else {
            continue;
        };
        let file = std::fs::File::options().write(true).open(world.path(&name)).unwrap();
        let mut rest = &journal[..];
        let mut writes = Vec::new();
        while let Some(head) = rest.split_off(..24) {
            let [offset, length, size] =
                [0, 1, 2].map(|n| u64::from_ne_bytes(head.as_chunks().0[n]));
            let Some(bytes) = rest.split_off(..2 * length as usize) else { break };
            writes.push((offset, size, bytes.split_at(length as usize)));
        }
        for (offset, size, (old, _)) in writes.iter().rev() {
            file.write_all_at(old, *offset).and_then(|()| file.set_len(*size)).unwrap();
        }
        for (offset, _, (_, new)) in writes.iter().filter(|_| some_land) {
            let cut = dice.below(new.len() as u64) as usize;
            let landed = dice.pick(&[0..0, 0..new.len(), 0..new.len(), 0..cut, cut..new.len()]);
            file.write_all_at(&new[landed.clone()], offset + landed.start as u64).unwrap();
        }
        unsynced[usize::from(name.contains("slots"))] += writes.len();
    }
    world.remove("journal");
    world.remove("a/ledger.db-shm");
    unsynced
}

fn run_until_the_cut(
    custodian: &mut Custodian,
    load: &Load,
    sync: u64,
    seed: u64,
    extra: &[(&str, &str)],
) {
    let world = custodian.world.clone();
    if !world.exists("power_cut.so") {
        world
            .shell(&format!(
                "cc -Wall -Wextra -Werror -shared -fPIC -o power_cut.so {}",
                source("tests/outside/power_cut.c")
            ))
            .ok();
    }
    std::fs::create_dir(world.path("journal")).unwrap();
    let variables = [
        ("LD_PRELOAD", "./power_cut.so"),
        ("POWER_JOURNAL", "journal"),
        ("POWER_CUT_AT", &sync.to_string()),
    ];
    custodian.variables = variables
        .iter()
        .chain(extra)
        .map(|(name, value)| (name.to_string(), value.to_string()))
        .collect();
    if custodian.try_start().is_ok() {
        std::thread::scope(|scope| {
            let custodian = &*custodian;
            (0..3).for_each(|worker| {
                drop(scope.spawn(move || assert!(!load.work(custodian, 3 * seed + worker, 1000))))
            });
        });
    }
    custodian.kill();
    custodian.variables.clear();
}

#[test]
fn a_power_cut_loses_nothing_that_was_answered() {
    for mirrors in ["", "--keyring a/keyring --keyring a/second"] {
        let world = World::in_real_time();
        let mut custodian = world.sqlite_custodian("a");
        let mut load = Load::default();
        let mut dice = Dice::new(1);
        let mut unsynced = [0; 2];
        custodian.flags = format!("--refusals-per-minute 1000000 {mirrors}");
        custodian.restart();
        for sync in 1..=40 {
            custodian.stop();
            run_until_the_cut(&mut custodian, &load, sync, sync, &[]);
            let [ledger, keyring] = cut_power(&world, &mut dice, sync % 5 != 0);
            unsynced = [unsynced[0] + ledger, unsynced[1] + keyring];
            custodian.start();
            load.check_recent(&custodian);
        }
        println!(
            "40 cuts over {unsynced:?} unsynced writes to ledger and keyring; paths and \
             receipts: {:?}",
            load.check_all(&custodian)
        );
        assert!(unsynced.iter().all(|writes| *writes > 0));
        custodian.unlock("doctor").ok();
    }
}

/// The control: the simulation can tell.
#[test]
fn on_a_disk_that_only_claims_to_sync_the_same_cut_loses_answers() {
    let world = World::in_real_time();
    let mut custodian = world.sqlite_custodian("a");
    let mut load = Load::default();
    custodian.stop();
    run_until_the_cut(&mut custodian, &load, 40, 0, &[("POWER_LYING", "1")]);
    cut_power(&world, &mut Dice::new(1), false);
    custodian.start();
    assert!(
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| load.check_recent(&custodian)))
            .is_err()
    );
}

struct Mounted(World);

impl Mounted {
    /// A small file system as the folder `a`.
    fn new(world: &World) -> Self {
        world.shell("mkdir a; mount -t tmpfs -o size=8m,mode=700 tmpfs a").ok();
        Self(world.clone())
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        self.0.shell("umount -l a");
    }
}

#[test]
fn a_full_or_read_only_disk_is_named_and_harms_nothing() {
    let world = World::new();
    let _disk = Mounted::new(&world);
    let mut custodian = world.sqlite_custodian("a");
    let mut load = Load::default();
    let paths = EveryState::new(&custodian);
    let waiting = custodian.enrolled(|condition| condition.wait = 100);
    waiting.claim_attested(&custodian).is(202);
    world.shell("head -c 9M /dev/zero > a/filler").fails("No space left");
    assert!(!load.work(&custodian, 1, 200));
    // While the clock stands still, a tick may have nothing new to write, and so succeed.
    world.advance(1);
    eventually("it says why", || custodian.get("/readyz").text.contains("disk is full"));
    waiting.send(&custodian, Action::Veto, "owner").refused(503, "unavailable");
    custodian.run("backup --out a/archive --key-out key").exits(1);
    world.advance(100);

    world.remove("a/filler");
    eventually("it recovers", || custodian.get("/readyz").status == 200);
    assert_eq!(waiting.claim(&custodian, &[]).is(202).body["ready_in"], 100);
    custodian.stop();
    world.shell("mount -o remount,ro a").ok();
    custodian.refuses_to_start("Read-only file system");
    world.shell("mount -o remount,rw a").ok();
    custodian.start();
    paths.check(&custodian);
    load.check_all(&custodian);
    assert!(!world.exists("key") && !world.exists("a/archive"));
}

/// The fault plan is read before each write, so a pipe in its place stands in for a disk that
/// hangs.
#[test]
fn a_disk_that_hangs_is_named_serves_no_time_and_stops_no_sealing() {
    let world = World::in_real_time();
    let mut custodian = world.sqlite_custodian("a");
    custodian.variables = vec![("CTDAP_TEST_FAULT".into(), "fault".into())];
    custodian.restart();
    let [waiting, other, open] = [1000, 0, 0].map(|wait| custodian.enrolled(|c| c.wait = wait));
    let began = std::time::Instant::now();
    waiting.claim_attested(&custodian).is(202);
    world.shell("mkfifo fault").ok();
    std::thread::scope(|scope| {
        scope.spawn(|| other.send(&custodian, Action::Veto, "owner"));
        eventually("it logs why", || custodian.log().contains("storage does not answer"));
        assert!(custodian.get("/readyz").is(503).text.contains("does not answer"));
        let claim = scope.spawn(|| open.claim_attested(&custodian));
        custodian.run("admin seal").fails("the keys stay in memory");
        assert!(custodian.get("/readyz").is(503).text.contains("is sealed"));
        world.shell("mv fault pipe; : > pipe").ok();
        assert!(claim.join().unwrap().refused(503, "unavailable").text.contains("is sealed"));
    });
    custodian.run("admin unseal --file a.shares/share-1.txt").ok();
    assert_eq!(custodian.entries("event=sealed").len(), 1);
    open.claim_attested(&custodian).is(200);
    eventually("it recovers", || custodian.get("/readyz").status == 200);
    let served = 1000 - waiting.status(&custodian).is(200).body["ready_in"].as_u64().unwrap();
    assert!(served + 19 <= began.elapsed().as_secs());
}
