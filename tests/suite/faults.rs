//! Failing each write and sync in turn, and killing the daemon at random.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use ctdap::protocol::Action;
use serde_json::json;

use crate::support::{Custodian, Dice, EveryState, Load, World, eventually};

const WAYS: [&str; 6] =
    ["before once", "after once", "before lasting", "after lasting", "before kill", "after kill"];

fn custodian() -> Custodian {
    let mut custodian = World::new().custodian_with("a", "--keyring a/keyring --keyring a/second");
    custodian.variables = vec![("CTDAP_TEST_FAULT".into(), "fault".into())];
    custodian.restart();
    custodian
}

/// Calls `round` with a fault for each write of one operation, in each way, until it has passed
/// the last write. `round` runs the operation inside the function that it is given.
fn each_fault(
    name: &str,
    world: &World,
    ways: &[&str],
    mut round: impl FnMut(&dyn Fn(&mut dyn FnMut())),
) -> BTreeSet<String> {
    let mut points = BTreeSet::new();
    let mut faults = 0;
    for way in ways {
        for n in 0.. {
            world.remove("fault.hit");
            println!("{name}: write {n} fails {way}");
            round(&|operation| {
                world.write("fault", format!("{n} {way}"));
                operation();
                world.remove("fault");
            });
            if !world.exists("fault.hit") {
                break;
            }
            points.insert(world.read("fault.hit"));
            faults += 1;
        }
    }
    println!("{name}: {faults} faults at {points:?}");
    points
}

fn request_survives_each_fault(route: &str) {
    let mut custodian = custodian();
    let world = custodian.world.clone();
    let mut receipts = Vec::new();
    let points = each_fault(route, &world, &WAYS, |with_fault| {
        let path = world.new_path(|_| ());
        let body = match route {
            "enrol" => path.enrolment(&custodian),
            "release" => path.claim_body(&custodian, &[path.attest(0)]),
            _ => json!({"transcript": path.sign(route.parse().unwrap(), "owner")}),
        };
        receipts.extend((route != "enrol").then(|| path.enrol(&custodian).is(201).receipt().entry));
        let send = |custodian: &Custodian| match route {
            "enrol" => custodian.put(&path.route(""), &custodian.token, &body),
            "release" => path.release(custodian, &body),
            _ => custodian.post(&path.route(route), &body),
        };

        // An empty plan stops the ticks, and this waits for the one that is under way.
        world.write("fault", "");
        custodian.sync();
        let mut first = None;
        with_fault(&mut || first = Some(send(&custodian)));
        let first = first.unwrap();
        assert!([200, 201, 503, 0].contains(&first.status), "{}", first.text);
        assert!(world.exists("fault.hit") || first.status / 100 == 2);
        // A daemon that is still up must mend itself; and then, or else, it is reopened.
        if first.status != 0 && receipts.len() % 2 == 0 {
            eventually("it recovers", || custodian.get("/v1/log/checkpoint").status == 200);
        }
        custodian.kill();
        custodian.start();

        let before = path.status(&custodian);
        if before.body["state"] == "revoked" {
            let slot: usize =
                custodian.sql("SELECT CAST(max(slot) AS TEXT) FROM paths")[0].parse().unwrap();
            assert!(["a/keyring", "a/second"].iter().all(|mirror| {
                world.bytes(&format!("{mirror}/slots.1"))[128 * 128 + slot * 256 + 8] == b'E'
            }));
        }
        let second = send(&custodian);
        let spends = ["release", "veto"].contains(&route);
        match (first.status / 100 == 2, second.code()) {
            (true, code) => assert_eq!(code, if spends { "replayed" } else { "ok" }),
            (false, code) => {
                assert!(code == "ok" || (spends && code == "replayed"), "{}", second.text)
            }
        }
        receipts.extend(
            [first, second]
                .iter()
                .filter(|answer| answer.status / 100 == 2)
                .map(|answer| answer.receipt().entry),
        );
        let after = path.status(&custodian).is(200);
        assert_eq!(
            (after.body["state"] == "revoked", after.body["releases"] == 1),
            (route == "revoke", route == "release")
        );
    });
    assert!(points.iter().eq(["keyring sync", "keyring write", "ledger commit", "ledger write"]));
    let log = custodian.audit();
    assert!(receipts.iter().all(|entry| log.contains(entry)));
    custodian.unlock("doctor").ok().says("0 damaged");
}

#[test]
fn an_enrolment_survives_each_fault() {
    request_survives_each_fault("enrol");
}

#[test]
fn a_release_survives_each_fault() {
    request_survives_each_fault("release");
}

#[test]
fn a_veto_survives_each_fault() {
    request_survives_each_fault("veto");
}

#[test]
fn a_revocation_survives_each_fault() {
    request_survives_each_fault("revoke");
}

/// A command stops at its first fault, so the ways differ little, and two of them are enough for
/// every run. `CTDAP_TEST_EVERY_FAULT` tries all six.
fn command_ways() -> &'static [&'static str] {
    if std::env::var_os("CTDAP_TEST_EVERY_FAULT").is_some() {
        &WAYS
    } else {
        &["after lasting", "before kill"]
    }
}

fn stopped_with_paths() -> (Custodian, EveryState) {
    let mut custodian = custodian();
    let paths = EveryState::new(&custodian);
    custodian.stop();
    (custodian, paths)
}

#[test]
fn each_rotation_survives_each_fault() {
    for what in ["passphrase", "master-key", "tls"] {
        let (mut custodian, paths) = stopped_with_paths();
        let world = custodian.world.clone();
        let mut round = 0;
        let points = each_fault(what, &world, command_ways(), |with_fault| {
            round += 1;
            let new = if what == "tls" {
                String::new()
            } else {
                format!("--shares 1 --threshold 1 --shares-out new{round}")
            };
            let mut succeeded = false;
            with_fault(&mut || {
                succeeded = custodian.unlock(&format!("rotate {what} {new}")).code == Some(0)
            });
            // Exactly one of the two credentials opens it, and after a success the new one.
            match custodian.try_start() {
                Ok(()) => assert!(!succeeded || what == "tls"),
                Err(said) => {
                    assert!(said.contains("not one of this custodian's current shares"), "{said}");
                    custodian.credential = format!("--share-file new{round}/share-1.txt");
                    custodian.start();
                }
            }
            paths.check_states(&custodian);
            assert_eq!(world.files("a").iter().filter(|file| file.contains("slots.")).count(), 2);
            custodian.stop();
        });
        assert!(points.contains("file rename") && points.contains("file sync"));
        custodian.start();
        paths.check(&custodian);
    }
}

fn restore_survives_each_fault(total_loss: bool) {
    let (mut custodian, paths) = stopped_with_paths();
    let world = custodian.world.clone();
    custodian.start();
    let revoked_later = custodian.enrolled(|_| ());
    custodian.run("backup --out archive --key-out archive.key").ok();
    revoked_later.send(&custodian, Action::Revoke, "owner").is(200);
    custodian.audit();
    world.copy("a.jsonl", "later.jsonl");
    custodian.stop();
    custodian.database.save(&world, "before");
    world.copy("a", "a-before");
    let line = if total_loss {
        "restore archive --key-file archive.key --replay later.jsonl"
    } else {
        "restore archive"
    };
    custodian.flags.clear();
    let points = each_fault(line, &world, command_ways(), |with_fault| {
        world.copy("a-before", "a");
        custodian.database.put_back(&world, "before");
        if total_loss {
            custodian.database.destroy(&world);
            world.remove("a");
        }
        let mut succeeded = false;
        with_fault(&mut || succeeded = custodian.unlock(line).code == Some(0));
        // Half a restore either refuses to serve or serves the truth, and can be run again.
        if !succeeded && custodian.try_start().is_ok() {
            revoked_later.status(&custodian).in_state("revoked");
            custodian.stop();
        }
        if !succeeded {
            custodian.unlock(line).ok();
        }
        custodian.start();
        revoked_later.status(&custodian).in_state("revoked");
        paths.check_restored(&custodian);
        custodian.kill();
    });
    assert!(points.contains("ledger commit") && points.contains("keyring sync"));
}

#[test]
fn a_restore_over_what_is_left_survives_each_fault() {
    restore_survives_each_fault(false);
}

#[test]
fn a_restore_after_a_total_loss_survives_each_fault() {
    restore_survives_each_fault(true);
}

#[test]
fn kills_at_random_moments_lose_nothing_that_was_answered() {
    let kills = std::env::var("CTDAP_TEST_KILLS").map_or(30, |kills| kills.parse().unwrap());
    let mut custodian = World::in_real_time().custodian_with(
        "a",
        "--keyring a/keyring --keyring a/second --refusals-per-minute 1000000",
    );
    let mut load = Load::default();
    let mut dice = Dice::new(1);
    for kill in 0..kills {
        std::thread::scope(|scope| {
            let load = &load;
            let custodian = &custodian;
            (0..4).for_each(|worker| {
                drop(scope.spawn(move || load.work(custodian, 4 * kill + worker, 1000)))
            });
            // By progress and not by time alone, so that a slow machine tests as much as a fast
            // one.
            let enough = load.answers.load(Ordering::Relaxed) + 1 + dice.below(12);
            let began = std::time::Instant::now();
            while load.answers.load(Ordering::Relaxed) < enough && began.elapsed().as_secs() < 60 {
                std::thread::sleep(std::time::Duration::from_micros(500));
            }
            std::thread::sleep(std::time::Duration::from_micros(dice.below(5000)));
            custodian.process.as_ref().unwrap().signal(rustix::process::Signal::KILL);
        });
        custodian.kill();
        custodian.start();
        load.check_recent(&custodian);
    }
    let (paths, receipts) = load.check_all(&custodian);
    custodian.unlock("doctor").ok();
    println!("{kills} kills, {paths} paths, {receipts} receipts");
    assert!(receipts > paths && paths > 0);
}

#[test]
fn a_revocations_receipt_counts_a_release_that_raced_it() {
    let first = World::new().custodian("a");
    let second = first.database.url().map(|_| first.twin());
    let mut outcomes = [0; 2];
    for round in 0..200 {
        let path = first.enrolled(|_| ());
        let claim = path.claim_body(&first, &[path.attest(0)]);
        let revocation = path.sign(Action::Revoke, "owner");
        let (released, revoked) = std::thread::scope(|scope| {
            let release = scope.spawn(|| path.release(&first, &claim));
            std::thread::sleep(std::time::Duration::from_micros(round % 20 * 200));
            let revoked = path.deliver(second.as_ref().unwrap_or(&first), &revocation);
            (release.join().unwrap(), revoked.is(200))
        });
        assert!([200, 410].contains(&released.status), "{}", released.text);
        assert_eq!(revoked.entry(&first).releases, u64::from(released.status == 200));
        outcomes[usize::from(released.status == 200)] += 1;
    }
    println!("the revocation won {} times and the release {}", outcomes[0], outcomes[1]);
    first.audit();
}
