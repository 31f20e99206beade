//! Transcripts: signed messages about a path, and the checks that make one [`Verified`].

use rand_core::CryptoRng;
use serde::Serialize;
use serde_json::Value;

use super::action::Action;
use super::bytes::{ConditionHash, Hash, Hex, Nonce, PathId, Signature};
use super::condition::Condition;
use super::json::{Fields, Json, deserialize_strictly};
use super::keys::{NamedKey, PublicKey, SigningKey};
use super::primitives::tag;
use super::refusal::{Code, Refusal};
use super::transport;
use crate::Result;
use crate::error::require;

/// How far a signer's clock may be ahead, and how long a `claim` or `status` lasts, in seconds.
pub const SKEW: u64 = 300;

/// The signed part of a transcript.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
pub struct Draft {
    /// What the signer asks for.
    pub action: Action,
    /// The path that it is about.
    pub path_id: PathId,
    /// The hash of that path's condition.
    pub condition_hash: ConditionHash,
    /// When it was signed, by the signer's clock.
    pub timestamp: u64,
    /// Random bytes, which a custodian accepts once from this signer for this path.
    pub nonce: Nonce,
    /// The identity of the one custodian that may accept it. Without this, each of the path's
    /// custodians accepts it once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub custodian: Option<PublicKey>,
    /// What the action binds besides: a share's commitment, a claim's X25519 key, or the hash of an
    /// address, of evidence or of an order.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attachment: Option<Hash>,
}

impl Draft {
    /// A draft dated `now`, with a fresh nonce, for any custodian and with no attachment.
    pub fn new(
        action: Action,
        path_id: PathId,
        condition_hash: ConditionHash,
        now: u64,
        rng: &mut impl CryptoRng,
    ) -> Self {
        let nonce = Nonce::random(rng);
        Self {
            action,
            path_id,
            condition_hash,
            timestamp: now,
            nonce,
            custodian: None,
            attachment: None,
        }
    }

    /// Addresses it to the custodian with this identity.
    pub fn to(self, custodian: PublicKey) -> Self {
        Self { custodian: Some(custodian), ..self }
    }

    /// Sets or removes its attachment.
    pub fn attaching(self, attachment: Option<Hash>) -> Self {
        Self { attachment, ..self }
    }

    /// Signs it as it is. Whether it has the form that its action demands is for its reader.
    pub fn sign(self, key: &SigningKey) -> Transcript {
        Transcript { signature: key.sign(&self.signed_bytes()), signer: key.public(), body: self }
    }

    /// What the signature covers, as in the protocol's section 4.
    pub fn signed_bytes(&self) -> Vec<u8> {
        [
            &tag(self.action.name())[..],
            &self.path_id.0,
            &self.condition_hash.0,
            &self.timestamp.to_be_bytes(),
            &self.nonce.0,
            &self.custodian.map_or([0; 32], |custodian| *custodian.as_bytes()),
            &self.attachment.map_or([0; 32], |attachment| attachment.0),
        ]
        .concat()
    }

    /// The last second at which it is in date.
    pub fn in_date_until(&self, condition: &Condition) -> u64 {
        match self.action {
            Action::Claim | Action::Status | Action::Forward => self.timestamp + SKEW,
            _ => self.timestamp + condition.max_age,
        }
    }

    /// Whether it is neither too old at `now`, nor dated more than [`SKEW`] after it.
    pub fn in_date(&self, condition: &Condition, now: u64) -> bool {
        self.timestamp <= now + SKEW && now <= self.in_date_until(condition)
    }

    fn check_form(&self) -> Result<()> {
        let action = self.action;
        require!(
            self.custodian.is_some() || !action.names_custodian(),
            "custodian: `{action}` requires it"
        );
        match self.attachment {
            None => {
                require!(!action.needs_attachment(), "attachment: `{action}` requires it");
            }
            Some(Hex(bytes)) => {
                require!(!action.forbids_attachment(), "attachment: `{action}` takes none");
                require!(bytes != [0; 32], "attachment: leave it out, rather than write zeros");
                let weak = action == Action::Claim && transport::has_small_order(&bytes);
                require!(!weak, "attachment: is an X25519 key of small order");
            }
        }
        Ok(())
    }
}

/// A signed instruction about a path. It holds no secret, and anyone may carry it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema), schemars(deny_unknown_fields))]
pub struct Transcript {
    /// What is signed.
    #[doc(hidden)]
    #[serde(flatten)]
    pub body: Draft,
    /// The key that signed it.
    #[doc(hidden)]
    pub signer: PublicKey,
    /// The signer's Ed25519 signature of the fields before `signer`.
    #[doc(hidden)]
    pub signature: Signature,
}

impl Transcript {
    /// Checks the signature, which is the costly step of verifying. It needs no state, so any
    /// thread can do it. This only records the result: [`SignatureChecked::verify`] refuses a bad
    /// one, at its place in the protocol's order of refusals.
    #[doc(hidden)]
    pub fn check_signature(self) -> SignatureChecked {
        let good = self.signer.verifies(&self.body.signed_bytes(), &self.signature);
        SignatureChecked { transcript: self, good }
    }
}

impl Json for Transcript {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let body = Draft {
            action: fields.required("action")?,
            path_id: fields.required("path_id")?,
            condition_hash: fields.required("condition_hash")?,
            timestamp: fields.required("timestamp")?,
            nonce: fields.required("nonce")?,
            custodian: fields.optional("custodian")?.map(|NamedKey(key)| key),
            attachment: fields.optional("attachment")?,
        };
        body.check_form()?;
        let NamedKey(signer) = fields.required("signer")?;
        let signature = fields.required("signature")?;
        fields.finish(Self { body, signer, signature })
    }
}

deserialize_strictly!(Transcript);

/// What a transcript must be about to pass.
#[derive(Clone, Copy)]
pub struct Expected<'a> {
    /// The path that the request names.
    pub path_id: PathId,
    /// That path's condition, which says who may sign what.
    pub condition: &'a Condition,
    /// The hash of `condition`, so that it is not worked out for each transcript.
    pub condition_hash: ConditionHash,
    /// The identity of the custodian that judges.
    pub custodian: PublicKey,
    /// The attachment that it must have, if the rest of the request fixes one.
    pub attachment: Option<Hash>,
    /// The time by which it must be in date, in Unix seconds.
    pub now: u64,
}

/// A transcript with the verdict on its signature, which is held back so that refusals come in
/// the protocol's order.
#[derive(Clone, Debug)]
pub struct SignatureChecked {
    transcript: Transcript,
    good: bool,
}

impl SignatureChecked {
    /// The transcript, to look things up by. Nothing may be decided on it.
    pub fn unverified(&self) -> &Transcript {
        &self.transcript
    }

    /// Whether the signature is the named signer's. It says nothing of that signer's rights.
    pub fn is_good(&self) -> bool {
        self.good
    }

    /// Makes every check that needs no state, in the order of the first 403 row of the protocol's
    /// table of refusals. `action` is what the route stands for.
    pub fn verify(&self, action: Action, expected: &Expected<'_>) -> Result<Verified<'_>, Refusal> {
        let Transcript { body, signer, .. } = &self.transcript;
        let refuse = |code: Code, problem: &str| {
            Err(code.because(format!("the `{action}` transcript {problem}")))
        };
        if body.action != action {
            return refuse(Code::WrongAction, &format!("is signed as `{}`", body.action));
        }
        if body.path_id != expected.path_id {
            return refuse(Code::WrongPath, "is for another path");
        }
        if body.condition_hash != expected.condition_hash {
            let problem = "is for another condition; sign it from this path's path.json";
            return refuse(Code::WrongCondition, problem);
        }
        if body.custodian.is_some_and(|custodian| custodian != expected.custodian) {
            return refuse(Code::WrongCustodian, "is addressed to another custodian");
        }
        if !expected.condition.permits(action, signer) {
            let problem = "is signed by a key that the condition does not allow to do so";
            return refuse(Code::NotPermitted, problem);
        }
        if !self.good {
            let problem = "has a signature that does not verify; sign it again";
            return refuse(Code::BadSignature, problem);
        }
        if expected.attachment.is_some_and(|wanted| body.attachment != Some(wanted)) {
            let problem = "has an attachment that does not match the rest of the request";
            return refuse(Code::WrongAttachment, problem);
        }
        if !action.only_protects() && !body.in_date(expected.condition, expected.now) {
            let is_ahead = body.timestamp > expected.now;
            let when = if is_ahead { "dated in the future" } else { "too old" };
            let problem = format!("is {when}; check the signer's clock, and sign a new one");
            return refuse(Code::Stale, &problem);
        }
        Ok(Verified(&self.transcript))
    }
}

/// A transcript that has passed every check that needs no state. Only verification makes one.
#[derive(Clone, Copy, Debug)]
pub struct Verified<'a>(&'a Transcript);

impl std::ops::Deref for Verified<'_> {
    type Target = Transcript;

    fn deref(&self) -> &Transcript {
        self.0
    }
}
