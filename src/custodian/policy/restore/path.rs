//! How one path that still has its share goes into the new generation.
//!
//! An owner is told that a veto has stopped a path only if its count of releases is certain, and a
//! path that is `uncertain` stays so. So only a path that may have missed a release is made so.

use super::generation::NewGeneration;
use crate::audit::history::PathHistory;
use crate::custodian::policy::access::RESTORE_OPERATOR;
use crate::custodian::policy::case::Case;
use crate::custodian::policy::change::Change;
use crate::custodian::policy::claim::soonest_release;
use crate::custodian::policy::marks::PathNote;
use crate::custodian::policy::parties::{self, OUTSIDER};
use crate::custodian::policy::state::PathState;
use crate::protocol::entry::{Cause, Entry, Event, Via};
use crate::protocol::transcript::SKEW;

/// What the witnesses other than its own row say of a path.
#[derive(Clone, Debug, Default)]
pub struct PathEvidence {
    /// The keyring's note of its last change.
    pub note: Option<PathNote>,
    /// Whether that note is damaged in every mirror.
    pub is_note_damaged: bool,
    /// The cause in its slot's tombstone.
    pub tombstone: Option<Cause>,
    /// Whether its row was damaged, so that its state is blank.
    pub is_row_rebuilt: bool,
    /// Whether it had been lost, and a copy has brought its share back.
    pub is_revived: bool,
    /// What the ledger's log says of it, which is read if its row is damaged.
    pub logged: Option<PathHistory>,
    /// What the export says of it that the ledger may not know.
    pub replayed: Option<PathHistory>,
}

/// A path as the new generation begins.
#[derive(Clone, Debug)]
pub struct CarriedPath {
    /// Its state, with every change that needs no log entry.
    pub state: PathState,
    /// The suspensions that stand. If `state` has others, see [`recovered_suspensions`].
    pub suspensions: u64,
    /// A revocation that its row did not have. See [`recovered_revocation`].
    pub revoked: Option<Cause>,
    /// Whether a claim may have been open, and is now closed.
    pub is_claim_closed: bool,
    /// Whether an operator's erasure was waiting. The path stays suspended until one decides again.
    pub is_erasure_cancelled: bool,
}

/// What protects a path or counts against it, gathered from every witness.
struct Findings {
    suspensions: u64,
    vetoes_used: u64,
    releases: u64,
    revoked: Option<Cause>,
    has_claim: bool,
}

/// Carries a path whose row is not revoked into `generation`.
pub fn carry_path(
    case: &Case<'_>,
    generation: &NewGeneration,
    evidence: &PathEvidence,
) -> CarriedPath {
    let findings = gather(case, generation, evidence);
    let are_records_sound = !evidence.is_row_rebuilt && !evidence.is_note_damaged;
    let missed_no_release = generation.counts_kept || had_no_time(case, generation, &findings);
    let noted = evidence.note.map(|note| note.position).unwrap_or_default();

    let mut state = case.state.clone();
    state.claim = None;
    state.erasure = None;
    // A sign of life may have been lost, so the silence starts again.
    state.alive_ms = case.at.served_ms;
    state.must_be_noted = state.must_be_noted.max(noted);
    state.vetoes_used = findings.vetoes_used;
    state.releases = findings.releases;
    state.uncertain |= !(are_records_sound && missed_no_release);
    CarriedPath {
        state,
        suspensions: findings.suspensions,
        revoked: findings.revoked,
        is_claim_closed: findings.has_claim,
        is_erasure_cancelled: case.state.erasure.is_some(),
    }
}

/// The change for a row that was damaged, and so has lost its vetoes, its suspensions and its spent
/// attestations. If the old clock was ahead, they may be dated later than what the restore voids.
pub fn rebuilt_row(case: &Case<'_>, generation: &NewGeneration, suspensions: u64) -> Change {
    let latest = generation.old_clock.latest();
    let supervisors = parties::keyed_members(suspensions);
    let mut change = replaced_receipt(case);
    change.state.vetoed_at = Some(latest + SKEW);
    change.state.suspended_at = supervisors.map(|supervisor| (supervisor, latest)).collect();
    change
}

/// The change for a path whose receipts can no longer be made, because their entries are damaged.
/// A `status` or a repeated enrolment is given this entry's receipt in their place.
pub fn replaced_receipt(case: &Case<'_>) -> Change {
    let entry = Entry { via: Some(Via::Restore), ..Entry::new(Event::Recovered) };
    let mut change = Change::logging(entry, case);
    change.state.enrolled = case.at.position;
    change
}

/// The change that gives a path the `suspensions` that its row did not have.
pub fn recovered_suspensions(case: &Case<'_>, suspensions: u64) -> Change {
    let is_by_operators = suspensions & OUTSIDER != 0;
    let entry = Entry {
        via: Some(Via::Restore),
        supervisors: parties::keys_in(suspensions, &case.condition.supervisors),
        operator: is_by_operators.then(|| RESTORE_OPERATOR.into()),
        ..Entry::new(Event::Suspended)
    };
    let mut change = Change::logging(entry, case);
    change.state.suspensions = suspensions;
    change
}

/// The revocation of a path whose row did not know of it. A tombstone always wins over a row.
pub fn recovered_revocation(case: &Case<'_>, cause: Cause) -> Change {
    let mut change = Change::revocation(cause, case, &[]);
    change.entry.via = Some(Via::Restore);
    change
}

/// Puts right the count of a row that a running daemon finds live though its slot is erased. The
/// row is from before the revocation, so it may be from before a release too.
pub fn count_behind_tombstone(state: &mut PathState, note: Option<PathNote>) {
    state.uncertain = true;
    state.releases = state.releases.max(note.map_or(0, |note| note.releases));
}

fn gather(case: &Case<'_>, generation: &NewGeneration, evidence: &PathEvidence) -> Findings {
    let state = case.state;
    let mut findings = Findings {
        suspensions: state.suspensions,
        vetoes_used: state.vetoes_used,
        releases: state.releases,
        revoked: evidence.tombstone,
        has_claim: state.open_claim(generation.old_clock.served_ms).is_some(),
    };
    // With no note, a suspension may have been missed. And while a path was lost, its owner had
    // no way to revoke it. Either way, an operator has to look.
    if evidence.is_note_damaged || evidence.is_revived {
        findings.suspensions |= OUTSIDER;
    }
    if let Some(logged) = &evidence.logged {
        findings.add_history(case, logged);
    }
    if let Some(note) = evidence.note.filter(|note| note.position > state.must_be_noted) {
        findings.add_later_note(case, note);
    }
    if let Some(replayed) = &evidence.replayed {
        findings.add_history(case, replayed);
    }
    findings
}

impl Findings {
    fn add_history(&mut self, case: &Case<'_>, history: &PathHistory) {
        let condition = case.condition;
        self.suspensions |= parties::set_of(&history.suspended_by, &condition.supervisors);
        self.vetoes_used |= parties::set_of(&history.vetoes_used, &condition.guardians);
        self.releases = self.releases.max(history.releases);
        self.revoked = self.revoked.or(history.revoked);
        if let Some(opened_ms) = history.claim_opened_ms {
            let age = case.at.served_ms.saturating_sub(opened_ms) / 1000;
            self.has_claim |= age < condition.wait + condition.collect;
        }
    }

    fn add_later_note(&mut self, case: &Case<'_>, note: PathNote) {
        self.suspensions |= note.suspensions;
        // Taken whole, because the owner may have renewed the guardians' vetoes since the row.
        self.vetoes_used = note.vetoes_used;
        self.releases = self.releases.max(note.releases);
        self.has_claim |= case.at.served_ms < note.claim_lapses_ms;
    }
}

/// Whether the time that is lost was too short for this path to release in.
fn had_no_time(case: &Case<'_>, generation: &NewGeneration, findings: &Findings) -> bool {
    // A later release that is known of proves the clock wrong.
    if findings.releases != case.state.releases {
        return false;
    }
    let soonest = soonest_release(case.condition, case.state, generation.old_clock.served_ms);
    generation.lost_time.is_some_and(|lost| lost < soonest)
}
