//! The whole `ctdap activate`, against the reference library's bare hash.

use std::time::{Duration, Instant};

use crate::figures::{Figures, milliseconds, setting};
use crate::support::{Family, World};

/// Hashes once unmeasured, rests for the given seconds, and prints the next hash's milliseconds.
const REFERENCE: &str = "
import sys, time
from argon2.low_level import Type, hash_secret_raw
def run():
    hash_secret_raw(b'p' * 49, b's' * 16, time_cost=3, memory_cost=262144, parallelism=4,
                    hash_len=32, type=Type.ID)
run()
time.sleep(int(sys.argv[1]))
began = time.perf_counter()
run()
print((time.perf_counter() - began) * 1000)";

pub fn against_the_reference() {
    let family = Family::with_wallet(World::in_real_time(), 1, "");
    let mut figures = Figures::default();
    for profile in ["mobile", "desktop", "custody", "cold"] {
        let fields = format!("profile = \"{profile}\"\nverifiers = [\"notary.pub\"]");
        family.add(profile, &fields, &[(1, "a")]);
        family.attest(profile, "notary", profile);
    }
    let ours = |profile: &str, rest: u64| {
        let activate = || family.activate(profile, &format!("--attestation {profile}")).ok();
        activate();
        std::thread::sleep(Duration::from_secs(rest));
        milliseconds(activate)
    };
    // A pipe stands in for a user who takes that long over the words. It is timed from their end.
    family.shell("mkfifo keyboard").ok();
    let typed = |profile: &str, rest: u64| {
        let words = family.read(&format!("{profile}.words"));
        let line = format!(
            "activate wallet/paths/{profile}/kit.json --credential-file keyboard \
             --attestation {profile}"
        );
        std::thread::scope(|scope| {
            let typist = scope.spawn(|| {
                std::thread::sleep(Duration::from_secs(rest));
                family.write("keyboard", words);
                Instant::now()
            });
            family.run(&line).ok();
            typist.join().unwrap().elapsed().as_secs_f64() * 1000.0
        })
    };
    let reference = |rest: u64| {
        crate::support::Ran::of(family.program("python3").args([
            "-c",
            REFERENCE,
            &rest.to_string(),
        ]))
        .ok()
        .json()
        .as_f64()
        .unwrap()
    };
    let rounds = setting("CTDAP_BENCH_ROUNDS", 5);
    for _ in 0..2 * rounds - 1 {
        figures.add("custody ms", ours("custody", 0));
        figures.add("reference ms", reference(0));
        ["mobile", "desktop", "cold"]
            .iter()
            .for_each(|profile| figures.add(format!("{profile} ms"), ours(profile, 0)));
    }
    for _ in 0..rounds {
        figures.add("custody ms after 4 idle s", ours("custody", 4));
        figures.add("reference ms after 4 idle s", reference(4));
        figures.add("cold ms after 4 idle s", ours("cold", 4));
        for profile in ["custody", "cold"] {
            std::thread::sleep(Duration::from_secs(4));
            figures.add(format!("{profile} ms after idle and 4 s of typing"), typed(profile, 4));
        }
    }
    figures.ratio("custody ms", "reference ms");
    figures.ratio("custody ms after 4 idle s", "reference ms after 4 idle s");
    figures.ratio("custody ms after idle and 4 s of typing", "reference ms after 4 idle s");
    figures.print();
}
