//! "A restore revives nothing": the fifth invariant of `docs/architecture.md`.

use super::enrolment::token;
use super::test_path::{START, TestPath, WAIT};
use crate::audit::history::PathHistory;
use crate::custodian::policy::clock::LONGEST_OUTAGE;
use crate::custodian::policy::restore::{
    Evidence, ExportEnd, LostEvidence, NewGeneration, PathEvidence, RestoredLedger, carry_path,
    fate_of_lost, next_generation, token_survives,
};
use crate::custodian::policy::token::Token;
use crate::custodian::policy::{Clock, Mark, OUTSIDER, PathNote, Position};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::Cause;
use crate::protocol::message::State;
use crate::protocol::transcript::SKEW;
use crate::protocol::{Hex, PathId};
use crate::system::clock::Reading;

type Adjustment = fn(&mut Evidence);

fn checkpoint(generation: u64, size: u64) -> Checkpoint {
    Checkpoint { generation, size, root: Hex([0; 32]) }
}

/// A ledger of 10 entries, and a live keyring that has seen 20, with two more releases.
fn evidence(adjust: Adjustment) -> Evidence {
    let ledger = RestoredLedger {
        checkpoint: checkpoint(1, 10),
        clock: Clock::new(START, 0),
        is_head_rebuilt: false,
        tokens_revoked: 0,
        backups_made: 0,
        releases: 1,
    };
    let mark = Mark {
        checkpoint: checkpoint(1, 20),
        served_ms: 5000,
        tokens_revoked: 0,
        backups_made: 0,
        wall: START + 5,
        releases: 3,
        counts_since: 1,
        is_clock_unsettled: false,
    };
    let mut evidence = Evidence {
        ledger,
        marks: vec![mark],
        export: None,
        replaced: None,
        keyring_is_a_copy: false,
        is_clock_suspect: false,
        was_clock_ahead: false,
        least_generation: None,
        least_time: 0,
    };
    adjust(&mut evidence);
    evidence
}

fn export(generation: u64, size: u64) -> Option<ExportEnd> {
    let checkpoint = Some(checkpoint(generation, size));
    Some(ExportEnd { checkpoint, served_ms: 0, wall: START, is_clock_in_doubt: false })
}

/// The generation that begins 100 seconds after the ledger's last entry.
fn generation(adjust: Adjustment) -> NewGeneration {
    next_generation(&evidence(adjust), false, Reading { wall: START + 100, monotonic_ms: 0 })
}

fn later_note(releases: u64, suspensions: u64) -> Option<PathNote> {
    let path_id = PathId([1; 32]);
    let position = Position::new(1, 15);
    Some(PathNote {
        path_id,
        position,
        suspensions,
        vetoes_used: 0,
        releases,
        claim_lapses_ms: 0,
        customer: None,
        is_statement_deleted: false,
    })
}

fn history(adjust: impl FnOnce(&mut PathHistory)) -> PathHistory {
    let mut history = PathHistory::default();
    adjust(&mut history);
    history
}

#[test]
fn the_new_generation_is_above_every_one_that_a_witness_knows() {
    let table: [(Adjustment, u64); 4] = [
        (|_| {}, 2),
        (|it| it.marks[0].checkpoint.generation = 3, 4),
        (|it| it.export = export(5, 1), 6),
        (|it| it.least_generation = Some(9), 9),
    ];
    for (adjust, number) in table {
        assert_eq!(generation(adjust).number, number);
    }
}

#[test]
fn transcripts_are_void_up_to_the_latest_time_that_is_known() {
    assert_eq!(generation(|_| {}).void_until, START + 100 + SKEW);
    assert_eq!(generation(|it| it.least_time = START + 900).void_until, START + 900 + SKEW);
}

#[test]
fn a_doubt_about_the_clock_outlives_the_ledger_that_had_it() {
    assert!(!generation(|_| {}).clock.is_in_doubt());
    assert!(generation(|it| it.marks[0].is_clock_unsettled = true).clock.is_in_doubt());
}

#[test]
fn only_the_live_keyrings_notes_can_vouch_for_the_releases() {
    let table: [(Adjustment, Option<u64>); 7] = [
        (|_| {}, Some(2)),
        (|it| it.marks[0].checkpoint.size = 10, Some(0)),
        (|it| it.keyring_is_a_copy = true, None),
        (|it| it.marks[0].checkpoint.size = 9, None),
        (|it| it.export = export(1, 21), None),
        (|it| it.replaced = Some(Position::new(1, 21)), None),
        (|it| it.marks[0].counts_since = 0, None),
    ];
    for (row, (adjust, releases)) in table.into_iter().enumerate() {
        assert_eq!(evidence(adjust).releases_to_find_in_notes(), releases, "row {row}");
    }
}

#[test]
fn the_lost_time_is_known_only_if_every_clock_can_be_believed() {
    let table: [(Adjustment, Option<u64>); 6] = [
        (|_| {}, Some(100 + LONGEST_OUTAGE)),
        (|it| it.is_clock_suspect = true, None),
        (|it| it.marks[0].is_clock_unsettled = true, None),
        (|it| it.marks[0].wall = START + 1000, None),
        (|it| it.marks[0].checkpoint.size = 9, None),
        (|it| it.marks[0].checkpoint.generation = 2, None),
    ];
    for (row, (adjust, lost_time)) in table.into_iter().enumerate() {
        assert_eq!(generation(adjust).lost_time, lost_time, "row {row}");
    }
}

#[test]
fn a_token_survives_only_if_nothing_about_it_can_have_been_missed() {
    let table: [(Adjustment, Option<u64>, u64, bool); 6] = [
        // The evidence, the token's quota, the enrolments that were missed, and its survival.
        (|_| {}, None, 1, true),
        (|_| {}, Some(9), 0, true),
        (|_| {}, Some(9), 1, false),
        (|it| it.marks[0].tokens_revoked = 1, None, 0, false),
        (|it| it.keyring_is_a_copy = true, None, 0, false),
        (|it| it.marks.clear(), None, 0, false),
    ];
    for (row, (adjust, quota, missed, survives)) in table.into_iter().enumerate() {
        let token = Token { quota, ..token() };
        assert_eq!(token_survives(&token, &evidence(adjust), missed), survives, "row {row}");
    }
}

#[test]
fn a_claim_closes_and_the_silence_starts_again() {
    let path = TestPath::in_state(State::Active);
    let carried = carry_path(&path.case(), &generation(|_| {}), &PathEvidence::default());
    assert!(carried.is_claim_closed);
    assert_eq!(carried.state.claim, None);
    assert_eq!(carried.state.alive_ms, WAIT * 1000);
}

#[test]
fn a_path_keeps_whatever_any_witness_says_protects_it() {
    let none = PathEvidence::default;
    let suspended = history(|it| it.suspended_by = [None].into());
    let revoked = history(|it| it.revoked = Some(Cause::Owner));
    let table = [
        // The evidence about a path whose row is suspended by supervisor 0b01, and what stands.
        (none(), 0b01, None),
        (PathEvidence { note: later_note(0, 0b10), ..none() }, 0b11, None),
        (PathEvidence { is_note_damaged: true, ..none() }, 0b01 | OUTSIDER, None),
        (PathEvidence { is_revived: true, ..none() }, 0b01 | OUTSIDER, None),
        (PathEvidence { logged: Some(suspended), ..none() }, 0b01 | OUTSIDER, None),
        (PathEvidence { replayed: Some(revoked), ..none() }, 0b01, Some(Cause::Owner)),
        (PathEvidence { tombstone: Some(Cause::Expiry), ..none() }, 0b01, Some(Cause::Expiry)),
    ];
    let path = TestPath::in_state(State::Suspended);
    for (evidence, suspensions, revoked) in table {
        let carried = carry_path(&path.case(), &generation(|_| {}), &evidence);
        assert_eq!(carried.suspensions, suspensions, "{evidence:?}");
        assert_eq!(carried.revoked, revoked, "{evidence:?}");
    }
}

#[test]
fn a_count_stays_certain_only_if_no_release_can_have_been_missed() {
    let sound = PathEvidence::default;
    let table = [
        // Whether the notes add up, the time that is lost, the evidence, and whether it is certain.
        (true, None, sound(), true),
        (false, None, sound(), false),
        (false, Some(WAIT - 1), sound(), true),
        (false, Some(WAIT), sound(), false),
        (false, Some(WAIT - 1), PathEvidence { note: later_note(1, 0), ..sound() }, false),
        (true, None, PathEvidence { is_note_damaged: true, ..sound() }, false),
        (true, None, PathEvidence { is_row_rebuilt: true, ..sound() }, false),
    ];
    let path = TestPath::new();
    for (row, (counts_kept, lost_time, evidence, is_certain)) in table.into_iter().enumerate() {
        let generation = NewGeneration { counts_kept, lost_time, ..generation(|_| {}) };
        let carried = carry_path(&path.case(), &generation, &evidence);
        assert_eq!(!carried.state.uncertain, is_certain, "row {row}");
    }
}

#[test]
fn a_lost_path_is_reported_once_and_stays_revoked_if_it_ever_was() {
    let new = LostEvidence::default;
    let old = || LostEvidence { was_lost_before: true, ..new() };
    let revoked = Some(Cause::Owner);
    let logs = vec![history(|it| it.revoked = revoked)];
    let table = [
        // The evidence, whether it is revoked, whether that is logged, and whether it is news.
        (new(), false, false, true),
        (old(), false, false, false),
        (LostEvidence { tombstone: revoked, ..new() }, true, true, false),
        (LostEvidence { histories: logs, ..old() }, true, true, false),
        (LostEvidence { revoked, ..old() }, true, true, false),
        (LostEvidence { tombstone: revoked, ..old() }, true, false, false),
    ];
    for (evidence, is_revoked, is_logged, is_newly_lost) in table {
        let fate = fate_of_lost(PathId([1; 32]), &evidence);
        assert_eq!(fate.revoked.is_some(), is_revoked, "{evidence:?}");
        assert_eq!(fate.revocation_entry.is_some(), is_logged, "{evidence:?}");
        assert_eq!(fate.is_newly_lost, is_newly_lost, "{evidence:?}");
    }
}

#[test]
fn a_lost_paths_note_takes_in_what_a_log_says_happened_after_it() {
    let table = [
        // The log's last entry about a path whose note is of entry 15, its suspensions and its
        // releases; and the suspensions and releases of the new note.
        (15, vec![None], 5, None),
        (16, vec![None], 5, Some((0b01 | OUTSIDER, 5))),
        (16, vec![], 0, Some((0b01, 2))),
    ];
    for (last, suspended_by, releases, expected) in table {
        let logged = history(|it| {
            it.last = (1, last);
            it.suspended_by = suspended_by.into_iter().collect();
            it.releases = releases;
        });
        let note = later_note(2, 0b01);
        let evidence = LostEvidence { note, histories: vec![logged], ..LostEvidence::default() };
        let new_note = fate_of_lost(PathId([1; 32]), &evidence).new_note;
        assert_eq!(new_note.map(|it| (it.suspensions, it.releases)), expected, "{evidence:?}");
    }
}
