//! The table of actions in section 4: who signs each, and what it does.

use Action::{CheckIn, Contact, Resume, Revoke, Status, Suspend, Veto};
use Party::{Guardian, Owner, Recipient, Stranger, Supervisor, Verifier};
use State::{Active, Dormant, Pending, Revoked, Suspended};

use super::test_path::Effect::{Logged, Refused, Repeated};
use super::test_path::{MAX_AGE, Party, TestPath};
use crate::custodian::policy::{self, Decision};
use crate::protocol::Action;
use crate::protocol::entry::{Cause, Event};
use crate::protocol::message::State;
use crate::protocol::refusal::Code;

#[test]
fn each_action_is_taken_from_its_signers_and_from_nobody_else() {
    let table: [(Action, &[Party]); 7] = [
        (Veto, &[Owner, Guardian]),
        (CheckIn, &[Owner]),
        (Suspend, &[Supervisor]),
        (Resume, &[Supervisor]),
        (Revoke, &[Owner, Supervisor]),
        (Contact, &[Owner]),
        (Status, &[Owner, Recipient, Verifier, Guardian, Supervisor]),
    ];
    for (action, signers) in table {
        for party in [Owner, Recipient, Verifier, Guardian, Supervisor, Stranger] {
            let effect = TestPath::new().act(party, action);
            if signers.contains(&party) {
                assert!(matches!(effect, Logged(_) | Repeated), "{action} by {party:?}");
            } else {
                assert_eq!(effect, Refused(Code::NotPermitted), "{action} by {party:?}");
            }
        }
    }
}

#[test]
fn each_action_takes_a_path_from_one_state_to_the_next() {
    let table = [
        // From, signer, action, effect, to.
        (Dormant, Owner, Veto, Logged(Event::Vetoed), Dormant),
        (Pending, Owner, Veto, Logged(Event::Vetoed), Dormant),
        (Active, Guardian, Veto, Logged(Event::Vetoed), Dormant),
        (Suspended, Owner, Veto, Logged(Event::Vetoed), Suspended),
        (Revoked, Owner, Veto, Refused(Code::Revoked), Revoked),
        (Pending, Owner, CheckIn, Logged(Event::CheckedIn), Dormant),
        (Revoked, Owner, CheckIn, Refused(Code::Revoked), Revoked),
        (Pending, Supervisor, Suspend, Logged(Event::Suspended), Suspended),
        (Revoked, Supervisor, Suspend, Refused(Code::Revoked), Revoked),
        (Suspended, Supervisor, Resume, Logged(Event::Resumed), Dormant),
        (Suspended, Party::SecondSupervisor, Resume, Logged(Event::Resumed), Suspended),
        (Active, Owner, Revoke, Logged(Event::Revoked), Revoked),
        (Suspended, Supervisor, Revoke, Logged(Event::Revoked), Revoked),
        (Revoked, Owner, Revoke, Repeated, Revoked),
        (Pending, Owner, Contact, Logged(Event::ContactSet), Pending),
        (Revoked, Owner, Contact, Refused(Code::Revoked), Revoked),
        (Pending, Recipient, Status, Repeated, Pending),
        (Revoked, Recipient, Status, Repeated, Revoked),
    ];
    for (from, party, action, effect, to) in table {
        let mut path = TestPath::in_state(from);
        assert_eq!(path.act(party, action), effect, "{action} by {party:?} when {from}");
        assert_eq!(path.standing(), to, "after {action} by {party:?} when {from}");
    }
}

#[test]
fn only_what_protects_lands_on_a_path_that_has_expired_and_is_not_erased() {
    let table = [
        (Owner, Veto, Logged(Event::Vetoed)),
        (Owner, CheckIn, Logged(Event::CheckedIn)),
        (Supervisor, Suspend, Logged(Event::Suspended)),
        (Owner, Revoke, Logged(Event::Revoked)),
        (Owner, Status, Repeated),
        (Supervisor, Resume, Refused(Code::Revoked)),
        (Owner, Contact, Refused(Code::Revoked)),
    ];
    for (party, action, effect) in table {
        let mut path = TestPath::new();
        path.condition.expires = Some(path.at.now);
        assert_eq!(path.act(party, action), effect, "{action}");
    }
}

#[test]
fn only_what_protects_can_be_kept_in_a_drawer() {
    let table = [
        (Owner, Veto, Logged(Event::Vetoed)),
        (Supervisor, Suspend, Logged(Event::Suspended)),
        (Owner, Revoke, Logged(Event::Revoked)),
        (Owner, CheckIn, Refused(Code::Stale)),
        (Supervisor, Resume, Refused(Code::Stale)),
        (Owner, Contact, Refused(Code::Stale)),
        (Owner, Status, Refused(Code::Stale)),
    ];
    for (party, action, effect) in table {
        let mut path = TestPath::new();
        let transcript = path.sign(party, action);
        path.serve(MAX_AGE + 1);
        assert_eq!(path.send(&transcript), effect, "{action}");
    }
}

#[test]
fn a_guardian_has_one_veto_until_the_owner_gives_a_sign_of_life() {
    let mut path = TestPath::new();
    let from_a_drawer = path.sign(Owner, Veto);
    path.serve(MAX_AGE + 1);

    assert_eq!(path.act(Guardian, Veto), Logged(Event::Vetoed));
    assert_eq!(path.act(Guardian, Veto), Refused(Code::VetoUsed));
    assert_eq!(path.act(Party::SecondGuardian, Veto), Logged(Event::Vetoed));

    assert_eq!(path.send(&from_a_drawer), Logged(Event::Vetoed));
    assert_eq!(path.act(Guardian, Veto), Refused(Code::VetoUsed));

    path.act(Owner, CheckIn);
    assert_eq!(path.act(Guardian, Veto), Logged(Event::Vetoed));
}

#[test]
fn a_link_is_good_only_while_its_own_claim_is_open() {
    let table = [
        // The path, whether the link was made for its claim, and whether the link is good.
        (Pending, true, true),
        (Active, true, true),
        (Pending, false, false),
        (Dormant, true, false),
        (Suspended, true, false),
        (Revoked, true, false),
    ];
    for (state, is_made_for_it, is_good) in table {
        let link = policy::accept_link(&TestPath::in_state(state).case(), |_| is_made_for_it);
        assert_eq!(link.is_some(), is_good, "{state:?}, {is_made_for_it}");
    }
}

#[test]
fn the_link_counts_as_one_guardian() {
    let press = |path: &mut TestPath| {
        let link = policy::accept_link(&path.case(), |_| true).unwrap();
        let decided = policy::veto_by_link(&path.case(), link);
        path.carry_out(decided.map(Decision::from))
    };
    let mut path = TestPath::in_state(Pending);
    assert_eq!(press(&mut path), Logged(Event::Vetoed));
    assert_eq!(path.standing(), Dormant);

    path.serve(1);
    path.claim_with(&[Verifier]);
    assert_eq!(press(&mut path), Refused(Code::VetoUsed));
    assert_eq!(path.act(Guardian, Veto), Logged(Event::Vetoed));
}

#[test]
fn a_resume_that_is_dated_before_the_last_suspension_is_void() {
    let mut path = TestPath::new();
    let early = path.sign(Supervisor, Resume);
    path.serve(1);
    path.act(Supervisor, Suspend);
    assert_eq!(path.send(&early), Refused(Code::Voided));
    assert_eq!(path.act(Supervisor, Resume), Logged(Event::Resumed));
}

#[test]
fn a_revocation_names_whose_it_is() {
    for (party, cause) in [(Owner, Cause::Owner), (Supervisor, Cause::Supervisor)] {
        let mut path = TestPath::new();
        path.act(party, Revoke);
        assert_eq!(path.log[0].cause, Some(cause));
    }
}
