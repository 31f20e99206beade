//! Asking all of a path's holders at once, so that a hung one holds up nobody.

use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use crate::client::{Custodian, Directory, Failure, Network, Sighting};
use crate::protocol::kit::{Holder, PathInfo};
use crate::system::{simulated, text};

/// How long the slower holders get once the outcome no longer depends on them.
pub const STRAGGLER_GRACE: Duration = Duration::from_secs(3);

/// What asking one holder has brought. `None` while nothing has come.
pub type HolderOutcome<T> = Option<Result<T, Failure>>;

/// What one holder answers to a question.
pub trait Answer: Sized + Send + 'static {
    /// Whether it is worth anything without the holder's identity key, as a share or a note is.
    const PROVES_ITSELF: bool = false;

    /// Whether the caller has all that it wants of this holder, and no use for its card.
    fn is_complete(&self) -> bool {
        false
    }

    /// What to go by if a disowned holder gave this at one URL, and `_later` at another.
    fn merged_with(self, _later: Self) -> Self {
        self
    }
}

/// One question that is on its way to every holder of a path, and what has come back so far.
pub struct Inquiry<'p, T> {
    path: &'p PathInfo,
    /// What is known of each holder itself, in the order of `path.holders()`.
    sightings: Vec<Sighting>,
    /// In the same order.
    outcomes: Vec<HolderOutcome<T>>,
    /// Each thread sends its holder's number with its result.
    inbox: Receiver<(usize, Sighting, Result<T, Failure>)>,
    deadline: Instant,
}

impl<'p, T: Answer> Inquiry<'p, T> {
    /// Starts one thread for each holder, with the job that `make_job` makes from its number and
    /// its entry in the kit. A thread that is still waiting when the caller has finished ends by
    /// its own timeout.
    pub fn start<J>(
        path: &'p PathInfo,
        network: &Network,
        mut make_job: impl FnMut(usize, &Holder) -> J,
    ) -> Self
    where
        J: Fn(&mut Custodian) -> Result<T, Failure> + Send + 'static,
    {
        let (outbox, inbox) = channel();
        let directory = Directory::new(path.holders().map(Into::into).collect(), network);
        let mut sightings = Vec::new();
        for (n, holder) in path.holders().enumerate() {
            let job = make_job(n, holder);
            let mut custodian = Custodian::of_holder(holder, network).among(&directory);
            sightings.push(custodian.sighting());
            let outbox = outbox.clone();
            let ask = move || {
                let result = ask(&mut custodian, job);
                // The caller may have stopped listening.
                let _ = outbox.send((n, custodian.sighting(), result));
            };
            if simulated::is_active() {
                ask();
            } else {
                std::thread::spawn(ask);
            }
        }
        Self {
            path,
            sightings,
            outcomes: path.holders().map(|_| None).collect(),
            inbox,
            deadline: Instant::now() + 3 * network.timeout,
        }
    }

    /// Listens until `is_enough` holds, every holder has an outcome, or the time is up.
    pub fn wait_until(&mut self, is_enough: impl Fn(&Self) -> bool) {
        while !is_enough(self) && self.outcomes.iter().any(Option::is_none) {
            let time_left = self.deadline.saturating_duration_since(Instant::now());
            let Ok((n, sighting, result)) = self.inbox.recv_timeout(time_left) else { return };
            self.sightings[n] = sighting;
            self.outcomes[n] = Some(result);
        }
    }

    /// Listens until every holder has an outcome, or the time is up.
    pub fn wait_for_all(&mut self) {
        self.wait_until(|_| false);
    }

    /// Brings the moment at which the time is up forward to `deadline`, if that is earlier.
    pub fn shorten_deadline(&mut self, deadline: Instant) {
        self.deadline = self.deadline.min(deadline);
    }

    /// Listens to the remaining holders, until `deadline` at the latest.
    pub fn wait_for_rest(&mut self, deadline: Instant) {
        self.shorten_deadline(deadline);
        self.wait_for_all();
    }

    /// What has come so far: one item for each holder, in the kit's order.
    pub fn outcomes(&self) -> &[HolderOutcome<T>] {
        &self.outcomes
    }

    /// What is known so far of each holder itself, in the kit's order.
    pub fn sightings(&self) -> &[Sighting] {
        &self.sightings
    }

    /// Stops listening, and gives each holder with its result. Silence counts as a failure.
    pub fn finish(self) -> impl Iterator<Item = (AskedHolder<'p>, Result<T, Failure>)> {
        let holders = self.path.holders().zip(self.sightings);
        let asked = holders.map(|(holder, sighting)| AskedHolder::new(holder, sighting));
        let silent = || Err(Failure::NoAnswer("nothing came in time".into()));
        asked.zip(self.outcomes.into_iter().map(move |outcome| outcome.unwrap_or_else(silent)))
    }
}

/// A holder that was asked.
pub struct AskedHolder<'p> {
    /// Its entry in the kit.
    pub holder: &'p Holder,
    /// How messages name it. It is safe to print.
    pub label: String,
    /// Where it was found, and what its cards say.
    pub sighting: Sighting,
}

impl<'p> AskedHolder<'p> {
    fn new(holder: &'p Holder, sighting: Sighting) -> Self {
        // Names need not differ, so the URL that was tried goes with the name.
        let label = text::printable(&format!("{} ({})", holder.name, sighting.url));
        Self { holder, label, sighting }
    }
}

/// Does `job` at one holder, and then reads its card, which says whether it is moving, closing or
/// disowned. The job comes first, because it may be urgent.
fn ask<T: Answer>(
    custodian: &mut Custodian,
    job: impl Fn(&mut Custodian) -> Result<T, Failure>,
) -> Result<T, Failure> {
    let is_complete = |result: &Result<T, Failure>| result.as_ref().is_ok_and(T::is_complete);
    let mut result = job(custodian);
    let is_there = !result.as_ref().is_err_and(Failure::is_silence);
    // A new URL is remembered only once the card has been shown there.
    let wants_card = !is_complete(&result) || custodian.is_said_to_have_moved();
    if is_there && wants_card && !custodian.sighting().is_card_current {
        // Without it, the remembered card stands.
        let _ = custodian.card();
    }
    if !custodian.sighting().is_disowned {
        return result;
    }
    // Any one of its URLs may be a thief's, who answers and does nothing.
    while !is_complete(&result) && custodian.turn_to_next_url() {
        result = match (result, job(custodian)) {
            (Ok(earlier), Ok(later)) => Ok(earlier.merged_with(later)),
            (Err(Failure::NotConnected(_)), later) | (Err(_), later @ Ok(_)) => later,
            (earlier, _) => earlier,
        };
    }
    if T::PROVES_ITSELF { result } else { Err(Failure::Disowned) }
}

/// The failure of a holder that a job leaves out.
pub fn left_out() -> Failure {
    Failure::NotConnected("it was not asked again".into())
}
