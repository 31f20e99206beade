//! The table of refusals in section 5, where the first row that applies is the one given.

use super::test_path::Effect::{Logged, Refused};
use super::test_path::{MAX_AGE, Party, START, TestPath};
use crate::protocol::entry::{Cause, Event};
use crate::protocol::refusal::Code;
use crate::protocol::transcript::Draft;
use crate::protocol::{Action, ConditionHash, PathId, Transcript};

/// A claim with one attestation, which a test can spoil in every way at once.
struct Request {
    path: TestPath,
    signer: Party,
    alterations: Vec<fn(&mut Draft)>,
    has_bad_signature: bool,
    is_sent_twice: bool,
}

type Fault = fn(&mut Request);

/// Each refusal that a claim can get, in the protocol's order, with a fault that earns it.
const TABLE: [(Code, Fault); 14] = [
    (Code::WrongAction, |it| it.alterations.push(|draft| draft.action = Action::Veto)),
    (Code::WrongPath, |it| it.alterations.push(|draft| draft.path_id = PathId([2; 32]))),
    (Code::WrongCondition, |it| it.alterations.push(name_another_condition)),
    (Code::WrongCustodian, |it| it.alterations.push(name_another_custodian)),
    (Code::NotPermitted, |it| it.signer = Party::Stranger),
    (Code::BadSignature, |it| it.has_bad_signature = true),
    (Code::Stale, |it| it.alterations.push(|draft| draft.timestamp -= MAX_AGE + 1)),
    (Code::Revoked, |it| it.path.state.revoked = Some(Cause::Owner)),
    (Code::Replayed, |it| it.is_sent_twice = true),
    (Code::Voided, |it| it.path.state.vetoed_at = Some(START)),
    (Code::Suspended, |it| it.path.state.suspensions = 1),
    (Code::TooEarly, |it| it.path.condition.not_before = Some(START + 1)),
    (Code::OwnerActive, |it| it.path.condition.silence = Some(1)),
    (Code::BelowThreshold, |it| it.path.condition.threshold = 2),
];

fn name_another_condition(draft: &mut Draft) {
    draft.condition_hash = ConditionHash([2; 32]);
}

fn name_another_custodian(draft: &mut Draft) {
    draft.custodian = Some(Party::Stranger.key());
}

impl Request {
    fn with(faults: &[(Code, Fault)]) -> Self {
        let mut request = Self {
            path: TestPath::new(),
            signer: Party::Verifier,
            alterations: Vec::new(),
            has_bad_signature: false,
            is_sent_twice: false,
        };
        for (_, fault) in faults {
            fault(&mut request);
        }
        request
    }

    fn attestations(&self) -> Vec<Transcript> {
        let alter = |draft: &mut Draft| self.alterations.iter().for_each(|alter| alter(draft));
        let mut attestation = self.path.sign_altered(self.signer, Action::Release, alter);
        if self.has_bad_signature {
            attestation.signature.0[0] ^= 1;
        }
        vec![attestation; if self.is_sent_twice { 2 } else { 1 }]
    }
}

#[test]
fn a_request_with_every_fault_from_a_row_on_gets_that_rows_refusal() {
    for (row, (code, _)) in TABLE.iter().enumerate() {
        let mut request = Request::with(&TABLE[row..]);
        let attestations = request.attestations();
        assert_eq!(request.path.claim(&attestations), Refused(*code));
    }
    let mut faultless = Request::with(&[]);
    let attestations = faultless.attestations();
    assert_eq!(faultless.path.claim(&attestations), Logged(Event::Claimed));
}

#[test]
fn an_accepted_transcript_is_spent_and_a_refused_one_is_not() {
    let mut path = TestPath::new();
    let attestation = [path.sign(Party::Verifier, Action::Release)];
    path.act(Party::Supervisor, Action::Suspend);
    assert_eq!(path.claim(&attestation), Refused(Code::Suspended));
    path.act(Party::Supervisor, Action::Resume);
    assert_eq!(path.claim(&attestation), Logged(Event::Claimed));
    assert_eq!(path.claim(&attestation), Refused(Code::Replayed));
}

#[test]
fn the_row_alone_remembers_a_spent_attestation() {
    let mut path = TestPath::new();
    let attestation = [path.sign(Party::Verifier, Action::Release)];
    path.claim(&attestation);
    // The test's nonce table is its log.
    path.log.clear();
    assert_eq!(path.claim(&attestation), Refused(Code::Replayed));
}

#[test]
fn a_restore_voids_what_was_signed_before_it_unless_that_only_protects() {
    let table = [
        (Party::Owner, Action::Veto, Logged(Event::Vetoed)),
        (Party::Supervisor, Action::Suspend, Logged(Event::Suspended)),
        (Party::Owner, Action::Revoke, Logged(Event::Revoked)),
        (Party::Owner, Action::CheckIn, Refused(Code::Voided)),
        (Party::Supervisor, Action::Resume, Refused(Code::Voided)),
        (Party::Owner, Action::Contact, Refused(Code::Voided)),
    ];
    for (party, action, effect) in table {
        let mut path = TestPath::new();
        path.at.void_until = Some(START);
        assert_eq!(path.act(party, action), effect, "{action}");
    }
}
