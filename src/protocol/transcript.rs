//! Transcripts: signed instructions about a path, and the checks that make one [`Verified`].

use rand_core::CryptoRng;
use serde::Serialize;
use serde_json::Value;

use super::bytes::named_enum;
use super::json::{Fields, Json, deserialize_strictly};
use super::keys::NamedKey;
use super::primitives::tag;
use super::refusal::{Code, Refusal};
use super::{
    Condition, ConditionHash, Hash, Hex, Nonce, PathId, PublicKey, Signature, SigningKey, transport,
};
use crate::Result;
use crate::error::require;

/// How far a signer's clock may be ahead, and how long a `claim` or `status` lasts, in seconds.
pub const SKEW: u64 = 300;

named_enum!(
    /// What a transcript asks for.
    #[non_exhaustive]
    Action {
        /// The owner stores a share.
        Enrol = "enrol",
        /// A verifier attests that the statement holds.
        Release = "release",
        /// The recipient opens a claim, or collects it.
        Claim = "claim",
        /// The owner or a guardian closes any claim and voids the attestations so far.
        Veto = "veto",
        /// The owner gives a sign of life, which is a veto too.
        CheckIn = "check-in",
        /// A supervisor stops all claims.
        Suspend = "suspend",
        /// A supervisor lifts their own suspension.
        Resume = "resume",
        /// The owner or a supervisor has the share erased.
        Revoke = "revoke",
        /// The owner sets the address for notices.
        Contact = "contact",
        /// Anyone in the condition reads the state.
        Status = "status",
    }
);

#[doc(hidden)]
impl Action {
    /// Whether it can only ever protect, and so is never stale, void or rate-limited.
    pub fn only_protects(self) -> bool {
        matches!(self, Self::Veto | Self::Suspend | Self::Revoke)
    }

    pub fn names_custodian(self) -> bool {
        matches!(self, Self::Enrol | Self::Claim | Self::Contact | Self::Status)
    }

    fn needs_attachment(self) -> bool {
        matches!(self, Self::Enrol | Self::Claim | Self::Contact)
    }

    pub fn forbids_attachment(self) -> bool {
        matches!(self, Self::Veto | Self::CheckIn | Self::Status)
    }
}

/// The signed part of a transcript.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Draft {
    pub action: Action,
    pub path_id: PathId,
    pub condition_hash: ConditionHash,
    pub timestamp: u64,
    pub nonce: Nonce,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub custodian: Option<PublicKey>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attachment: Option<Hash>,
}

impl Draft {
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

    pub fn to(self, custodian: PublicKey) -> Self {
        Self { custodian: Some(custodian), ..self }
    }

    pub fn attaching(self, attachment: Option<Hash>) -> Self {
        Self { attachment, ..self }
    }

    pub fn sign(self, key: &SigningKey) -> Transcript {
        Transcript { signature: key.sign(&self.signed_bytes()), signer: key.public(), body: self }
    }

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
            Action::Claim | Action::Status => self.timestamp + SKEW,
            _ => self.timestamp + condition.max_age,
        }
    }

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
pub struct Transcript {
    #[doc(hidden)]
    #[serde(flatten)]
    pub body: Draft,
    #[doc(hidden)]
    pub signer: PublicKey,
    #[doc(hidden)]
    pub signature: Signature,
}

impl Transcript {
    /// The costly step. It needs no state, so any thread can do it.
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
        let (NamedKey(signer), signature) =
            (fields.required("signer")?, fields.required("signature")?);
        fields.finish(Self { body, signer, signature })
    }
}

deserialize_strictly!(Transcript);

/// What a transcript must be about to pass.
#[derive(Clone, Copy)]
pub struct Expected<'a> {
    pub path_id: PathId,
    pub condition: &'a Condition,
    pub condition_hash: ConditionHash,
    pub custodian: PublicKey,
    /// Where the rest of the request fixes the attachment.
    pub attachment: Option<Hash>,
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
    pub fn unverified(&self) -> &Transcript {
        &self.transcript
    }

    pub fn is_good(&self) -> bool {
        self.good
    }

    /// The protocol's first 403 row, in order.
    pub fn verify(&self, action: Action, expected: &Expected<'_>) -> Result<Verified<'_>, Refusal> {
        let Transcript { body, signer, .. } = &self.transcript;
        let (code, problem) = if body.action != action {
            (Code::WrongAction, format!("is signed as `{}`", body.action))
        } else if body.path_id != expected.path_id {
            (Code::WrongPath, "is for another path".into())
        } else if body.condition_hash != expected.condition_hash {
            (
                Code::WrongCondition,
                "is for another condition; sign it from this path's path.json".into(),
            )
        } else if body.custodian.is_some_and(|custodian| custodian != expected.custodian) {
            (Code::WrongCustodian, "is addressed to another custodian".into())
        } else if !expected.condition.permits(action, signer) {
            (
                Code::NotPermitted,
                "is signed by a key that the condition does not allow to do so".into(),
            )
        } else if !self.good {
            (Code::BadSignature, "has a signature that does not verify; sign it again".into())
        } else if expected.attachment.is_some_and(|wanted| body.attachment != Some(wanted)) {
            (
                Code::WrongAttachment,
                "has an attachment that does not match the rest of the request".into(),
            )
        } else if !action.only_protects() && !body.in_date(expected.condition, expected.now) {
            let when =
                if body.timestamp > expected.now { "dated in the future" } else { "too old" };
            (Code::Stale, format!("is {when}; check the signer's clock, and sign a new one"))
        } else {
            return Ok(Verified(&self.transcript));
        };
        Err(Refusal::new(code, format!("the `{action}` transcript {problem}")))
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
