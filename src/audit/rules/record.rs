//! What the rules go by: the auditor's record of one path, and how the whole log stands.

use std::collections::BTreeMap;

use crate::audit::clock::LogClock;
use crate::audit::history::PathHistory;
use crate::audit::nonces::PathNonces;
use crate::audit::objection::EntryPosition;
use crate::protocol::PublicKey;

/// How the log as a whole stands at an entry.
pub struct LogContext<'a> {
    /// The custodian whose log it is.
    pub identity: PublicKey,
    /// The generation that the entry belongs to.
    pub generation: u64,
    /// The clocks, already moved on to this entry.
    pub clock: &'a LogClock,
    /// The time of the last restore, if there was one.
    pub restored_at: Option<u64>,
}

/// What the auditor remembers of one path.
#[derive(Clone, Default)]
pub struct PathRecord {
    /// What the path's entries have said so far.
    pub(super) history: PathHistory,
    /// The count of releases in its last entry. A restore may leave that below the log's own.
    pub(super) reported_releases: u64,
    /// The served time from which the owner's silence is counted.
    pub(super) last_alive_ms: u64,
    /// Whether an operator's revocation is waiting, without which no operator may erase.
    pub(super) erasure_scheduled: bool,
    /// The last veto under `None`, and each supervisor's last suspension under their key.
    pub(super) arrivals: BTreeMap<Option<PublicKey>, Arrival>,
    /// The timestamp that its note came with, unless a restore or a lost entry may have changed it.
    pub(super) note_dated: Option<u64>,
    /// Which of its nonces the custodian may have forgotten.
    pub(super) nonces: PathNonces,

    /// Whether there was a restore since its last entry.
    pub(super) is_restored: bool,
    /// Whether any of those restores lost entries.
    pub(super) has_lost_entries: bool,
    /// Whether it has had only a restore's own entries since the last restore.
    pub(super) is_being_restored: bool,
    /// How many of the log's lost entries have been allowed for.
    pub(super) gaps: u64,
    /// Whether an entry was lost since its last one.
    pub(super) follows_gap: bool,
    /// Set while a lost entry may have opened a claim: the served time by which it had.
    pub(super) unseen_claim_ms: Option<u64>,

    /// Whether the export shows its condition. An honest one does for all of its entries or none.
    pub(super) shows_condition: Option<bool>,
    /// Whether any of its entries went unchecked for want of the condition.
    pub lacked_condition: bool,
    /// The first entry without a condition that no restore or deletion has come after.
    pub unexplained_since: Option<EntryPosition>,
}

/// Whether a restore went on without the end of the log before it.
#[derive(Clone, Copy, PartialEq)]
pub enum RestoreLoss {
    /// As far as the restore knew, it kept every entry.
    Nothing,
    /// Entries are gone, and may have been about any path.
    Entries,
}

/// The entries that the log has lost so far.
#[derive(Clone, Copy, Default)]
pub struct Gaps {
    /// How many there are. A lost generation counts as one.
    pub count: u64,
    /// Served time at the first entry after the last of them, once that has been read.
    pub ended_ms: Option<u64>,
}

/// When a veto or suspension arrived.
#[derive(Clone, Copy)]
pub struct Arrival {
    /// The wall time from which it counts. What it cancels is void if dated before that.
    pub(super) time: u64,
    /// [`LogClock::doubts_ended`] at that moment.
    pub(super) doubts_ended: u64,
}

impl PathRecord {
    /// A path whose enrolment is its first entry. No entry that was lost before can be about it.
    pub fn enrolled_after(gaps: Gaps) -> Self {
        Self { gaps: gaps.count, ..Self::default() }
    }

    /// Whether an entry has said that the share was erased.
    pub fn is_revoked(&self) -> bool {
        self.history.revoked.is_some()
    }

    /// Whether an entry has said that the statement was deleted.
    pub fn is_statement_deleted(&self) -> bool {
        self.history.is_statement_deleted
    }

    /// Takes in a restore, which closes any claim and starts the silence again. Guardians get their
    /// vetoes back, since the keyring may have known of a sign of life that the log lacks.
    pub fn restore(&mut self, served_ms: u64, loss: RestoreLoss) {
        self.history.claim_opened_ms = None;
        self.history.vetoes_used.clear();
        self.unseen_claim_ms = None;
        self.last_alive_ms = served_ms;
        self.erasure_scheduled = false;
        self.note_dated = None;
        self.is_restored = true;
        self.is_being_restored = true;
        self.has_lost_entries |= loss == RestoreLoss::Entries;
        self.unexplained_since = None;
    }

    /// If entries were lost since it was last looked at, assumes whatever would excuse the most.
    pub fn allow_for_gaps(&mut self, gaps: Gaps) {
        if std::mem::replace(&mut self.gaps, gaps.count) < gaps.count {
            self.history.claim_opened_ms = None;
            self.history.suspended_by.clear();
            self.history.vetoes_used.clear();
            self.arrivals.clear();
            self.note_dated = None;
            self.erasure_scheduled = true;
            self.unseen_claim_ms = gaps.ended_ms;
            self.follows_gap = true;
        }
    }

    /// Moves the chosen vetoes and suspensions back to `time`, if a fast clock dated them later.
    pub fn backdate_arrivals(&mut self, time: u64, is_chosen: impl Fn(&Arrival) -> bool) {
        for arrival in self.arrivals.values_mut().filter(|arrival| is_chosen(arrival)) {
            arrival.time = arrival.time.min(time);
        }
    }
}
