//! The bodies of requests, which are read strictly, and of replies, which may gain fields.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use zeroize::Zeroizing;

use super::beacon::Beacon;
use super::bytes::{Hash, Hex, Nonce, PathId, Signature, named_enum};
use super::condition::{Condition, MAX_KEYS};
use super::json::{self, Fields, Json};
use super::note::Note;
use super::primitives::{sha256, tag};
use super::receipt::Receipt;
use super::secret::Share;
use super::transcript::Transcript;
use super::transport::EncryptedShare;
use crate::error::require;
use crate::{Error, Result};

/// The largest body of any other request than a `forward`, in bytes.
pub const MAX_BODY: usize = 64 * 1024;
/// The largest body of a `forward`, which has room for the longest note in hex.
pub const MAX_FORWARD_BODY: usize = 256 * 1024;
/// The longest address that SMTP carries, in bytes.
const MAX_EMAIL: usize = 254;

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

/// An owner's request that a custodian keep a share.
#[derive(Debug)]
pub struct EnrolRequest {
    /// When the share may leave, and who has a say.
    pub condition: Condition,
    /// The secret to keep.
    pub share: OfferedShare,
    /// The owner's `enrol`, whose attachment is the share's commitment.
    pub transcript: Transcript,
}

/// The two forms in which an enrolment may carry its share.
#[derive(Debug)]
pub enum OfferedShare {
    /// As `share`, which only the pinned connection protects.
    Plain(Share),
    /// As `sealed_share`, to a card's `enrolment_key`.
    Sealed(EncryptedShare),
}

impl EnrolRequest {
    /// The body to send. It is written by hand, so that no type that holds a share is `Serialize`.
    pub fn to_json(&self) -> Zeroizing<String> {
        let share = Zeroizing::new(match &self.share {
            OfferedShare::Plain(share) => {
                let digits = Zeroizing::new(hex::encode(share.expose()));
                [r#""share":""#, &digits, r#"""#].concat()
            }
            OfferedShare::Sealed(sealed) => format!(r#""sealed_share":{}"#, json::line(sealed)),
        });
        let condition = json::line(&self.condition);
        let transcript = json::line(&self.transcript);
        let parts =
            [r#"{"condition":"#, &condition, ",", &share, r#","transcript":"#, &transcript, "}"];
        Zeroizing::new(parts.concat())
    }
}

#[cfg(feature = "custodian")]
impl schemars::JsonSchema for EnrolRequest {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "EnrolRequest".into()
    }

    fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
        /// An owner's request that a custodian keep a share. It has either `share` or
        /// `sealed_share`.
        #[derive(schemars::JsonSchema)]
        #[schemars(deny_unknown_fields)]
        #[schemars(extend("oneOf" = [{"required": ["share"]}, {"required": ["sealed_share"]}]))]
        #[allow(dead_code, reason = "it only describes the JSON")]
        struct Document {
            /// When the share may leave, and who has a say.
            condition: Condition,
            /// The secret to keep. Only a client that pins the connection may send it so.
            #[schemars(skip_serializing_if = "Option::is_none")]
            share: Option<Hex<32>>,
            /// The secret to keep, sealed by HPKE to the `enrolment_key` of the current card.
            #[schemars(skip_serializing_if = "Option::is_none")]
            sealed_share: Option<EncryptedShare>,
            /// The owner's `enrol`, whose attachment is the share's commitment.
            transcript: Transcript,
        }
        Document::json_schema(generator)
    }
}

impl Json for EnrolRequest {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let share = match (fields.optional("share")?, fields.optional("sealed_share")?) {
            (Some(share), None) => OfferedShare::Plain(share),
            (None, Some(sealed)) => OfferedShare::Sealed(sealed),
            (None, None) => return Err(Error::input("share: is missing, and so is sealed_share")),
            (Some(_), Some(_)) => {
                return Err(Error::input("sealed_share: may not come with share"));
            }
        };
        let request = Self {
            share,
            condition: fields.required("condition")?,
            transcript: fields.required("transcript")?,
        };
        json::refuse_unknown(&request.condition.unknown)
            .map_err(|error| error.within("condition"))?;
        fields.finish(request)
    }
}

/// A recipient's request to open a claim, or to collect one that is granted.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema), schemars(deny_unknown_fields))]
pub struct ReleaseRequest {
    /// The recipient's `claim`, whose attachment is the key to encrypt the share to.
    pub claim: Transcript,
    /// Verifiers' `release` transcripts. Each must pass, whether it is needed or not.
    #[cfg_attr(feature = "custodian", schemars(length(max = MAX_KEYS)))]
    pub attestations: Vec<Transcript>,
    /// The signature of the condition's `beacon_round`, if it has one.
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
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema), schemars(deny_unknown_fields))]
pub struct TranscriptRequest {
    /// Its action must be the one that the route is named after.
    pub transcript: Transcript,
}

impl Json for TranscriptRequest {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let transcript = fields.required("transcript")?;
        fields.finish(Self { transcript })
    }
}

/// An owner's request to set the address for notices.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema), schemars(deny_unknown_fields))]
pub struct ContactRequest {
    /// The owner's `contact`, whose attachment is the hash of `salt` and `email`.
    pub transcript: Transcript,
    /// One bare address, or nothing to remove the address.
    #[cfg_attr(feature = "custodian", schemars(length(max = MAX_EMAIL)))]
    pub email: String,
    /// Random bytes that are never kept, so that the address cannot be guessed from the log.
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

/// A request that a holder keep a note for whoever comes with this path's kit.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema), schemars(deny_unknown_fields))]
pub struct ForwardRequest {
    /// The recipient key's `forward`, whose attachment is the hash of `note`.
    pub transcript: Transcript,
    /// A newer kit, encrypted for whoever has the recipient's words.
    pub note: Note,
}

impl Json for ForwardRequest {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let request =
            Self { transcript: fields.required("transcript")?, note: fields.required("note")? };
        fields.finish(request)
    }
}

/// The attachment by which a `contact` transcript binds an address without showing it.
pub fn contact_attachment(salt: &Nonce, email: &str) -> Hash {
    Hex(sha256(&[&salt.0, email.as_bytes()]))
}

/// Checks that `address` is one bare address, with nothing that could end a header or add a
/// recipient.
pub fn check_email(address: &str) -> Result<()> {
    let dotted = |text: &str, extra: &str| {
        let allowed = |c: char| c.is_alphanumeric() || extra.contains(c);
        text.split('.').all(|part| !part.is_empty() && part.chars().all(allowed))
    };
    let well_formed = address.split_once('@').is_some_and(|(user, domain)| {
        user.len() <= 64 && dotted(user, "!#$%&'*+-/=?^_`{|}~") && dotted(domain, "-")
    });
    require!(
        well_formed && address.len() <= MAX_EMAIL,
        "email: must be one address, such as owner@example.org"
    );
    Ok(())
}

/// A custodian's reply to every request about a path that succeeds.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
pub struct Reply {
    /// Where the path stands at this custodian.
    pub state: State,
    /// How often the share has left.
    pub releases: u64,
    /// Proof of the log entry that records the request. For a status, it is that of the path's last
    /// change.
    pub receipt: Receipt,
    /// Served seconds until the claim is granted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ready_in: Option<u64>,
    /// A restore may have missed a release, so `releases` is a lower bound.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub uncertain: bool,
    /// The share, encrypted by HPKE to the claim's attachment.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub share: Option<EncryptedShare>,
    /// In a status: the possession key's signature, which proves that the share is still held.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub possession: Option<Signature>,
    /// Served seconds until the owner's silence has lasted long enough.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub silent_in: Option<u64>,
    /// With a `contact` or a status: whether this custodian will e-mail the owner about a claim.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub notices: Option<bool>,
    /// Why `notices` is false, if it is that an e-mail to the owner's address was given up on.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub undeliverable: bool,
    /// In the owner's status: a hash of the PathID and the address for notices.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address_hash: Option<Hash>,
    /// Whole served seconds for which an open claim stays good, its wait included.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lapses_in: Option<u64>,
    /// Served seconds until an erasure that an operator has scheduled.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub erased_in: Option<u64>,
    /// The custodian's clock. Earlier releases send neither this nor `address_hash`, `lapses_in`
    /// and `erased_in`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time: Option<u64>,
    /// In a status, whatever the state: the last note that `forward` has left, if there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<Note>,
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

/// A refusal, as an RFC 9457 problem document.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
pub struct Problem {
    /// The name of the HTTP status.
    #[serde(default)]
    pub title: String,
    /// The HTTP status.
    #[serde(default)]
    #[cfg_attr(feature = "custodian", schemars(with = "u64"))]
    pub status: u16,
    /// The stable name of the refusal, for programs to act on. A later version may add names.
    #[cfg_attr(feature = "custodian", schemars(with = "super::refusal::Code"))]
    pub code: String,
    /// What is wrong and what to do, for people.
    #[serde(default)]
    pub detail: String,
}

/// Proof that a log extends an earlier state of itself.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
pub struct ConsistencyProof {
    /// The hashes of RFC 9162's consistency proof.
    pub proof: Vec<Hash>,
}
