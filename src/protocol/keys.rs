//! Ed25519 keys, and the three that the protocol derives.

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use curve25519_dalek::constants::EIGHT_TORSION;
use ed25519_dalek::{Signer, Verifier, VerifyingKey};
use rand_core::CryptoRng;
use serde::{Deserialize, Deserializer, de};
use zeroize::Zeroizing;

use super::bytes::{Hash, Hex, PathId, Signature, as_json_text};
use super::json::Json;
use super::primitives::{hkdf, tag};
use super::secret::{Credential, Root, Share};
use crate::{Error, Result};

/// The encodings of the eight points of small order.
static SMALL_ORDER: LazyLock<[[u8; 32]; 8]> =
    LazyLock::new(|| EIGHT_TORSION.map(|point| point.compress().0));

/// An Ed25519 public key that is not of small order. Its text is `ed25519:` and 64 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PublicKey([u8; 32]);

impl PublicKey {
    /// Checks that `bytes` are a point of the curve, and not one of small order.
    #[doc(hidden)]
    pub fn from_array(bytes: [u8; 32]) -> Result<Self> {
        match VerifyingKey::from_bytes(&bytes) {
            Ok(key) if !key.is_weak() => Ok(Self(bytes)),
            Ok(_) => Err(Error::input("is a key of small order, for which anyone can sign")),
            Err(_) => Err(Error::input("is not an Ed25519 key; check it for a typing mistake")),
        }
    }

    /// The compressed point, as it is signed and hashed.
    #[doc(hidden)]
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// Whether `signature` is this key's over `message`, by the strict rules of the protocol.
    #[doc(hidden)]
    #[must_use]
    pub fn verifies(&self, message: &[u8], signature: &Signature) -> bool {
        // The same as `verify_strict`, without decompressing R: `verify` demands a canonical S and
        // R and uses no cofactor, and this type rules out a key of small order.
        if SMALL_ORDER.iter().any(|point| *point == signature.0[..32]) {
            return false;
        }
        let signature = ed25519_dalek::Signature::from_bytes(&signature.0);
        VerifyingKey::from_bytes(&self.0).is_ok_and(|key| key.verify(message, &signature).is_ok())
    }

    /// A key that was checked before it was stored, from bytes that are authenticated.
    pub(crate) fn checked_before(text: &str) -> Option<Self> {
        Some(Self(text.strip_prefix("ed25519:")?.parse::<Hash>().ok()?.0))
    }
}

/// A key in a stored condition that is authenticated. It was checked at enrolment.
pub(super) struct StoredKey(pub PublicKey);

impl<'de> Deserialize<'de> for StoredKey {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let key = PublicKey::checked_before(<&str>::deserialize(from)?);
        key.map(Self).ok_or_else(|| de::Error::custom("not a key"))
    }
}

/// A key in a transcript. It counts only if it equals one that was checked against the curve, so
/// that costly check is not made again.
pub(super) struct NamedKey(pub PublicKey);

impl Json for NamedKey {
    fn from_json(value: serde_json::Value) -> Result<Self> {
        let text = String::from_json(value)?;
        match PublicKey::checked_before(&text) {
            Some(key) if !may_be_weak(&key.0) => Ok(Self(key)),
            _ => text.parse().map(Self),
        }
    }
}

/// Whether the key needs the full check: its y is that of a point of small order, or is within 256
/// of the field's prime and so may not be reduced.
fn may_be_weak(key: &[u8; 32]) -> bool {
    let same_y = |weak: &[u8; 32]| weak[..31] == key[..31] && weak[31] & 0x7f == key[31] & 0x7f;
    key[1..31] == [0xff; 30] || SMALL_ORDER.iter().any(same_y)
}

impl FromStr for PublicKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = text.strip_prefix("ed25519:").and_then(|digits| digits.parse::<Hash>().ok());
        let bytes = bytes.ok_or_else(|| Error::input("must be \"ed25519:\" and 64 hex digits"))?;
        Self::from_array(bytes.0)
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ed25519:{}", Hex(self.0))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

as_json_text!(PublicKey);

#[cfg(feature = "custodian")]
#[doc(hidden)]
impl schemars::JsonSchema for PublicKey {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "PublicKey".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({
            "description": "An Ed25519 public key that is not of small order.",
            "type": "string",
            "pattern": "^ed25519:[0-9a-fA-F]{64}$",
        })
    }
}

/// The private key of an owner, verifier, guardian or supervisor. Wiped on drop.
#[derive(Clone)]
pub struct SigningKey(Box<ed25519_dalek::SigningKey>);

impl SigningKey {
    /// The public half.
    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.verifying_key().to_bytes())
    }
}

#[doc(hidden)]
impl SigningKey {
    /// The key that RFC 8032 derives from `seed`.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(Box::new(ed25519_dalek::SigningKey::from_bytes(seed)))
    }

    /// A new key from `rng`.
    pub fn random(rng: &mut impl CryptoRng) -> Self {
        let mut seed = Zeroizing::new([0; 32]);
        rng.fill_bytes(seed.as_mut());
        Self::from_seed(&seed)
    }

    /// The `n`th owner key of a wallet.
    pub fn owner(root: &Root, n: u32) -> Self {
        Self::from_seed(&hkdf(b"CT-DAP-v1 owner", root.expose(), &n.to_be_bytes()))
    }

    /// The key that signs claims. It needs no passphrase, so a wrong word shows before any request
    /// is sent.
    pub fn recipient(salt: &[u8; 16], credential: &Credential) -> Self {
        Self::from_seed(&hkdf(salt, credential.expose(), &tag("recipient")))
    }

    /// The key whose public half is the share's commitment.
    pub fn possession(path_id: &PathId, share: &Share) -> Self {
        Self::from_seed(&hkdf(&path_id.0, share.expose(), &tag("possession")))
    }

    /// The secret from which [`Self::from_seed`] makes this key again.
    pub fn expose_seed(&self) -> &[u8; 32] {
        self.0.as_bytes()
    }

    /// Signs `message` as it is. The caller begins it with a tag that says what it is.
    pub fn sign(&self, message: &[u8]) -> Signature {
        Hex(self.0.sign(message).to_bytes())
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SigningKey({})", self.public())
    }
}
