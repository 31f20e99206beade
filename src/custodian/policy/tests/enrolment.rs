//! The row of section 5 for `PUT /v1/paths/{path_id}`: its token, its repeats and its conflicts.

use super::test_path::Effect::{Logged, Refused, Repeated};
use super::test_path::{ATTACHMENT, Effect, Party, START, TestPath};
use crate::custodian::policy::token::{self, EnrolmentKind, Role, Token};
use crate::custodian::policy::{
    self, Decision, LostEnrolment, OUTSIDER, PathNote, Position, WindingDown,
};
use crate::protocol::entry::Event;
use crate::protocol::message::State;
use crate::protocol::refusal::Code;
use crate::protocol::{Action, ConditionHash, Hex};

const ANOTHER_CONDITION: ConditionHash = ConditionHash([2; 32]);

/// An enrolment token with no limits.
pub fn token() -> Token {
    Token {
        id: Hex([0; 8]),
        name: "a client".into(),
        role: Role::Enrolment,
        created: 0,
        expires: None,
        quota: None,
        used: 3,
        revoked: false,
    }
}

fn enrol(path: &mut TestPath, signer: Party, lost: Option<LostEnrolment>) -> Effect {
    let transcript = path.sign(signer, Action::Enrol).check_signature();
    let decided =
        policy::enrol(&path.case(), &transcript, ATTACHMENT, lost, WindingDown::default());
    path.carry_out(decided.map(Decision::from))
}

#[test]
fn an_enrolment_takes_a_good_token_and_a_repeat_takes_none_of_its_quota() {
    let table = [
        // The token, and whether it passes for a first and for a repeated enrolment.
        (Some(token()), true, true),
        (None, false, false),
        (Some(Token { role: Role::Operator, ..token() }), false, false),
        (Some(Token { revoked: true, ..token() }), false, false),
        (Some(Token { expires: Some(START), ..token() }), false, false),
        (Some(Token { expires: Some(START + 1), ..token() }), true, true),
        (Some(Token { quota: Some(4), ..token() }), true, true),
        (Some(Token { quota: Some(3), ..token() }), false, true),
    ];
    for (token, first, repeated) in table {
        for (kind, passes) in [(EnrolmentKind::First, first), (EnrolmentKind::Repeated, repeated)] {
            let refusal = token::admit_enrolment(token.as_ref(), kind, START).err();
            let expected = (!passes).then_some(Code::BadToken);
            assert_eq!(refusal.map(|it| it.code), expected, "{kind:?} with {token:?}");
        }
    }
}

#[test]
fn a_path_is_enrolled_by_its_owner_and_if_it_was_lost_only_under_its_old_condition() {
    let lost_under = |condition_hash| Some(LostEnrolment { condition_hash, note: None });
    let own_condition = TestPath::new().case().condition_hash;
    let table = [
        (Party::Owner, None, Logged(Event::Enrolled)),
        (Party::Recipient, None, Refused(Code::NotPermitted)),
        (Party::Owner, lost_under(Some(own_condition)), Logged(Event::Enrolled)),
        (Party::Owner, lost_under(None), Logged(Event::Enrolled)),
        (Party::Owner, lost_under(Some(ANOTHER_CONDITION)), Refused(Code::Conflict)),
        (Party::Stranger, lost_under(Some(ANOTHER_CONDITION)), Refused(Code::NotPermitted)),
    ];
    for (signer, lost, effect) in table {
        assert_eq!(enrol(&mut TestPath::new(), signer, lost), effect, "{signer:?}, {lost:?}");
    }
}

#[test]
fn a_condition_that_has_expired_is_malformed_whoever_signs() {
    for signer in [Party::Owner, Party::Stranger] {
        let mut path = TestPath::with(|condition| condition.expires = Some(START));
        assert_eq!(enrol(&mut path, signer, None), Refused(Code::Malformed));
    }
}

#[test]
fn the_transcript_must_commit_to_the_share_that_is_sent() {
    let path = TestPath::new();
    let transcript = path.sign(Party::Owner, Action::Enrol).check_signature();
    let card = WindingDown::default();
    let refusal = policy::enrol(&path.case(), &transcript, Hex([8; 32]), None, card).unwrap_err();
    assert_eq!(refusal.code, Code::WrongAttachment);
}

#[test]
fn a_lost_path_comes_back_uncertain_with_its_suspensions_and_releases() {
    let mut path = TestPath::new();
    let unlisted_supervisor = 0b100;
    let note = PathNote {
        customer: None,
        is_statement_deleted: false,
        path_id: path.case().path_id,
        position: Position::new(1, 0),
        suspensions: 0b10 | unlisted_supervisor | OUTSIDER,
        vetoes_used: 0,
        releases: 2,
        claim_lapses_ms: 0,
    };
    enrol(&mut path, Party::Owner, Some(LostEnrolment { condition_hash: None, note: Some(note) }));
    assert_eq!(path.state.suspensions, 0b10 | OUTSIDER);
    assert_eq!(path.state.releases, 2);
    assert!(path.state.uncertain);
}

#[test]
fn a_lost_path_whose_note_is_damaged_comes_back_suspended_by_the_operators() {
    let mut path = TestPath::new();
    enrol(&mut path, Party::Owner, Some(LostEnrolment::default()));
    assert_eq!(path.state.suspensions, OUTSIDER);
}

#[test]
fn only_the_same_condition_and_share_can_be_enrolled_again() {
    let same_condition = TestPath::new().case().condition_hash;
    let table = [
        // The stored path, the offered condition, and whether the offered share is the same.
        (State::Dormant, same_condition, true, Repeated),
        (State::Pending, same_condition, true, Repeated),
        (State::Dormant, same_condition, false, Refused(Code::Conflict)),
        (State::Dormant, ANOTHER_CONDITION, true, Refused(Code::Conflict)),
        (State::Revoked, same_condition, true, Refused(Code::Revoked)),
    ];
    for (row, (state, offered, is_same_share, effect)) in table.into_iter().enumerate() {
        let mut path = TestPath::in_state(state);
        let decided = policy::enrol_again(&path.case(), offered, || Ok(is_same_share));
        assert_eq!(path.carry_out(decided), effect, "row {row}");
    }
}
