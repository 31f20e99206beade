//! A custodian's card: its name, address and TLS pins, signed by its long-lived identity.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use serde_json::{Value, json};

use super::bytes::as_json_text;
use super::json::{self, Fields, Json};
use super::primitives::{sha256, tag};
use super::{PublicKey, Signature, SigningKey};
use crate::error::require;
use crate::{Error, Result};

/// The hash of a certificate's SubjectPublicKeyInfo, written as curl writes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pin([u8; 32]);

impl Pin {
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

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Card {
    pub name: String,
    pub url: String,
    pub identity: PublicKey,
    pub pins: Vec<Pin>,
    pub issued: u64,
    pub valid_until: u64,
}

impl Card {
    pub fn sign(self, identity: &SigningKey) -> SignedCard {
        let signature = identity.sign(&signed_bytes(&self));
        SignedCard { document: json!({"card": self, "signature": signature}), card: self }
    }
}

/// A card that the identity in it has signed. Whether that is the right identity is for the reader.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(transparent)]
pub struct SignedCard {
    document: Value,
    #[serde(skip)]
    card: Card,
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

fn signed_bytes(card: &impl Serialize) -> Vec<u8> {
    [tag("card"), json::canonical(card).into_bytes()].concat()
}

/// Checks that routes can be appended to `text`.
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
