//! Doing the same blocking work for several items at once, so that their waits overlap.

use crate::system::simulated;

/// How many paths are dealt with at once. Each takes a thread for every one of its holders.
const PATHS_AT_ONCE: usize = 8;

/// Runs `work` for several paths at a time, so that they wait for a dead custodian together.
pub fn for_each_path<P: Sync, T: Send>(paths: &[P], work: impl Fn(&P) -> T + Sync) -> Vec<T> {
    paths.chunks(PATHS_AT_ONCE).flat_map(|some| all_at_once(some, &work)).collect()
}

/// Runs `work` for each item on a thread of its own, and gives the results in the items' order.
pub fn all_at_once<I: Sync, T: Send>(items: &[I], work: impl Fn(&I) -> T + Sync) -> Vec<T> {
    if simulated::is_active() {
        return items.iter().map(work).collect();
    }
    std::thread::scope(|scope| {
        let threads: Vec<_> = items.iter().map(|item| scope.spawn(|| work(item))).collect();
        threads.into_iter().map(|thread| thread.join().expect("asking does not panic")).collect()
    })
}
