//! A custodian's card: its name, address, TLS pins and enrolment key, signed by its long-lived
//! identity.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use serde_json::{Value, json};

use super::bytes::{Hex, Signature, as_json_text};
use super::json::{self, Fields, Json};
use super::keys::{PublicKey, SigningKey};
use super::primitives::{sha256, tag};
use crate::error::require;
use crate::{Error, Result};

/// The name in a card's `features` of the `forward` route, and of `note` in a status.
pub const FORWARDING: &str = "forwarding";

/// The hash of a certificate's SubjectPublicKeyInfo, written as curl writes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pin([u8; 32]);

impl Pin {
    /// The pin of a key, from its DER encoding in a certificate.
    pub fn of(subject_public_key_info: &[u8]) -> Self {
        Self(sha256(&[subject_public_key_info]))
    }
}

impl FromStr for Pin {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bytes =
            text.strip_prefix("sha256//").and_then(|rest| BASE64_STANDARD.decode(rest).ok());
        let hash = bytes.and_then(|bytes| bytes.try_into().ok());
        hash.map(Self).ok_or_else(|| Error::input("must be \"sha256//\" and 32 bytes in base64"))
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sha256//{}", BASE64_STANDARD.encode(self.0))
    }
}

as_json_text!(Pin);

/// Where to reach a custodian, and which TLS keys to trust there.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
pub struct Card {
    /// The custodian's name, for people.
    pub name: String,
    /// The base of its public routes.
    pub url: String,
    /// Its long-lived key, which signs cards and checkpoints.
    pub identity: PublicKey,
    /// The pins of its current TLS key and of the next: `sha256//` and a hash in base64.
    #[cfg_attr(feature = "custodian", schemars(with = "Vec<String>"))]
    pub pins: Vec<Pin>,
    /// When it was signed, or else a second after the card before it. A client refuses a card that
    /// is older than one it has seen.
    pub issued: u64,
    /// When it stops vouching for its pins.
    pub valid_until: u64,
    /// The X25519 public key to seal an enrolment's share to. Each card has a new one, and those
    /// of earlier releases have none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub enrolment_key: Option<Hex<32>>,
    /// What it can do beyond the first release, such as `forwarding`. Later versions add names.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "custodian", schemars(default))]
    pub features: Vec<String>,
    /// When the firm means to stop. It is only a notice: the daemon serves for as long as it runs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closes: Option<u64>,
    /// Others may have the identity key, so nothing that it signs proves anything any more.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[cfg_attr(feature = "custodian", schemars(default))]
    pub disowned: bool,
}

impl Card {
    /// Whether the custodian keeps notes that lead to a newer kit.
    pub fn can_forward(&self) -> bool {
        self.features.iter().any(|feature| feature == FORWARDING)
    }

    /// Whether the custodian takes no new path, and wants its owners to move theirs.
    pub fn is_winding_down(&self) -> bool {
        self.closes.is_some() || self.disowned
    }

    /// Signs it with the private half of its `identity`.
    pub fn sign(self, identity: &SigningKey) -> SignedCard {
        let signature = identity.sign(&signed_bytes(&self));
        let document = json!(CardDocument { card: &self, signature });
        SignedCard { document, card: self }
    }
}

/// A card that the identity in it has signed. The reader must still judge whether that is the right
/// identity.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(transparent)]
pub struct SignedCard {
    /// As it arrived, since the signature also covers fields that this version does not know.
    document: Value,
    #[serde(skip)]
    card: Card,
}

#[cfg(feature = "custodian")]
impl schemars::JsonSchema for SignedCard {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "SignedCard".into()
    }

    fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
        CardDocument::json_schema(generator)
    }
}

impl std::ops::Deref for SignedCard {
    type Target = Card;

    fn deref(&self) -> &Card {
        &self.card
    }
}

impl Json for SignedCard {
    fn from_json(document: Value) -> Result<Self> {
        let mut outer = Fields::from_json(document.clone())?;
        let signature: Signature = outer.required("signature")?;
        let mut fields: Fields = outer.required("card")?;
        let card = Card {
            name: fields.required("name")?,
            url: fields.required("url")?,
            identity: fields.required("identity")?,
            pins: fields.required("pins")?,
            issued: fields.required("issued")?,
            valid_until: fields.required("valid_until")?,
            enrolment_key: fields.optional("enrolment_key")?,
            features: fields.optional("features")?.unwrap_or_default(),
            closes: fields.optional("closes")?,
            disowned: fields.optional("disowned")?.unwrap_or(false),
        };
        if !card.identity.verifies(&signed_bytes(&document["card"]), &signature) {
            return Err(Error::untrusted(
                "the card's signature does not verify; ask the custodian for it again",
            ));
        }
        check_url(&card.url).map_err(|error| error.within("url"))?;
        Ok(Self { document, card })
    }
}

/// A card and its signature.
#[derive(Serialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
struct CardDocument<'a> {
    card: &'a Card,
    /// The signature of the card's canonical JSON, by the card's `identity`.
    signature: Signature,
}

fn signed_bytes(card: &impl Serialize) -> Vec<u8> {
    [tag("card"), json::canonical(card).into_bytes()].concat()
}

/// Checks that `text` is an https URL to which a route's path can be appended.
pub fn check_url(text: &str) -> Result<url::Url> {
    let url = url::Url::parse(text).ok().filter(|url| url.scheme() == "https" && url.has_host());
    let url = url.ok_or_else(|| Error::input("must be a URL that begins with https://"))?;
    let plain = url.username().is_empty()
        && url.password().is_none()
        && url.query().is_none()
        && url.fragment().is_none()
        && !text.chars().any(|c| c.is_whitespace() || c.is_control());
    require!(plain, "may have no user name, query, fragment or space");
    Ok(url)
}
