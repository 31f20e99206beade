//! A path made by hand, with every party's key, for talking to a custodian with no wallet between.

use ctdap::protocol::message::{contact_attachment, possession_bytes};
use ctdap::protocol::primitives::sha256;
use ctdap::protocol::secret::Share;
use ctdap::protocol::transcript::Draft;
use ctdap::protocol::transport::ReplyKey;
use ctdap::protocol::{Action, Condition, Hex, PathId, SigningKey, Transcript};
use ctdap::system::rng;
use serde_json::{Value, json};

use super::{Answer, Custodian, DAY, World};

/// The key of a role: `owner`, `recipient`, `verifier 0`, `guardian 1`, `supervisor 0` and so on.
pub fn key(role: &str) -> SigningKey {
    SigningKey::from_seed(&sha256(&[role.as_bytes()]))
}

#[derive(Clone)]
pub struct Path {
    pub world: World,
    pub id: PathId,
    pub condition: Condition,
    pub share: Share,
}

impl World {
    /// It has three verifiers, of whom one is needed, two guardians, two supervisors and no wait.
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
    #[track_caller]
    pub fn enrolled(&self, change: impl FnOnce(&mut Condition)) -> Path {
        let path = self.world.new_path(change);
        path.enrol(self).is(201);
        path
    }
}

impl Path {
    pub fn route(&self, action: &str) -> String {
        format!("/v1/paths/{}/{action}", self.id).trim_end_matches('/').into()
    }

    pub fn draft(&self, action: Action) -> Draft {
        Draft::new(action, self.id, self.condition.hash(), self.world.now(), &mut rng())
    }

    pub fn sign(&self, action: Action, role: &str) -> Transcript {
        self.draft(action).sign(&key(role))
    }

    /// Signed on a machine whose clock says `timestamp`.
    pub fn dated(&self, action: Action, role: &str, timestamp: u64) -> Transcript {
        Draft { timestamp, ..self.draft(action) }.sign(&key(role))
    }

    pub fn attest(&self, verifier: usize) -> Transcript {
        self.sign(Action::Release, &format!("verifier {verifier}"))
    }

    pub fn enrolment(&self, at: &Custodian) -> Value {
        let commitment = Hex(*SigningKey::possession(&self.id, &self.share).public().as_bytes());
        let transcript = self
            .draft(Action::Enrol)
            .to(at.identity)
            .attaching(Some(commitment))
            .sign(&key("owner"));
        json!({"condition": self.condition, "share": hex::encode(self.share.expose()), "transcript": transcript})
    }

    pub fn enrol(&self, at: &Custodian) -> Answer {
        at.put(&self.route(""), &at.token, &self.enrolment(at))
    }

    pub fn claim_draft(&self, at: &Custodian) -> Draft {
        self.draft(Action::Claim).to(at.identity).attaching(Some(ReplyKey::new(&[7; 32]).public()))
    }

    pub fn claim_body(&self, at: &Custodian, attestations: &[Transcript]) -> Value {
        json!({"claim": self.claim_draft(at).sign(&key("recipient")), "attestations": attestations})
    }

    /// Sends a claim. A share that comes back must be the right one.
    #[track_caller]
    pub fn release(&self, at: &Custodian, body: &Value) -> Answer {
        let answer = at.post(&self.route("release"), body);
        assert_eq!(answer.status == 200, !answer.body["share"].is_null(), "{}", answer.text);
        if answer.status == 200 {
            let share = ReplyKey::new(&[7; 32])
                .decrypt(&self.id, &serde_json::from_value(answer.body["share"].clone()).unwrap());
            assert_eq!(share.as_ref(), Some(&self.share));
        }
        answer
    }

    #[track_caller]
    pub fn claim(&self, at: &Custodian, attestations: &[Transcript]) -> Answer {
        self.release(at, &self.claim_body(at, attestations))
    }

    /// With a fresh attestation.
    #[track_caller]
    pub fn claim_attested(&self, at: &Custodian) -> Answer {
        self.claim(at, &[self.attest(0)])
    }

    pub fn deliver(&self, at: &Custodian, transcript: &Transcript) -> Answer {
        at.post(&self.route(transcript.body.action.name()), &json!({"transcript": transcript}))
    }

    pub fn send(&self, at: &Custodian, action: Action, role: &str) -> Answer {
        self.deliver(at, &self.sign(action, role))
    }

    /// Unless the path is revoked, the proof of possession must verify.
    #[track_caller]
    pub fn status(&self, at: &Custodian) -> Answer {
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

    pub fn contact(&self, at: &Custodian, email: &str) -> Answer {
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

    pub fn operate(&self, at: &Custodian, act: &str) -> Answer {
        at.admin("POST", &format!("paths/{}/{act}", self.id), json!({"reason": "a test"}))
    }
}
