//! Ed25519 keys, and the three that the protocol derives.

use std::fmt;
use std::str::FromStr;

use ed25519_dalek::{Signer, VerifyingKey};
use rand_core::CryptoRng;
use zeroize::Zeroizing;

use super::bytes::as_json_text;
use super::primitives::{hkdf, tag};
use super::secret::{Credential, Root, Share};
use super::{Hash, Hex, PathId, Signature};
use crate::{Error, Result};

/// An Ed25519 public key that is not of small order. Its text is `ed25519:` and 64 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PublicKey([u8; 32]);

impl PublicKey {
    #[doc(hidden)]
    pub fn from_array(bytes: [u8; 32]) -> Result<Self> {
        match VerifyingKey::from_bytes(&bytes) {
            Ok(key) if !key.is_weak() => Ok(Self(bytes)),
            Ok(_) => Err(Error::input("is a key of small order, for which anyone can sign")),
            Err(_) => Err(Error::input("is not an Ed25519 key; check it for a typing mistake")),
        }
    }

    #[doc(hidden)]
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    #[doc(hidden)]
    #[must_use]
    pub fn verifies(&self, message: &[u8], signature: &Signature) -> bool {
        let signature = ed25519_dalek::Signature::from_bytes(&signature.0);
        VerifyingKey::from_bytes(&self.0)
            .and_then(|key| key.verify_strict(message, &signature))
            .is_ok()
    }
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
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(Box::new(ed25519_dalek::SigningKey::from_bytes(seed)))
    }

    pub fn random(rng: &mut impl CryptoRng) -> Self {
        let mut seed = Zeroizing::new([0; 32]);
        rng.fill_bytes(seed.as_mut());
        Self::from_seed(&seed)
    }

    /// The `n`th owner key of a wallet.
    pub fn owner(root: &Root, n: u32) -> Self {
        Self::from_seed(&hkdf(b"CT-DAP-v1 owner", root.expose(), &n.to_be_bytes()))
    }

    /// The key that signs claims. It needs no passphrase, so a wrong word shows before any request.
    pub fn recipient(salt: &[u8; 16], credential: &Credential) -> Self {
        Self::from_seed(&hkdf(salt, credential.expose(), &tag("recipient")))
    }

    /// The key whose public half is the share's commitment.
    pub fn possession(path_id: &PathId, share: &Share) -> Self {
        Self::from_seed(&hkdf(&path_id.0, share.expose(), &tag("possession")))
    }

    pub fn expose_seed(&self) -> &[u8; 32] {
        self.0.as_bytes()
    }

    pub fn sign(&self, message: &[u8]) -> Signature {
        Hex(self.0.sign(message).to_bytes())
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SigningKey({})", self.public())
    }
}
