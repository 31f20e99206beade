//! The four steps of a release in section 5, and the triggers of section 3.

use Party::{Owner, SecondVerifier, Verifier};

use super::test_path::Effect::{Logged, Refused, Repeated};
use super::test_path::{ATTACHMENT, COLLECT, Party, START, TestPath, WAIT};
use crate::custodian::policy::ClaimDecision;
use crate::protocol::entry::Event;
use crate::protocol::message::State;
use crate::protocol::refusal::Code;
use crate::protocol::{Action, Condition};

#[test]
fn a_claim_waits_is_good_for_a_while_and_lapses() {
    let table = [
        // Served seconds since the claim opened, the state, and what a bare claim does then.
        (0, State::Pending, Repeated),
        (WAIT - 1, State::Pending, Repeated),
        (WAIT, State::Active, Logged(Event::Released)),
        (WAIT + COLLECT - 1, State::Active, Logged(Event::Released)),
        (WAIT + COLLECT, State::Dormant, Refused(Code::BelowThreshold)),
    ];
    for (seconds, state, effect) in table {
        let mut path = TestPath::new();
        assert_eq!(path.claim_with(&[Verifier]), Logged(Event::Claimed));
        path.serve(seconds);
        assert_eq!(path.standing(), state, "after {seconds} s");

        let is_granted = matches!(path.decide_claim(&[]), Ok(ClaimDecision::Granted(..)));
        assert_eq!(path.claim(&[]), effect, "after {seconds} s");
        assert_eq!(is_granted, effect == Logged(Event::Released), "after {seconds} s");
        assert_eq!(path.state.releases, u64::from(is_granted), "after {seconds} s");
    }
}

#[test]
fn a_grant_names_its_path_its_entry_and_the_key_in_the_claim() {
    let path = TestPath::with(|condition| condition.wait = 0);
    let grant = path.grant();
    assert_eq!(grant.path_id(), path.case().path_id);
    assert_eq!(grant.entry(), path.at.position);
    assert_eq!(grant.reply_key(), ATTACHMENT);
}

#[test]
fn a_claim_opens_only_when_every_trigger_holds() {
    type Trigger = fn(&mut Condition);
    let opens = Logged(Event::Claimed);
    let below_threshold = Refused(Code::BelowThreshold);
    let table: [(Trigger, &[Party], _); 10] = [
        // The trigger, who attests, and what a claim does after 100 served seconds.
        (|it| it.threshold = 1, &[], below_threshold),
        (|it| it.threshold = 2, &[Verifier, Verifier], below_threshold),
        (|it| it.threshold = 2, &[Verifier, SecondVerifier], opens),
        (|it| it.not_before = Some(START + 101), &[Verifier], Refused(Code::TooEarly)),
        (|it| it.not_before = Some(START + 100), &[Verifier], opens),
        (|it| it.beacon_round = Some(1), &[Verifier], Refused(Code::TooEarly)),
        (|it| it.silence = Some(101), &[Verifier], Refused(Code::OwnerActive)),
        (|it| it.silence = Some(100), &[Verifier], opens),
        (|it| it.expires = Some(START + 100), &[Verifier], Refused(Code::Revoked)),
        (|it| it.expires = Some(START + 101), &[Verifier], opens),
    ];
    for (row, (trigger, verifiers, effect)) in table.into_iter().enumerate() {
        let mut path = TestPath::with(trigger);
        path.serve(100);
        assert_eq!(path.claim_with(verifiers), effect, "row {row}");
    }
}

#[test]
fn a_vetoed_attestation_cannot_open_a_new_claim() {
    let table = [(Owner, Action::Veto), (Owner, Action::CheckIn), (Party::Guardian, Action::Veto)];
    for (party, action) in table {
        let mut path = TestPath::new();
        let attestation = path.sign(Verifier, Action::Release);
        path.act(party, action);
        assert_eq!(path.claim(&[attestation]), Refused(Code::Voided), "{action} by {party:?}");
        path.serve(1);
        assert_eq!(path.claim_with(&[Verifier]), Logged(Event::Claimed), "{action} by {party:?}");
    }
}

#[test]
fn a_sign_of_life_starts_the_silence_again() {
    let table = [
        (Owner, Action::CheckIn, Refused(Code::OwnerActive)),
        (Owner, Action::Veto, Refused(Code::OwnerActive)),
        (Party::Guardian, Action::Veto, Logged(Event::Claimed)),
        (Owner, Action::Status, Logged(Event::Claimed)),
    ];
    for (party, action, effect) in table {
        let mut path = TestPath::with(|condition| condition.silence = Some(100));
        path.serve(99);
        path.act(party, action);
        path.serve(1);
        assert_eq!(path.claim_with(&[Verifier]), effect, "after {action} by {party:?}");
    }
}

#[test]
fn a_jump_of_the_clock_ends_no_wait_and_reaches_no_date() {
    let mut waiting = TestPath::in_state(State::Pending);
    waiting.jump(10 * WAIT as i64);
    assert_eq!(waiting.claim(&[]), Repeated);

    let mut dated = TestPath::with(|condition| condition.not_before = Some(START + 1000));
    dated.jump(2000);
    assert_eq!(dated.claim_with(&[Verifier]), Refused(Code::TooEarly));
}

#[test]
fn a_veto_under_a_clock_that_is_behind_voids_what_was_signed_by_the_true_time() {
    let mut path = TestPath::new();
    let attestation = path.sign(Verifier, Action::Release);
    path.jump(-5000);
    path.act(Owner, Action::Veto);
    path.serve(1);
    assert_eq!(path.claim_with(&[Verifier]), Refused(Code::Voided));

    path.jump(5000);
    assert_eq!(path.claim(&[attestation]), Refused(Code::Voided));
    assert_eq!(path.claim_with(&[Verifier]), Logged(Event::Claimed));
}
