//! The rules, as pure functions: (condition, state, verified instruction, time) gives a new state
//! with its log entry, or a refusal. Both databases and every route come through here.

pub mod access;
mod address;
mod arrival;
mod budget;
mod claim;
mod clock;
mod control;
pub mod forecast;
pub mod issuing;
mod marks;
mod operator;
mod state;
mod timers;
pub mod token;
mod used;

pub use self::budget::{Account, LARGEST_ENTRY};
pub use self::claim::{release, soonest_release};
pub use self::clock::{Clock, LONGEST_OUTAGE, Tick};
pub use self::control::{enrol, instruct, link_veto};
pub use self::marks::{Mark, PathNote};
pub use self::operator::{OperatorAct, operate};
pub use self::state::{OUTSIDER, PathState, Position, bits};
pub use self::timers::{Reminder, erasure_due, next_due_ms, reminder_due};
pub use self::used::MARGIN as NONCE_MARGIN;
use crate::protocol::entry::{Cause, Entry, Event};
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::Verified;
use crate::protocol::{Condition, Transcript};

/// When a decision is made.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    /// Unix seconds, by the wall clock.
    pub now: u64,
    /// `now`, or the last time before the clock came into doubt.
    pub trusted_now: u64,
    pub served_ms: u64,
    pub clock: Clock,
    /// After a restore, transcripts dated up to this are void.
    pub void_until: Option<u64>,
    /// The nonces of transcripts that lapsed before this are forgotten.
    pub pruned_until: u64,
    /// Where the log stood when an operator last confirmed the clock, and the time up to then.
    pub confirmed: Option<(Position, u64)>,
    /// Where the next log entry will stand.
    pub position: Position,
}

/// One path, at one moment.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub condition: &'a Condition,
    pub state: &'a PathState,
    pub at: Moment,
    pub is_spent: &'a dyn Fn(&Transcript) -> bool,
}

pub enum Decision {
    Change(Box<Change>),
    /// Nothing is written or spent; the answer is the receipt of this earlier entry.
    Repeat(Position),
}

/// A new state, and the entry that records it and whose transcripts it spends.
pub struct Change {
    pub state: PathState,
    pub entry: Entry,
}

impl Change {
    /// The keyring notes every change, so that putting back an older row undoes none.
    fn new(event: Event, case: &Case<'_>, transcripts: &[Verified<'_>]) -> Self {
        let Moment { position, clock, .. } = case.at;
        let mut state = PathState { changed: position, guarded: position, ..case.state.clone() };
        for time in state.vetoed_at.iter_mut().chain(state.suspended_at.values_mut()) {
            *time = case.corrected(*time);
        }
        for transcript in transcripts {
            state.used.offer(transcript, case.condition, clock.settled_now());
        }
        let transcripts = transcripts.iter().map(|verified| (**verified).clone()).collect();
        Self { state, entry: Entry { transcripts, ..Entry::new(event) } }
    }

    pub fn revocation(cause: Cause, case: &Case<'_>, transcripts: &[Verified<'_>]) -> Self {
        let mut change = Self::new(Event::Revoked, case, transcripts);
        change.entry.cause = Some(cause);
        change.state = PathState {
            revoked: Some(cause),
            claim: None,
            erasure: None,
            contact: None,
            // The erasure's own mark is the keyring's note of this one.
            guarded: case.state.guarded,
            ..change.state
        };
        change
    }
}

impl From<Change> for Decision {
    fn from(change: Change) -> Self {
        Self::Change(Box::new(change))
    }
}

impl Case<'_> {
    /// For an act that only protects. It lands on a path that has expired and is not erased yet,
    /// because the clock may be wrong, and the path live again once that is put right.
    fn refuse_if_erased(&self) -> Result<(), Refusal> {
        match self.state.revoked {
            None => Ok(()),
            Some(Cause::Expiry) => Err(Code::Revoked.because("this path has expired, for good")),
            Some(_) => {
                Err(Code::Revoked.because("this path was revoked and its share erased, for good"))
            }
        }
    }

    pub fn refuse_if_revoked(&self) -> Result<(), Refusal> {
        self.refuse_if_erased()?;
        if self.condition.expires.is_some_and(|expires| self.at.now >= expires) {
            return Err(Code::Revoked.because(format!(
                "this path has expired by the custodian's clock, which says {}",
                crate::system::human::instant(self.at.now)
            )));
        }
        Ok(())
    }

    /// What every instruction that spends a nonce must pass, in the protocol's order.
    fn admit(&self, transcripts: &[Verified<'_>]) -> Result<(), Refusal> {
        for (n, transcript) in transcripts.iter().enumerate() {
            let (body, used) = (&transcript.body, &self.state.used);
            // Its nonce may be forgotten. Only a clock that was set back lets it get this far.
            if !body.action.only_protects()
                && (body.in_date_until(self.condition) < self.at.pruned_until
                    || used.has_lapsed(transcript))
            {
                return Err(Code::Stale.because(format!(
                    "the `{}` transcript is too old; sign a new one",
                    body.action
                )));
            }
            let twin = |other: &Verified<'_>| {
                (other.signer, other.body.nonce) == (transcript.signer, body.nonce)
            };
            if (self.is_spent)(transcript)
                || used.contains(transcript)
                || transcripts[..n].iter().any(twin)
            {
                return Err(Code::Replayed.because(format!(
                    "the `{}` transcript by {} has been used here already; sign a new one",
                    body.action, transcript.signer
                )));
            }
            if used.may_be_crowded_out(transcript) {
                return Err(Code::Stale.because(format!(
                    "this path has used too many transcripts since this `{}` was signed; sign a new one",
                    body.action
                )));
            }
        }
        let void = |transcript: &&Verified<'_>| {
            !transcript.body.action.only_protects()
                && Some(transcript.body.timestamp) <= self.at.void_until
        };
        match transcripts.iter().find(void).zip(self.at.void_until) {
            Some((transcript, until)) => Err(Code::Voided.because(format!(
                "this custodian was restored from a backup; sign a new `{}` after {}",
                transcript.body.action,
                crate::system::human::instant(until)
            ))),
            None => Ok(()),
        }
    }
}

/// The refusal of a transcript that may be older than a veto or suspension.
fn clock_is_behind() -> Refusal {
    Code::Voided.because(
        "this path was vetoed or suspended while the custodian's clock was behind, so nothing can \
         be shown to be newer; ask its operator to set the clock and confirm it",
    )
}
