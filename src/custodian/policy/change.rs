//! What a rule gives back when it accepts a request.

use super::arrival;
use super::case::Case;
use super::position::Position;
use super::state::PathState;
use crate::protocol::entry::{Cause, Entry, Event};
use crate::protocol::transcript::Verified;

/// What is to be done about a request that is accepted.
#[derive(Debug)]
pub enum Decision {
    /// The path changes, and the reply has the receipt of the change's entry.
    Change(Box<Change>),
    /// Nothing is written or spent, and the reply has the receipt of this earlier entry.
    Repeat(Position),
}

/// A path's new state, with the log entry that records it. The writer stores both or neither.
#[derive(Debug)]
pub struct Change {
    /// The state after the change.
    pub state: PathState,
    /// The entry, which holds every transcript that the change spends.
    pub entry: Entry,
}

impl Change {
    /// Begins a change that spends `transcripts` and is logged as `event`. The caller then sets
    /// what is particular to it.
    pub(super) fn new(event: Event, case: &Case<'_>, transcripts: &[Verified<'_>]) -> Self {
        let mut change = Self::logging(Entry::new(event), case);
        for transcript in transcripts {
            change.state.spent.offer(transcript, case.condition, case.at.clock.settled_now());
        }
        change.entry.transcripts = transcripts.iter().map(|spent| (**spent).clone()).collect();
        change
    }

    /// A change that does nothing but log `entry`. The keyring notes every change, so that
    /// putting back an older row undoes none.
    pub(super) fn logging(entry: Entry, case: &Case<'_>) -> Self {
        let mut state = case.state.clone();
        // Once `changed` has moved past a confirmation of the clock, these can no longer be told
        // from times that were recorded after it. So they are put right now.
        for time in state.vetoed_at.iter_mut().chain(state.suspended_at.values_mut()) {
            *time = arrival::corrected(case, *time);
        }
        state.changed = case.at.position;
        state.must_be_noted = case.at.position;
        Self { state, entry }
    }

    /// The change that has a share erased, whoever asked for it.
    pub(super) fn revocation(cause: Cause, case: &Case<'_>, transcripts: &[Verified<'_>]) -> Self {
        let mut change = Self::new(Event::Revoked, case, transcripts);
        change.entry.cause = Some(cause);
        change.state.revoked = Some(cause);
        change.state.claim = None;
        change.state.erasure = None;
        change.state.contact = None;
        // The slot's tombstone tells the keyring of this change, so it needs no note.
        change.state.must_be_noted = case.state.must_be_noted;
        change
    }
}

impl From<Change> for Decision {
    fn from(change: Change) -> Self {
        Self::Change(Box::new(change))
    }
}
