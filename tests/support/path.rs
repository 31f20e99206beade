//! A path made by hand, with every party's key, for talking to a custodian with no wallet between.

use ctdap::protocol::message::{contact_attachment, possession_bytes};
use ctdap::protocol::primitives::sha256;
use ctdap::protocol::secret::Share;
use ctdap::protocol::transcript::Draft;
use ctdap::protocol::transport::ReplyKey;
use ctdap::protocol::{Action, Condition, Hex, PathId, SigningKey, Transcript};
use ctdap::system::rng;
use serde_json::{Value, json};

use super::{Custodian, DAY, HttpResponse, World};

/// The key of a role: `owner`, `recipient`, `verifier 0`, `guardian 1`, `supervisor 0` and so on.
pub fn key(role: &str) -> SigningKey {
    SigningKey::from_seed(&sha256(&[role.as_bytes()]))
}

/// A path with one share. Its methods sign as any party, by the roles that [`key`] takes.
#[derive(Clone)]
pub struct Path {
    /// The world whose clock dates its transcripts.
    pub world: World,
    /// Random: there is no artifact behind it.
    pub id: PathId,
    /// What it is enrolled under.
    pub condition: Condition,
    /// What a release must give back.
    pub share: Share,
}

impl World {
    /// A path that is not enrolled yet. Until `change` says otherwise, it has three verifiers, of
    /// whom one is needed, two guardians, two supervisors and no wait.
    pub fn new_path(&self, change: impl FnOnce(&mut Condition)) -> Path {
        static USUAL: std::sync::LazyLock<Condition> = std::sync::LazyLock::new(|| {
            let keys = |role: &str, count| {
                (0..count).map(|n| key(&format!("{role} {n}")).public()).collect()
            };
            Condition {
                statement: "The owner has died.".into(),
                owner: key("owner").public(),
                recipient: key("recipient").public(),
                verifiers: keys("verifier", 3),
                guardians: keys("guardian", 2),
                supervisors: keys("supervisor", 2),
                threshold: 1,
                wait: 0,
                collect: 600,
                max_age: 7 * DAY,
                silence: None,
                not_before: None,
                beacon_round: None,
                expires: None,
                unknown: Default::default(),
            }
        });
        let mut condition = USUAL.clone();
        change(&mut condition);
        Path {
            world: self.clone(),
            id: PathId(Hex::random(&mut rng()).0),
            condition,
            share: Share::random(&mut rng()),
        }
    }
}

impl Custodian {
    /// Makes a path as [`World::new_path`] does, and enrols it here.
    #[track_caller]
    pub fn enrolled(&self, change: impl FnOnce(&mut Condition)) -> Path {
        let path = self.world.new_path(change);
        path.enrol(self).is(201);
        path
    }
}

impl Path {
    /// The public route of an action on this path, or with `""` that of the path itself.
    pub fn route(&self, action: &str) -> String {
        format!("/v1/paths/{}/{action}", self.id).trim_end_matches('/').into()
    }

    /// An unsigned transcript, dated now and with a fresh nonce.
    pub fn draft(&self, action: Action) -> Draft {
        Draft::new(action, self.id, self.condition.hash(), self.world.now(), &mut rng())
    }

    /// A transcript of this role's, dated now, that names no custodian.
    pub fn sign(&self, action: Action, role: &str) -> Transcript {
        self.draft(action).sign(&key(role))
    }

    /// Signed on a machine whose clock says `timestamp`.
    pub fn dated(&self, action: Action, role: &str, timestamp: u64) -> Transcript {
        Draft { timestamp, ..self.draft(action) }.sign(&key(role))
    }

    /// A fresh attestation by the verifier of this number, from 0.
    pub fn attest(&self, verifier: usize) -> Transcript {
        self.sign(Action::Release, &format!("verifier {verifier}"))
    }

    /// The body of a good enrolment at this custodian.
    pub fn enrolment(&self, at: &Custodian) -> Value {
        let commitment = Hex(*SigningKey::possession(&self.id, &self.share).public().as_bytes());
        let transcript = self
            .draft(Action::Enrol)
            .to(at.identity)
            .attaching(Some(commitment))
            .sign(&key("owner"));
        let share = hex::encode(self.share.expose());
        json!({"condition": self.condition, "share": share, "transcript": transcript})
    }

    /// Sends the enrolment, with the custodian's token.
    pub fn enrol(&self, at: &Custodian) -> HttpResponse {
        at.put(&self.route(""), &at.token, &self.enrolment(at))
    }

    /// An unsigned claim, with the reply key that [`Self::release`] decrypts with.
    pub fn claim_draft(&self, at: &Custodian) -> Draft {
        self.draft(Action::Claim).to(at.identity).attaching(Some(ReplyKey::new(&[7; 32]).public()))
    }

    /// The body of a release request: a fresh claim, and these attestations.
    pub fn claim_body(&self, at: &Custodian, attestations: &[Transcript]) -> Value {
        json!({"claim": self.claim_draft(at).sign(&key("recipient")), "attestations": attestations})
    }

    /// Sends a claim. A share that comes back must be the right one.
    #[track_caller]
    pub fn release(&self, at: &Custodian, body: &Value) -> HttpResponse {
        let answer = at.post(&self.route("release"), body);
        assert_eq!(answer.status == 200, !answer.body["share"].is_null(), "{}", answer.text);
        if answer.status == 200 {
            let share = ReplyKey::new(&[7; 32])
                .decrypt(&self.id, &serde_json::from_value(answer.body["share"].clone()).unwrap());
            assert_eq!(share.as_ref(), Some(&self.share));
        }
        answer
    }

    /// Sends a fresh claim with these attestations.
    #[track_caller]
    pub fn claim(&self, at: &Custodian, attestations: &[Transcript]) -> HttpResponse {
        self.release(at, &self.claim_body(at, attestations))
    }

    /// Sends a fresh claim with a fresh attestation by the first verifier.
    #[track_caller]
    pub fn claim_attested(&self, at: &Custodian) -> HttpResponse {
        self.claim(at, &[self.attest(0)])
    }

    /// Posts a transcript to the route of its action.
    pub fn deliver(&self, at: &Custodian, transcript: &Transcript) -> HttpResponse {
        at.post(&self.route(transcript.body.action.name()), &json!({"transcript": transcript}))
    }

    /// Signs a transcript as this role, and delivers it.
    pub fn send(&self, at: &Custodian, action: Action, role: &str) -> HttpResponse {
        self.deliver(at, &self.sign(action, role))
    }

    /// Asks for the status as the owner. Unless the path is revoked, the proof of possession must
    /// verify.
    #[track_caller]
    pub fn status(&self, at: &Custodian) -> HttpResponse {
        let transcript = self.draft(Action::Status).to(at.identity).sign(&key("owner"));
        let answer = self.deliver(at, &transcript);
        if let Some(state) = answer.body["state"].as_str().filter(|state| *state != "revoked") {
            let signed = possession_bytes(
                &self.id,
                &transcript.body.nonce,
                answer.body["releases"].as_u64().unwrap(),
                state.parse().unwrap(),
            );
            let proof = answer.body["possession"].as_str().unwrap().parse().unwrap();
            assert!(
                SigningKey::possession(&self.id, &self.share).public().verifies(&signed, &proof)
            );
        }
        answer
    }

    /// Sets the address for notices, as the owner. An empty one removes it.
    pub fn contact(&self, at: &Custodian, email: &str) -> HttpResponse {
        let salt = Hex::random(&mut rng());
        let transcript = self
            .draft(Action::Contact)
            .to(at.identity)
            .attaching(Some(contact_attachment(&salt, email)))
            .sign(&key("owner"));
        at.post(
            &self.route("contact"),
            &json!({"transcript": transcript, "email": email, "salt": salt}),
        )
    }

    /// An unsigned `forward` of `note`, dated now.
    pub fn forward_draft(&self, at: &Custodian, note: &[u8]) -> Draft {
        self.draft(Action::Forward).to(at.identity).attaching(Some(Hex(sha256(&[note]))))
    }

    /// Posts a `forward` transcript with `note`, whether or not the two belong together.
    pub fn deliver_note(&self, at: &Custodian, signed: &Transcript, note: &[u8]) -> HttpResponse {
        at.post(&self.route("forward"), &json!({"transcript": signed, "note": hex::encode(note)}))
    }

    /// Stores a note, as the recipient. A custodian cannot read one, so any bytes will do.
    pub fn forward(&self, at: &Custodian, note: &[u8]) -> HttpResponse {
        self.deliver_note(at, &self.forward_draft(at, note).sign(&key("recipient")), note)
    }

    /// The note that a status gives, which must succeed.
    #[track_caller]
    pub fn note(&self, at: &Custodian) -> Option<Vec<u8>> {
        self.status(at).is(200).body["note"].as_str().map(|note| hex::decode(note).unwrap())
    }

    /// Has an operator `suspend`, `resume` or `revoke` the path, through the admin API.
    pub fn operate(&self, at: &Custodian, act: &str) -> HttpResponse {
        at.admin("POST", &format!("paths/{}/{act}", self.id), json!({"reason": "a test"}))
    }
}
