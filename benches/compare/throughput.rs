//! Requests a second: against OpenBao, on PostgreSQL, and with a million paths.

use crate::figures::{Figures, milliseconds, setting};
use crate::openbao::OpenBao;
use crate::ours::Ours;
use crate::support::{Database, World};

const RELEASES: usize = 10_000;
const REVOCATIONS: usize = 4000;
const ALONE: usize = 200;

fn on_sqlite(world: &World, name: &str) -> Ours {
    Ours::start(world, name, Database::Sqlite(format!("{name}/ledger.db")))
}

/// One round of each of our jobs.
fn round(figures: &mut Figures, label: &str, ours: &mut Ours, releases: usize) {
    let empty = ours.bytes_on_disk();
    let enrolments = releases + ALONE + REVOCATIONS;
    figures.add(format!("{label} enrolments/s"), ours.enrol(enrolments).per_second);
    let enrolled = ours.bytes_on_disk();
    let released = ours.release(releases, 64);
    figures.add(format!("{label} releases/s"), released.per_second);
    figures.add(format!("{label} p99 ms"), released.p99_ms);
    figures.add(format!("{label} bytes a path"), (enrolled - empty) / enrolments as f64);
    figures.add(
        format!("{label} bytes a release"),
        (ours.bytes_on_disk() - enrolled) / releases as f64,
    );
    figures.add(format!("{label} lone release ms"), ours.release(ALONE, 1).median_ms);
    figures.add(format!("{label} revocations/s"), ours.revoke(REVOCATIONS).per_second);
}

fn peers_round(figures: &mut Figures, peer: &mut OpenBao) {
    figures.add("OpenBao writes/s", peer.write(2000).per_second);
    let read = peer.read(4000, 64);
    figures.add("OpenBao reads/s", read.per_second);
    figures.add("OpenBao p99 ms", read.p99_ms);
    figures.add("OpenBao lone read ms", peer.read(ALONE, 1).median_ms);
}

fn compare(figures: &mut Figures, label: &str) {
    for (ours, theirs) in [
        ("releases/s", "reads/s"),
        ("p99 ms", "p99 ms"),
        ("enrolments/s", "writes/s"),
        ("revocations/s", "writes/s"),
    ] {
        figures.ratio(&format!("{label} {ours}"), &format!("OpenBao {theirs}"));
    }
}

pub fn against_openbao() {
    let world = World::in_real_time();
    let mut figures = Figures::default();
    let mut ours = on_sqlite(&world, "a");
    let mut peer = OpenBao::start(&world);
    for _ in 0..setting("CTDAP_BENCH_ROUNDS", 5) {
        round(&mut figures, "SQLite", &mut ours, RELEASES);
        peers_round(&mut figures, &mut peer);
    }
    compare(&mut figures, "SQLite");
    figures.print();
}

/// Where a release's processor time goes. It is also the part to run under a profiler.
pub fn by_thread() {
    let world = World::in_real_time();
    let mut figures = Figures::default();
    let mut ours = on_sqlite(&world, "a");
    let rounds = setting("CTDAP_BENCH_ROUNDS", 5);
    ours.enrol(rounds * RELEASES);
    println!("enrolled; releasing");
    for _ in 0..rounds {
        let before = ours.microseconds();
        figures.add("releases/s", ours.release(RELEASES, 64).per_second);
        for (thread, after) in ours.microseconds() {
            let spent = after - before.get(&thread).unwrap_or(&0.0);
            figures.add(format!("{thread} µs a release"), spent / RELEASES as f64);
        }
    }
    figures.print();
}

/// Three minutes of releases from the same paths, in the second half of which nonces are pruned.
pub fn for_long() {
    let world = World::in_real_time();
    let mut figures = Figures::default();
    let mut ours = on_sqlite(&world, "a");
    ours.enrol(RELEASES);
    let ids = ours.fresh.clone();
    ours.release(RELEASES, 64);
    let began = std::time::Instant::now();
    let mut spent = 0;
    while let minute @ 1..=3 = began.elapsed().as_secs() / 60 + 1 {
        figures.add(
            format!("minute {minute}: releases/s"),
            ours.collect(&ids, 2 * RELEASES).per_second,
        );
        let kept = ours.custodian.sql("SELECT CAST(count(*) AS TEXT) FROM nonces");
        figures.add(format!("minute {minute}: nonces in the table"), kept[0].parse().unwrap());
        spent += 2 * RELEASES;
    }
    figures.add("nonces spent", spent as f64);
    figures.print();
}

pub fn on_postgres() {
    let server = std::env::var("CTDAP_TEST_POSTGRES")
        .expect("CTDAP_TEST_POSTGRES names a server on this machine");
    let world = World::in_real_time();
    let mut figures = Figures::default();
    let [mut one, mut two] =
        ["one", "two"].map(|name| Ours::start(&world, name, Database::on_server(&server)));
    let mut peer = OpenBao::start(&world);
    let twin = two.custodian.twin();
    two.target.urls.push(twin.url.clone());
    for _ in 0..setting("CTDAP_BENCH_ROUNDS", 5) {
        round(&mut figures, "one daemon", &mut one, RELEASES / 2);
        round(&mut figures, "two daemons", &mut two, RELEASES / 2);
        peers_round(&mut figures, &mut peer);
    }
    compare(&mut figures, "one daemon");
    compare(&mut figures, "two daemons");
    figures.print();
}

/// On PostgreSQL too, if a server is named.
pub fn at_scale() {
    let databases = [None].into_iter().chain(std::env::var("CTDAP_TEST_POSTGRES").ok().map(Some));
    for server in databases.filter(|server| {
        std::env::var("CTDAP_BENCH_ONLY")
            .ok()
            .is_none_or(|only| (only == "postgres") == server.is_some())
    }) {
        println!("{}", if server.is_some() { "PostgreSQL" } else { "SQLite" });
        scale(server.as_deref());
    }
}

fn scale(server: Option<&str>) {
    let world = World::in_real_time();
    let mut figures = Figures::default();
    let most = setting("CTDAP_BENCH_PATHS", 1_000_000);
    let mut sides = [("large", most), ("small", most / 10)].map(|(name, paths)| {
        let mut ours = server.map_or_else(
            || on_sqlite(&world, name),
            |server| Ours::start(&world, name, Database::on_server(server)),
        );
        (0..10).for_each(|_| {
            figures.add(
                format!("{name}: enrolments/s while filling"),
                ours.enrol(paths / 10).per_second,
            )
        });
        figures.add(format!("{name}: bytes a path"), ours.bytes_on_disk() / paths as f64);
        (name, ours)
    });
    let twins = server.map(|_| sides.each_ref().map(|(_, ours)| ours.custodian.twin()));
    for _ in 0..setting("CTDAP_BENCH_ROUNDS", 5) {
        for (n, (name, ours)) in sides.iter_mut().enumerate() {
            figures.add(format!("{name}: enrolments/s"), ours.enrol(most / 200).per_second);
            figures.add(format!("{name}: releases/s"), ours.release(most / 200, 64).per_second);
            figures.add(format!("{name}: revocations/s"), ours.revoke(most / 400).per_second);
            if let Some(twins) = &twins {
                ours.target.urls.push(twins[n].url.clone());
                figures.add(
                    format!("{name}: releases/s, two daemons"),
                    ours.release(most / 200, 64).per_second,
                );
                ours.target.urls.pop();
            }
        }
    }
    let jobs = ["enrolments/s", "releases/s", "revocations/s"]
        .into_iter()
        .chain(twins.is_some().then_some("releases/s, two daemons"));
    jobs.for_each(|job| figures.ratio(&format!("large: {job}"), &format!("small: {job}")));
    for (name, ours) in &mut sides {
        figures.add(format!("{name}: peak MiB"), ours.resident_mib());
        for _ in 0..3 {
            ours.custodian.kill();
            figures.add(
                format!("{name}: ms to be ready after a kill"),
                milliseconds(|| ours.custodian.start()),
            );
        }
    }
    figures.print();
}
