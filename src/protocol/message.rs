//! The bodies of requests, which are read strictly, and of replies, which may gain fields.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use zeroize::Zeroizing;

use super::beacon::Beacon;
use super::bytes::named_enum;
use super::condition::MAX_KEYS;
use super::json::{self, Fields, Json};
use super::primitives::{sha256, tag};
use super::receipt::Receipt;
use super::secret::Share;
use super::transport::EncryptedShare;
use super::{Condition, Hash, Hex, Nonce, PathId, Signature, Transcript};
use crate::Result;
use crate::error::require;

/// The largest request body, in bytes.
pub const MAX_BODY: usize = 64 * 1024;

named_enum!(
    /// Where a path stands at one custodian.
    #[non_exhaustive]
    State {
        /// No claim is open.
        Dormant = "dormant",
        /// A claim is open and waits.
        Pending = "pending",
        /// A claim is granted and can be collected.
        Active = "active",
        /// Claims are refused for now.
        Suspended = "suspended",
        /// The share is erased.
        Revoked = "revoked",
    }
);

#[derive(Debug)]
pub struct EnrolRequest {
    pub condition: Condition,
    pub share: Share,
    pub transcript: Transcript,
}

impl EnrolRequest {
    /// Written by hand, so that no type that holds a share is `Serialize`.
    pub fn to_json(&self) -> Zeroizing<String> {
        let share = Zeroizing::new(hex::encode(self.share.expose()));
        let (condition, transcript) = (json::line(&self.condition), json::line(&self.transcript));
        let parts = [
            r#"{"condition":"#,
            &condition,
            r#","share":""#,
            &share,
            r#"","transcript":"#,
            &transcript,
            "}",
        ];
        Zeroizing::new(parts.concat())
    }
}

impl Json for EnrolRequest {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let request = Self {
            share: fields.required("share")?,
            condition: fields.required("condition")?,
            transcript: fields.required("transcript")?,
        };
        json::refuse_unknown(&request.condition.unknown)
            .map_err(|error| error.within("condition"))?;
        fields.finish(request)
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct ReleaseRequest {
    pub claim: Transcript,
    pub attestations: Vec<Transcript>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub beacon: Option<Beacon>,
}

impl Json for ReleaseRequest {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let request = Self {
            claim: fields.required("claim")?,
            attestations: fields.required("attestations")?,
            beacon: fields.optional("beacon")?,
        };
        require!(request.attestations.len() <= MAX_KEYS, "attestations: at most 32 may be sent");
        fields.finish(request)
    }
}

/// The body of `veto`, `check-in`, `suspend`, `resume`, `revoke` and `status`.
#[derive(Clone, Debug, Serialize)]
pub struct TranscriptRequest {
    pub transcript: Transcript,
}

impl Json for TranscriptRequest {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let transcript = fields.required("transcript")?;
        fields.finish(Self { transcript })
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct ContactRequest {
    pub transcript: Transcript,
    pub email: String,
    pub salt: Nonce,
}

impl Json for ContactRequest {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let request = Self {
            transcript: fields.required("transcript")?,
            email: fields.required("email")?,
            salt: fields.required("salt")?,
        };
        if !request.email.is_empty() {
            check_email(&request.email)?;
        }
        fields.finish(request)
    }
}

pub fn contact_attachment(salt: &Nonce, email: &str) -> Hash {
    Hex(sha256(&[&salt.0, email.as_bytes()]))
}

/// One bare address, with nothing that could end a header or add a recipient.
pub fn check_email(address: &str) -> Result<()> {
    let dotted = |text: &str, extra: &str| {
        let allowed = |c: char| c.is_alphanumeric() || extra.contains(c);
        text.split('.').all(|part| !part.is_empty() && part.chars().all(allowed))
    };
    let well_formed = address.split_once('@').is_some_and(|(user, domain)| {
        user.len() <= 64 && dotted(user, "!#$%&'*+-/=?^_`{|}~") && dotted(domain, "-")
    });
    require!(
        well_formed && address.len() <= 254,
        "email: must be one address, such as owner@example.org"
    );
    Ok(())
}

/// The answer to every success on a path.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reply {
    pub state: State,
    pub releases: u64,
    pub receipt: Receipt,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ready_in: Option<u64>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub uncertain: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub share: Option<EncryptedShare>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub possession: Option<Signature>,
    /// Served seconds until the owner's silence has lasted long enough.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub silent_in: Option<u64>,
    /// With a `contact` or a status: whether this custodian will e-mail the owner about a claim.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub notices: Option<bool>,
    /// In the owner's status: the [`address_hash`] of where notices go.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address_hash: Option<Hash>,
    /// Whole served seconds for which an open claim stays good, its wait included.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lapses_in: Option<u64>,
    /// Served seconds until an erasure that an operator has scheduled.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub erased_in: Option<u64>,
    /// The custodian's clock. Earlier releases send neither this nor the three fields before it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time: Option<u64>,
}

/// Lets an owner see that a custodian has the right address, without its being sent back.
pub fn address_hash(path_id: &PathId, email: &str) -> Hash {
    Hex(sha256(&[&tag("address"), &path_id.0, email.as_bytes()]))
}

/// What the possession key signs in a status.
pub fn possession_bytes(path_id: &PathId, nonce: &Nonce, releases: u64, state: State) -> Vec<u8> {
    [&tag("status")[..], &path_id.0, &nonce.0, &releases.to_be_bytes(), state.name().as_bytes()]
        .concat()
}

/// An RFC 9457 problem document.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Problem {
    #[serde(default)]
    pub title: String,
    #[serde(default)]
    pub status: u16,
    pub code: String,
    #[serde(default)]
    pub detail: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ConsistencyProof {
    pub proof: Vec<Hash>,
}
