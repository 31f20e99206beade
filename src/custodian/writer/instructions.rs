//! Requests about a path: verify against its condition, ask `policy`, and carry that out.

use super::batch::Batch;
use super::committed::SealedShare;
use super::found::{Found, Held};
use super::{Committed, Durable, Envelope};
use crate::custodian::keyring::cell::Note;
use crate::custodian::keyring::keys::ShareKey;
use crate::custodian::keyring::{Slot, SlotKey};
use crate::custodian::ledger::paths::Path;
use crate::custodian::ledger::tokens::Role;
use crate::custodian::policy::{self, Decision, Position};
use crate::protocol::beacon::Beacon;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::message::{Reply, State, address_hash, possession_bytes};
use crate::protocol::receipt::Receipt;
use crate::protocol::refusal::{Code, Refusal};
use crate::protocol::secret::Share;
use crate::protocol::transcript::{Expected, SignatureChecked, Verified};
use crate::protocol::{Action, Hash, Nonce, PathId, PublicKey, SigningKey};

/// A request whose signatures have been checked.
pub enum Ask {
    /// A malformed enrolment comes too, because `bad-token` goes before `malformed`.
    Enrol {
        token: Hash,
        request: Result<Box<Enrolment>, Refusal>,
    },
    Release {
        claim: SignatureChecked,
        attestations: Vec<SignatureChecked>,
        beacon: Option<Beacon>,
    },
    Contact {
        transcript: SignatureChecked,
        address: String,
        attachment: Hash,
    },
    Single {
        action: Action,
        transcript: SignatureChecked,
    },
}

pub struct Enrolment {
    pub path: Path,
    pub share: Share,
    pub commitment: Hash,
    pub transcript: SignatureChecked,
}

impl Ask {
    pub fn transcripts(&self) -> impl Iterator<Item = &SignatureChecked> {
        let (first, rest) = match self {
            Self::Enrol { request, .. } => {
                (request.as_ref().ok().map(|enrolment| &enrolment.transcript), &[][..])
            }
            Self::Release { claim, attestations, .. } => (Some(claim), &attestations[..]),
            Self::Contact { transcript, .. } | Self::Single { transcript, .. } => {
                (Some(transcript), &[][..])
            }
        };
        first.into_iter().chain(rest)
    }

    /// The key to which a share would go, if this is a claim with a good signature.
    pub fn reply_key(&self) -> Option<Hash> {
        let Self::Release { claim, .. } = self else { return None };
        claim.unverified().body.attachment.filter(|_| claim.is_good())
    }

    pub fn token(&self) -> Option<Hash> {
        if let Self::Enrol { token, .. } = self { Some(*token) } else { None }
    }
}

/// A success, but for its receipt and what needs the share.
pub struct Outcome {
    /// The entry that the receipt is for.
    pub position: Position,
    pub created: bool,
    state: State,
    releases: u64,
    uncertain: bool,
    ready_in: Option<u64>,
    silent_in: Option<u64>,
    notices: Option<bool>,
    address_hash: Option<Hash>,
    lapses_in: Option<u64>,
    erased_in: Option<u64>,
    time: u64,
    /// With the recipient's key.
    grant: Option<(SealedShare, Hash)>,
    /// With the path and the nonce to prove possession for.
    proof: Option<(SealedShare, PathId, Nonce)>,
}

impl Durable<Outcome> {
    /// The costly end of a request, for any thread.
    pub fn into_reply(
        self,
        receipt: Receipt,
        envelope: Option<Envelope>,
    ) -> Result<Reply, Refusal> {
        let outcome = self.value;
        let Outcome { state, releases, grant, proof, .. } = outcome;
        let committed: &Committed = &self.committed;
        let share =
            grant.map(|(sealed, to)| sealed.release(&to, envelope, committed)).transpose()?;
        let prove = |(sealed, path_id, nonce): (SealedShare, PathId, Nonce)| {
            let key = SigningKey::possession(&path_id, &sealed.unseal()?);
            Ok::<_, Refusal>(key.sign(&possession_bytes(&path_id, &nonce, releases, state)))
        };
        Ok(Reply {
            state,
            releases,
            receipt,
            ready_in: outcome.ready_in,
            uncertain: outcome.uncertain,
            share,
            possession: proof.map(prove).transpose()?,
            silent_in: outcome.silent_in,
            notices: outcome.notices,
            address_hash: outcome.address_hash,
            lapses_in: outcome.lapses_in,
            erased_in: outcome.erased_in,
            time: Some(outcome.time),
        })
    }
}

impl Batch<'_> {
    pub(super) fn instruct(
        &mut self,
        id: PathId,
        ask: Ask,
    ) -> anyhow::Result<Result<Outcome, Refusal>> {
        Ok(match ask {
            Ask::Enrol { token, request } => return self.enrol(token, request),
            Ask::Release { claim, attestations, beacon } => {
                self.with_path(id, |batch, held| batch.release(held, &claim, &attestations, beacon))
            }
            Ask::Contact { transcript, address, attachment } => self
                .with_path(id, |batch, held| {
                    batch.contact(held, &transcript, &address, attachment)
                }),
            Ask::Single { action, transcript } => {
                self.with_path(id, |batch, held| batch.single(held, action, &transcript))
            }
        })
    }

    fn release(
        &mut self,
        held: &mut Held,
        claim: &SignatureChecked,
        attestations: &[SignatureChecked],
        beacon: Option<Beacon>,
    ) -> Result<Outcome, Refusal> {
        let claim = self.verify(&held.path, claim, Action::Claim, None)?;
        let attestations = attestations
            .iter()
            .map(|attestation| self.verify(&held.path, attestation, Action::Release, None));
        let attestations = attestations.collect::<Result<Vec<_>, _>>()?;
        let decided =
            self.with_case(held, |case| policy::release(case, claim, &attestations, beacon));
        let grant = match (&decided, claim.body.attachment) {
            (Ok(Decision::Change(change)), Some(to))
                if change.entry.event() == Some(Event::Released) =>
            {
                Some((SealedShare::of(held)?, to))
            }
            _ => None,
        };
        Ok(Outcome { grant, ..self.carry_out(held, decided, Some(claim.signer))? })
    }

    fn contact(
        &mut self,
        held: &mut Held,
        transcript: &SignatureChecked,
        address: &str,
        attachment: Hash,
    ) -> Result<Outcome, Refusal> {
        let transcript = self.verify(&held.path, transcript, Action::Contact, Some(attachment))?;
        let mut decided = self.with_case(held, |case| policy::instruct(case, transcript));
        if let Ok(Decision::Change(change)) = &mut decided {
            SealedShare::of(held)?;
            change.state.contact = held
                .key
                .as_ref()
                .filter(|_| !address.is_empty())
                .map(|key| key.seal_contact(address));
        }
        let outcome = self.carry_out(held, decided, Some(transcript.signer))?;
        Ok(Outcome { notices: Some(self.sends_notices(held)), ..outcome })
    }

    fn single(
        &mut self,
        held: &mut Held,
        action: Action,
        transcript: &SignatureChecked,
    ) -> Result<Outcome, Refusal> {
        let transcript = self.verify(&held.path, transcript, action, None)?;
        let decided = self.with_case(held, |case| policy::instruct(case, transcript));
        if let Ok(Decision::Repeat(_)) = decided {
            // No receipt for a revocation leaves on the strength of someone else's write.
            self.erase(held);
        }
        let mut outcome = self.carry_out(held, decided, Some(transcript.signer))?;
        if outcome.state == State::Revoked {
            return Ok(outcome);
        }
        let Path { id, condition, state, .. } = &held.path;
        outcome.silent_in = state.silent_in(condition, self.head.clock.served_ms);
        if action == Action::Status {
            outcome.proof = Some((SealedShare::of(held)?, *id, transcript.body.nonce));
            outcome.notices = Some(self.sends_notices(held));
            // Anyone else could use it to test guesses at the address.
            let address = held.contact_in(state).filter(|_| transcript.signer == condition.owner);
            outcome.address_hash = address.map(|address| address_hash(id, &address));
        }
        Ok(outcome)
    }

    fn enrol(
        &mut self,
        token: Hash,
        request: Result<Box<Enrolment>, Refusal>,
    ) -> anyhow::Result<Result<Outcome, Refusal>> {
        let id = request.as_ref().ok().map(|enrolment| enrolment.path.id);
        let is_new = match id.and_then(|id| self.paths.get(&id)) {
            None => true,
            Some(Found::Lost { remains, .. }) => !matches!(remains.key, SlotKey::Erased(..)),
            Some(_) => false,
        };
        let enrolment = match self.check_token(&token, is_new).and(request) {
            Ok(enrolment) if is_new => enrolment,
            Ok(enrolment) => return Ok(self.enrol_again(&enrolment)),
            Err(refusal) => return Ok(Err(refusal)),
        };
        let Enrolment { path, share, commitment, transcript } = *enrolment;
        // Or a stranger who knew a lost path's id could take its place, and erase its key.
        if let Some(Found::Lost { condition_hash: Some(enrolled), .. }) = self.paths.get(&path.id)
            && *enrolled != path.condition_hash
        {
            let verified = self.verify(&path, &transcript, Action::Enrol, Some(commitment));
            return Ok(verified.and(Err(conflict())));
        }
        let mut held = Box::new(Held { path, key: None, noted: Position::default(), erased: None });
        let old_slot = self.inherit(&mut held);
        let expired =
            held.path.condition.expires.is_some_and(|expires| expires <= self.head.clock.wall);
        let decided = if expired {
            Err(Code::Malformed.because("condition: expires: has already passed"))
        } else {
            Ok(())
        }
        .and_then(|()| self.verify(&held.path, &transcript, Action::Enrol, Some(commitment)))
        .and_then(|transcript| self.with_case(&held, |case| policy::enrol(case, transcript)));
        let change = match decided {
            Ok(change) => change,
            Err(refusal) => return Ok(Err(refusal)),
        };

        let (slot, key) = match old_slot {
            Some(old) => old,
            None => self.store.keyring.allocate(&mut self.head.next_slot, held.path.id)?,
        };
        held.path.sealed = key.seal(&share, &held.path.id, &held.path.condition_hash);
        (held.path.slot, held.key) = (slot, Some(key));
        self.tokens.entry(token).and_modify(|token| token.used += 1);
        self.writes.tokens.insert(token);
        let outcome = self.carry_out(&mut held, Ok(change.into()), None);
        self.keep(held);
        Ok(outcome.map(|outcome| Outcome { created: true, ..outcome }))
    }

    /// A path that a restore lost goes back into its old slot, so that one erasure covers every
    /// copy of its share, and it keeps the suspensions and releases that the keyring noted.
    fn inherit(&self, held: &mut Held) -> Option<(u64, ShareKey)> {
        let Some(Found::Lost { slot, remains: Slot { key, note }, .. }) =
            self.paths.get(&held.path.id)
        else {
            return None;
        };
        held.path.state.uncertain = true;
        let (Some(Note::Held(guard)), SlotKey::Live(key)) = (note, key) else { return None };
        let supervisors = (1 << held.path.condition.supervisors.len()) - 1;
        held.path.state.suspensions = guard.suspensions & (supervisors | policy::OUTSIDER);
        held.path.state.releases = guard.releases;
        (guard.path_id == held.path.id).then(|| (*slot, key.clone()))
    }

    fn enrol_again(&mut self, offered: &Enrolment) -> Result<Outcome, Refusal> {
        self.verify(&offered.path, &offered.transcript, Action::Enrol, Some(offered.commitment))?;
        self.with_path(offered.path.id, |batch, held| {
            let standing = batch.with_case(held, |case| case.refuse_if_revoked());
            let mut decided = standing.map(|()| Decision::Repeat(held.path.state.enrolled));
            if decided.is_ok()
                && (held.path.condition_hash != offered.path.condition_hash
                    || SealedShare::of(held)?.unseal()? != offered.share)
            {
                decided = Err(conflict());
            }
            // The signer may be a stranger to the stored condition, whom nobody could be charged for.
            let signer = offered.transcript.unverified().signer;
            match decided {
                Err(refusal) if signer != held.path.condition.owner => Err(refusal),
                decided => batch.carry_out(held, decided, Some(signer)),
            }
        })
    }

    /// A repeated enrolment uses none of the quota, so a lost reply can be asked for again.
    fn check_token(&self, hash: &Hash, is_new: bool) -> Result<(), Refusal> {
        let problem = match self.tokens.get(hash).filter(|token| token.role == Role::Enrolment) {
            None => "is not an enrolment token of this custodian",
            Some(token) if !token.is_good(self.head.clock.wall) => "has expired or was revoked",
            Some(token) if is_new && token.quota.is_some_and(|quota| token.used >= quota) => {
                "has used up its quota"
            }
            Some(_) => return Ok(()),
        };
        Err(Code::BadToken.because(format!("the token {problem}; ask the custodian for a new one")))
    }

    fn verify<'t>(
        &self,
        path: &Path,
        transcript: &'t SignatureChecked,
        action: Action,
        attachment: Option<Hash>,
    ) -> Result<Verified<'t>, Refusal> {
        let Path { id: path_id, condition, condition_hash, .. } = path;
        let custodian = self.store.keys.identity.public();
        let now = match action {
            Action::CheckIn => {
                self.head.moment().time_for_sign_of_life(&transcript.unverified().body, condition)
            }
            _ => self.head.clock.wall,
        };
        transcript.verify(
            action,
            &Expected {
                path_id: *path_id,
                condition,
                condition_hash: *condition_hash,
                custodian,
                attachment,
                now,
            },
        )
    }

    /// Applies a change, or logs the refusal of a request that was verified. Either is charged to
    /// `signer`.
    pub(super) fn carry_out(
        &mut self,
        held: &mut Held,
        decided: Result<Decision, Refusal>,
        signer: Option<PublicKey>,
    ) -> Result<Outcome, Refusal> {
        let payer = self.account(held, signer);
        let now = self.head.clock.wall;
        let position = match decided {
            Ok(Decision::Repeat(position)) => position,
            Ok(Decision::Change(change)) => {
                if let Some(payer) = payer {
                    payer.admit(&held.path.state, &change, now)?;
                }
                self.apply(held, *change);
                held.path.state.changed
            }
            Err(refusal) => {
                let code = Some(refusal.code.to_string());
                let mut entry = Entry { code, ..Entry::new(Event::Refused) };
                let state = &mut held.path.state;
                if payer.is_none_or(|payer| payer.can_afford(state, &entry, now))
                    && state.note_refusal(refusal.code, now)
                {
                    self.log_for(held, &mut entry, payer);
                }
                return Err(refusal);
            }
        };
        let (stored, at) = (&held.path.state, self.head.moment());
        let state = stored.state(&held.path.condition, &at);
        Ok(Outcome {
            position,
            created: false,
            state,
            releases: stored.releases,
            uncertain: stored.uncertain,
            ready_in: stored.ready_in(at.served_ms).filter(|_| state == State::Pending),
            silent_in: None,
            notices: None,
            address_hash: None,
            lapses_in: stored.lapses_in(at.served_ms),
            erased_in: stored.erased_in(at.served_ms),
            time: at.now,
            grant: None,
            proof: None,
        })
    }

    fn sends_notices(&self, held: &Held) -> bool {
        self.store.duties.sends_email && held.path.state.contact.is_some()
    }
}

fn conflict() -> Refusal {
    Code::Conflict.because(
        "this path is enrolled with another condition or share; conditions never change, so make \
         a new path",
    )
}
