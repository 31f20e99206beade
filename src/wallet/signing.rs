//! Signing with a control key, and checking what one signed.

use k256::ecdsa::signature::{Signer, Verifier};
use k256::ecdsa::{self, RecoveryId};
use ml_dsa::{ExpandedSigningKey, MlDsaParams};
use serde::Serialize;
use sha3::{Digest, Keccak256};

use super::algorithm::Algorithm;
use super::chains::{Chain, Place, ethereum_address};
use super::control_key::ControlKey;
use super::key_pair::{KeyPair, at_level};
use crate::protocol::secret::DerivedKey;
use crate::protocol::{Hex, PublicKey};
use crate::system::rng;
use crate::{Error, Result};

/// A signature, with what [`verify`] needs to check it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Signed {
    /// The algorithm, a colon and hex; or an Ethereum address.
    pub public_key: String,
    /// The signature, in hex.
    pub signature: String,
}

impl ControlKey {
    /// Signs `message`: Ed25519; ECDSA over SHA-256 as r ‖ s; or ML-DSA with an empty context.
    /// With a `place` on Ethereum it is `personal_sign` (EIP-191). A wallet needs a `place`.
    pub fn sign(&self, message: &[u8], place: Option<Place>) -> Result<Signed> {
        let key_pair = self.key_pair(place)?;
        let signature = match &key_pair {
            KeyPair::Secp256k1(key)
                if place.is_some_and(|place| place.chain == Chain::Ethereum) =>
            {
                return Ok(personal_sign(key, message));
            }
            KeyPair::Secp256k1(key) => {
                hex::encode(Signer::<ecdsa::Signature>::sign(key, message).to_bytes())
            }
            KeyPair::Ed25519(key) => key.sign(message).to_string(),
            KeyPair::MlDsa(algorithm, seed) => at_level!(algorithm, sign_ml_dsa(seed, message))
                .ok_or_else(|| Error::input("ML-DSA could not sign"))?,
        };
        Ok(Signed { public_key: key_pair.public_key(), signature })
    }
}

/// Checks a signature from [`ControlKey::sign`]. `public_key` must come from the verifier's own
/// records, and `message` should be a challenge that it has just made.
///
/// A signature that is wrong is an error of the kind [`Untrusted`](crate::ErrorKind::Untrusted).
pub fn verify(public_key: &str, message: &[u8], signature: &str) -> Result<()> {
    let signature = signature.trim();
    let signature = hex::decode(signature.strip_prefix("0x").unwrap_or(signature))
        .map_err(|_| Error::input("the signature is not hex"))?;
    match is_valid(public_key.trim(), message, &signature) {
        Some(true) => Ok(()),
        Some(false) => Err(Error::untrusted("the signature is not this key's for this message")),
        None => Err(Error::input(
            "the public key must be ed25519:, secp256k1: or ml-dsa-NN: and its hex, or an \
             Ethereum address",
        )),
    }
}

/// Whether `signature` is good. `None` if `public_key` cannot be read.
fn is_valid(public_key: &str, message: &[u8], signature: &[u8]) -> Option<bool> {
    if let Some(digits) = public_key.strip_prefix("0x") {
        digits.parse::<Hex<20>>().ok()?;
        let signer = personal_signer(message, signature);
        return Some(signer.is_some_and(|signer| signer.eq_ignore_ascii_case(public_key)));
    }
    let (algorithm, digits) = public_key.split_once(':')?;
    let key_bytes = hex::decode(digits).ok()?;
    match algorithm.parse().ok()? {
        Algorithm::Ed25519 => {
            let key: PublicKey = public_key.parse().ok()?;
            Some(signature.try_into().is_ok_and(|signature| key.verifies(message, &Hex(signature))))
        }
        Algorithm::Secp256k1 => {
            let key = ecdsa::VerifyingKey::from_sec1_bytes(&key_bytes).ok()?;
            let signature = ecdsa::Signature::from_slice(signature);
            Some(signature.is_ok_and(|signature| key.verify(message, &signature).is_ok()))
        }
        Algorithm::Bip39 | Algorithm::Raw => None,
        level => at_level!(level, is_valid_ml_dsa(&key_bytes, message, signature)),
    }
}

fn sign_ml_dsa<P: MlDsaParams>(seed: &DerivedKey, message: &[u8]) -> Option<String> {
    let key = ExpandedSigningKey::<P>::from_seed(seed.expose().into());
    let signature = key.sign_randomized(message, b"", &mut rng()).ok()?;
    Some(hex::encode(signature.encode()))
}

/// `None` if `key` has the wrong length for the level.
fn is_valid_ml_dsa<P: MlDsaParams>(key: &[u8], message: &[u8], signature: &[u8]) -> Option<bool> {
    let key = ml_dsa::VerifyingKey::<P>::decode(key.try_into().ok()?);
    let signature = signature.try_into();
    Some(signature.is_ok_and(|signature| key.verify_with_context(message, b"", &signature)))
}

/// Ethereum's `personal_sign`: r ‖ s ‖ v, from which the signer's address can be recovered.
fn personal_sign(key: &ecdsa::SigningKey, message: &[u8]) -> Signed {
    let (signature, recovery) = key.sign_prehash_recoverable(&personal_hash(message));
    let v = 27 + recovery.to_byte();
    Signed {
        public_key: ethereum_address(key.verifying_key()),
        signature: format!("0x{}{:02x}", hex::encode(signature.to_bytes()), v),
    }
}

/// The hash that EIP-191 signs. Its prefix keeps a message from passing for a transaction.
fn personal_hash(message: &[u8]) -> [u8; 32] {
    Keccak256::new()
        .chain_update(format!("\x19Ethereum Signed Message:\n{}", message.len()))
        .chain_update(message)
        .finalize()
        .into()
}

/// The address that made a `personal_sign` signature. `None` if it is malformed, or has a high s.
fn personal_signer(message: &[u8], signature: &[u8]) -> Option<String> {
    let (v @ (0 | 1 | 27 | 28), rs) = signature.split_last()? else { return None };
    let signature = ecdsa::Signature::from_slice(rs)
        .ok()
        .filter(|signature| signature.normalize_s() == *signature)?;
    let key = ecdsa::VerifyingKey::recover_from_prehash(
        &personal_hash(message),
        &signature,
        RecoveryId::from_byte(v % 27)?,
    );
    Some(ethereum_address(&key.ok()?))
}
