//! Doing the same blocking work for several items at once, so that their waits overlap.

use crate::system::simulated;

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
