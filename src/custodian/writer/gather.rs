//! When the next batch begins.
//!
//! A batch costs two syncs however small it is. So straight after a batch of several jobs, the
//! writer gives as many a moment to arrive. A job that comes after that moment, or that follows
//! a batch of one, is never held back.

use std::time::{Duration, Instant};

/// The most jobs that are waited for. A larger batch saves little, and the cores would idle during
/// its syncs.
const LARGEST_CROWD: usize = 24;
/// The longest that jobs are waited for, counted from the end of the last batch.
const LONGEST_WAIT: Duration = Duration::from_millis(2);
/// Looking this often is cheaper than being woken by every job.
const STEP: Duration = Duration::from_micros(400);

/// The wait for a crowd of jobs like the last one.
pub struct Gather {
    wanted: usize,
    until: Instant,
}

impl Gather {
    /// The wait after a batch of `jobs` that ended at the instant `ended`.
    pub fn after(jobs: usize, ended: Instant) -> Self {
        let wanted = if jobs > 1 { jobs.min(LARGEST_CROWD) } else { 0 };
        Self { wanted, until: ended + LONGEST_WAIT }
    }

    /// With `waiting` jobs in the queue, how long to sleep before asking again. It is `None` if
    /// the batch should begin.
    pub fn pause(&self, waiting: usize, now: Instant) -> Option<Duration> {
        (waiting < self.wanted && now < self.until).then(|| STEP.min(self.until - now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_crowd_is_waited_for_and_not_for_long() {
        let now = Instant::now();
        let pause = |last, waiting, since| Gather::after(last, now).pause(waiting, now + since);
        for (last, waiting) in [(0, 0), (0, 1), (1, 0), (1, 1), (5, 5), (256, LARGEST_CROWD)] {
            assert_eq!(pause(last, waiting, Duration::ZERO), None, "{waiting} after {last}");
        }
        assert_eq!(pause(5, 4, Duration::ZERO), Some(STEP));
        assert_eq!(pause(256, 1, LONGEST_WAIT - STEP / 2), Some(STEP / 2));
        assert_eq!(pause(256, 1, LONGEST_WAIT), None);
    }
}
