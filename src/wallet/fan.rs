//! Asking all of a path's holders at once, so that a hung one holds up nobody.

use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use crate::client::{Custodian, Failure, Network};
use crate::protocol::kit::{Holder, PathInfo};
use crate::system::{simulated, text};

/// How long the slower holders get once the outcome no longer depends on them.
pub const GRACE: Duration = Duration::from_secs(3);

pub type Heard<T> = Option<Result<T, Failure>>;

pub struct Fan<'p, T> {
    path: &'p PathInfo,
    /// In the order of `path.holders()`.
    heard: Vec<Heard<T>>,
    inbox: Receiver<(usize, Result<T, Failure>)>,
    deadline: Instant,
}

impl<'p, T: Send + 'static> Fan<'p, T> {
    /// Starts one thread for each holder, with the job that `job` makes for it and its number.
    /// A thread that is still waiting when the caller has finished ends by its own timeout.
    pub fn out<J>(
        path: &'p PathInfo,
        network: &Network,
        mut job: impl FnMut(usize, &Holder) -> J,
    ) -> Self
    where
        J: FnOnce(&mut Custodian) -> Result<T, Failure> + Send + 'static,
    {
        let (outbox, inbox) = channel();
        for (n, holder) in path.holders().enumerate() {
            let (job, holder, network, outbox) =
                (job(n, holder), holder.clone(), network.clone(), outbox.clone());
            let ask = move || {
                let _ = outbox.send((n, job(&mut Custodian::of_holder(&holder, &network))));
            };
            if simulated::is_active() {
                ask();
            } else {
                std::thread::spawn(ask);
            }
        }
        Self {
            path,
            heard: path.holders().map(|_| None).collect(),
            inbox,
            deadline: Instant::now() + 2 * network.timeout,
        }
    }

    /// Listens until `enough`, or until all have answered or the time is up.
    pub fn until(&mut self, enough: impl Fn(&Self) -> bool) {
        while !enough(self) && self.heard.iter().any(Option::is_none) {
            let Ok((n, answer)) =
                self.inbox.recv_timeout(self.deadline.saturating_duration_since(Instant::now()))
            else {
                return;
            };
            self.heard[n] = Some(answer);
        }
    }

    pub fn hurry(&mut self, deadline: Instant) {
        self.deadline = self.deadline.min(deadline);
    }

    /// Listens to the rest, until `deadline` at the latest.
    pub fn linger(&mut self, deadline: Instant) {
        self.hurry(deadline);
        self.until(|_| false);
    }

    /// What each holder has said so far.
    pub fn heard(&self) -> &[Heard<T>] {
        &self.heard
    }

    pub fn finish(self) -> impl Iterator<Item = (&'p Holder, Result<T, Failure>)> {
        let silent = || Err(Failure::NoAnswer("nothing came in time".into()));
        self.path
            .holders()
            .zip(self.heard.into_iter().map(move |heard| heard.unwrap_or_else(silent)))
    }
}

/// Runs `work` for each item on a thread of its own, and waits for them all.
pub fn all_at_once<I: Sync, T: Send>(items: &[I], work: impl Fn(&I) -> T + Sync) -> Vec<T> {
    if simulated::is_active() {
        return items.iter().map(work).collect();
    }
    std::thread::scope(|scope| {
        let threads: Vec<_> = items.iter().map(|item| scope.spawn(|| work(item))).collect();
        threads.into_iter().map(|thread| thread.join().expect("asking does not panic")).collect()
    })
}

/// A holder as messages name it. Names need not differ, so the URL goes with it.
pub fn label(holder: &Holder) -> String {
    text::printable(&format!("{} ({})", holder.name, holder.url))
}
