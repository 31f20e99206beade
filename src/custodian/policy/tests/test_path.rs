//! One path at one custodian, in memory, for tests to sign transcripts about.

use std::cell::Cell;

use serde_json::json;

use crate::custodian::policy::{
    self, Case, Change, ClaimDecision, Clock, Decision, Grant, Moment, NonceTable, OperatorAct,
    PathState, Position, Tick,
};
use crate::protocol::entry::{Entry, Event};
use crate::protocol::json::Json;
use crate::protocol::message::State;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::transcript::{Draft, SignatureChecked};
use crate::protocol::{Action, Condition, Hash, Hex, PathId, PublicKey, SigningKey, Transcript};
use crate::system::clock::Reading;

/// The wall clock as a test begins.
pub const START: u64 = 1_800_000_000;
/// The condition's `wait`, unless a test sets another.
pub const WAIT: u64 = 1000;
/// The condition's `collect`.
pub const COLLECT: u64 = 500;
/// The condition's `max_age`.
pub const MAX_AGE: u64 = 10_000;
/// The attachment of every transcript that needs one.
pub const ATTACHMENT: Hash = Hex([9; 32]);

/// Who signs. The condition names all but the stranger, and takes one verifier of its two.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Party {
    Owner,
    Recipient,
    Verifier,
    SecondVerifier,
    Guardian,
    SecondGuardian,
    Supervisor,
    SecondSupervisor,
    Stranger,
    Custodian,
}

/// What came of a request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    /// An entry with this event was logged.
    Logged(Event),
    /// The reply has an earlier entry's receipt.
    Repeated,
    /// The request was refused.
    Refused(Code),
}

/// A path, with the custodian's clock and log.
pub struct TestPath {
    /// The path's condition.
    pub condition: Condition,
    /// Its state.
    pub state: PathState,
    /// The moment of the next decision.
    pub at: Moment,
    /// The entries so far.
    pub log: Vec<Entry>,
    nonces_made: Cell<u128>,
}

impl Party {
    /// The party's public key.
    pub fn key(self) -> PublicKey {
        self.signing_key().public()
    }

    fn signing_key(self) -> SigningKey {
        SigningKey::from_seed(&[self as u8; 32])
    }
}

/// Stands in for the nonce table, which has whatever a logged entry spent and a row does not keep.
impl NonceTable for Vec<Entry> {
    fn contains(&self, transcript: &Transcript) -> bool {
        let mut spent = self.iter().flat_map(|entry| &entry.transcripts);
        spent.any(|it| it.signer == transcript.signer && it.body.nonce == transcript.body.nonce)
    }
}

impl TestPath {
    /// A dormant path.
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    /// A dormant path whose condition is adjusted.
    pub fn with(adjust: impl FnOnce(&mut Condition)) -> Self {
        let condition = json!({
            "statement": "The owner has died",
            "owner": Party::Owner.key(),
            "recipient": Party::Recipient.key(),
            "verifiers": [Party::Verifier.key(), Party::SecondVerifier.key()],
            "guardians": [Party::Guardian.key(), Party::SecondGuardian.key()],
            "supervisors": [Party::Supervisor.key(), Party::SecondSupervisor.key()],
            "threshold": 1,
            "wait": WAIT,
            "collect": COLLECT,
            "max_age": MAX_AGE,
        });
        let mut condition = Condition::from_json(condition).unwrap();
        adjust(&mut condition);
        let at = Moment {
            now: START,
            trusted_now: START,
            served_ms: 0,
            clock: Clock::new(START, 0),
            void_until: None,
            pruned_until: 0,
            confirmed: None,
            position: Position::new(1, 1),
        };
        let state = PathState::default();
        Self { condition, state, at, log: Vec::new(), nonces_made: Cell::new(0) }
    }

    /// A path that the requests which lead to `state` have been sent to.
    pub fn in_state(state: State) -> Self {
        let mut path = Self::new();
        match state {
            State::Dormant => {}
            State::Pending => {
                path.claim_with(&[Party::Verifier]);
            }
            State::Active => {
                path.claim_with(&[Party::Verifier]);
                path.serve(WAIT);
            }
            State::Suspended => {
                path.act(Party::Supervisor, Action::Suspend);
            }
            State::Revoked => {
                path.act(Party::Owner, Action::Revoke);
            }
        }
        assert_eq!(path.standing(), state);
        path
    }

    /// What the rules are given.
    pub fn case(&self) -> Case<'_> {
        Case {
            path_id: PathId([1; 32]),
            condition: &self.condition,
            condition_hash: self.condition.hash(),
            state: &self.state,
            nonce_table: &self.log,
            custodian: Party::Custodian.key(),
            at: self.at,
        }
    }

    /// The state that a reply would give.
    pub fn standing(&self) -> State {
        self.state.state(&self.condition, &self.at)
    }

    /// Lets `seconds` of served time pass.
    pub fn serve(&mut self, seconds: u64) {
        self.move_clocks(seconds, seconds as i64);
    }

    /// Sets the wall clock forward or back, while the daemon runs.
    pub fn jump(&mut self, seconds: i64) {
        self.move_clocks(0, seconds);
    }

    /// Takes `clock` as the custodian's.
    pub fn set_clock(&mut self, clock: Clock) {
        self.at.clock = clock;
        self.at.now = clock.wall;
        self.at.trusted_now = clock.trusted_now();
        self.at.served_ms = clock.served_ms;
    }

    /// A good transcript, signed now.
    pub fn sign(&self, party: Party, action: Action) -> Transcript {
        self.sign_altered(party, action, |_| {})
    }

    /// A transcript that is altered before it is signed.
    pub fn sign_altered(
        &self,
        party: Party,
        action: Action,
        alter: impl FnOnce(&mut Draft),
    ) -> Transcript {
        let case = self.case();
        self.nonces_made.set(self.nonces_made.get() + 1);
        let has_attachment = matches!(action, Action::Enrol | Action::Claim | Action::Contact);
        let mut draft = Draft {
            action,
            path_id: case.path_id,
            condition_hash: case.condition_hash,
            timestamp: self.at.now,
            nonce: Hex(self.nonces_made.get().to_be_bytes()),
            custodian: Some(case.custodian),
            attachment: has_attachment.then_some(ATTACHMENT),
        };
        alter(&mut draft);
        draft.sign(&party.signing_key())
    }

    /// Has `party` sign `action`, and sends that.
    pub fn act(&mut self, party: Party, action: Action) -> Effect {
        self.send(&self.sign(party, action))
    }

    /// Sends a transcript by itself, to its own action's route.
    pub fn send(&mut self, transcript: &Transcript) -> Effect {
        let checked = transcript.clone().check_signature();
        let case = self.case();
        let verified = policy::verify(&case, &checked, transcript.body.action, None);
        let decided = verified.and_then(|verified| policy::instruct(&case, verified));
        self.carry_out(decided)
    }

    /// Sends a new claim, with a new attestation by each of `verifiers`.
    pub fn claim_with(&mut self, verifiers: &[Party]) -> Effect {
        let sign = |verifier: &Party| self.sign(*verifier, Action::Release);
        let attestations: Vec<_> = verifiers.iter().map(sign).collect();
        self.claim(&attestations)
    }

    /// Sends a new claim with these attestations.
    pub fn claim(&mut self, attestations: &[Transcript]) -> Effect {
        let decided = self.decide_claim(attestations).map(|decision| match decision {
            ClaimDecision::Waiting(opened) => Decision::Repeat(opened),
            ClaimDecision::Opened(change) | ClaimDecision::Granted(change, _) => {
                Decision::Change(change)
            }
        });
        self.carry_out(decided)
    }

    /// What a new claim with these attestations would be told. Nothing changes.
    pub fn decide_claim(&self, attestations: &[Transcript]) -> Result<ClaimDecision, Refusal> {
        let case = self.case();
        let claim = self.sign(Party::Recipient, Action::Claim).check_signature();
        let checked: Vec<SignatureChecked> =
            attestations.iter().cloned().map(Transcript::check_signature).collect();
        let claim = policy::verify(&case, &claim, Action::Claim, None)?;
        let verify = |attestation| policy::verify(&case, attestation, Action::Release, None);
        let attestations = checked.iter().map(verify).collect::<Result<Vec<_>, _>>()?;
        policy::release(&case, claim, &attestations, None)
    }

    /// The grant that a claim with one attestation is given now.
    pub fn grant(&self) -> Grant {
        match self.decide_claim(&[self.sign(Party::Verifier, Action::Release)]) {
            Ok(ClaimDecision::Granted(_, grant)) => grant,
            other => panic!("no grant, but {other:?}"),
        }
    }

    /// Has an operator do `act`.
    pub fn operate(&mut self, act: OperatorAct) -> Effect {
        let decided = policy::operate(&self.case(), act, "alice", "a court's order");
        self.carry_out(decided.map(Decision::from))
    }

    /// Does with a decision what the writer does.
    pub fn carry_out(&mut self, decided: Result<Decision, Refusal>) -> Effect {
        match decided {
            Ok(Decision::Change(change)) => self.apply(*change),
            Ok(Decision::Repeat(_)) => Effect::Repeated,
            Err(refusal) => Effect::Refused(refusal.code),
        }
    }

    /// Takes the change's state, and logs its entry.
    pub fn apply(&mut self, change: Change) -> Effect {
        let event = change.entry.event().unwrap();
        self.state = change.state;
        self.log.push(change.entry);
        self.at.position.0 += 1;
        Effect::Logged(event)
    }

    fn move_clocks(&mut self, served: u64, wall: i64) {
        let mut clock = self.at.clock;
        let then = Reading { wall: clock.wall, monotonic_ms: 0 };
        let now = Reading { wall: then.wall.strict_add_signed(wall), monotonic_ms: served * 1000 };
        clock.advance(Some(Tick { reading: then, served_ms: clock.served_ms }), now, true);
        self.set_clock(clock);
    }
}
