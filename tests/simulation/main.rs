//! The whole system in one process, under a seed: the real wallet, routes, writer, ledger, keyring,
//! restore and auditor, with simulated clocks, randomness and network. See `docs/simulator.md`.

mod changes;
mod estate;
mod firm;
mod heir;
mod history;
mod model;
mod people;
mod plan;
mod recorder;
mod run;
mod sheets;
mod storage;
mod world;

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use self::history::{DAY, History};
use self::run::{Summary, play, shrink};

/// The first suite's seeds. Each fails when one of the guards that `docs/simulator.md` lists is
/// taken out, so choose them again when the generator changes.
const FIXED_SEEDS: &[u64] = &[2, 3, 4, 7, 12, 14, 19, 28, 83, 138, 1011, 1025, 1118];

#[test]
fn the_invariants_hold_under_the_fixed_seeds() {
    let summaries = explore(|turn| FIXED_SEEDS.get(turn as usize).copied());
    assert_eq!(summaries.len(), FIXED_SEEDS.len());
    assert!(summaries.iter().any(|summary| summary.releases > 0));
    assert!(summaries.iter().any(|summary| summary.tally.old_sheets_followed > 0));
    assert!(summaries.iter().any(|summary| summary.tally.rollbacks_caught > 0));
}

#[test]
fn a_seed_decides_every_byte_of_every_log() {
    let mut history = History::of(0);
    history.steps.truncate(25);
    let first = play(&history).unwrap();
    assert_eq!(first.logs.len(), history::FIRMS);
    assert_eq!(play(&history).unwrap(), first);
}

#[test]
#[ignore = "scripts/simulate runs it"]
fn the_invariants_hold_under_further_seeds() {
    let number = |name| std::env::var(name).expect(name).parse::<u64>().expect(name);
    let first = number("CTDAP_TEST_SEED");
    let end = Instant::now() + Duration::from_secs(number("CTDAP_TEST_SECONDS"));
    let summaries = explore(|turn| (turn == 0 || Instant::now() < end).then_some(first + turn));
    let years = summaries.iter().map(|summary| summary.seconds).sum::<u64>() / (365 * DAY);
    let releases: u64 = summaries.iter().map(|summary| summary.releases).sum();
    let followed: u64 = summaries.iter().map(|summary| summary.tally.old_sheets_followed).sum();
    let inherited: u64 = summaries.iter().map(|summary| summary.tally.old_sheets_opened).sum();
    let caught: u64 = summaries.iter().map(|summary| summary.tally.rollbacks_caught).sum();
    println!(
        "{} seeds from {first} passed: {years} simulated years, {releases} releases, \
         {followed} old sheets followed and {inherited} opened, {caught} rollbacks caught",
        summaries.len()
    );
}

/// Plays the seed of each turn, on every core, until there is none or one fails.
fn explore(seed_of_turn: impl Fn(u64) -> Option<u64> + Sync) -> Vec<Summary> {
    let turns = AtomicU64::new(0);
    let summaries = Mutex::new(Vec::new());
    let failures = Mutex::new(Vec::new());
    let work = || {
        while failures.lock().unwrap().is_empty()
            && let Some(seed) = seed_of_turn(turns.fetch_add(1, Ordering::Relaxed))
        {
            match play(&History::of(seed)) {
                Ok(summary) => summaries.lock().unwrap().push(summary),
                Err(violation) => failures.lock().unwrap().push((seed, violation)),
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(work);
        }
    });
    if let Some((seed, violation)) =
        failures.into_inner().unwrap().into_iter().min_by_key(|(seed, _)| *seed)
    {
        eprintln!("seed {seed} fails, and is being shrunk: {violation:?}");
        let (history, violation) = shrink(History::of(seed), violation);
        panic!(
            "seed {seed} breaks {:?}: {}\n{history}Run it again: scripts/simulate 0 {seed}",
            violation.invariant, violation.detail
        );
    }
    summaries.into_inner().unwrap()
}
