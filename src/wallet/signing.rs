//! Signing with a control key, and checking what one signed.

use k256::ecdsa::signature::{Signer, Verifier};
use k256::ecdsa::{self, RecoveryId};
use ml_dsa::{ExpandedSigningKey, MlDsaParams};
use serde::Serialize;
use sha3::{Digest, Keccak256};

use super::ControlKey;
use super::chains::{Chain, Place, ethereum_address};
use super::control_key::Algorithm;
use super::hd::Curve;
use crate::protocol::secret::DerivedKey;
use crate::protocol::{Hex, PublicKey, SigningKey};
use crate::system::rng;
use crate::{Error, Result};

/// Calls a function that is generic over the ML-DSA parameter set.
macro_rules! at_level {
    ($algorithm:expr, $function:ident($($argument:expr),*)) => {
        match $algorithm {
            Algorithm::MlDsa44 => $function::<ml_dsa::MlDsa44>($($argument),*),
            Algorithm::MlDsa65 => $function::<ml_dsa::MlDsa65>($($argument),*),
            _ => $function::<ml_dsa::MlDsa87>($($argument),*),
        }
    };
}
pub(super) use at_level;

/// One key pair.
pub(super) enum Single {
    Ed25519(SigningKey),
    Secp256k1(ecdsa::SigningKey),
    MlDsa(Algorithm, DerivedKey),
}

impl Single {
    pub fn new(algorithm: Algorithm, key: &DerivedKey) -> Result<Self> {
        match algorithm {
            Algorithm::Ed25519 => Self::on(Curve::Ed25519, key),
            Algorithm::Secp256k1 => Self::on(Curve::Secp256k1, key),
            Algorithm::MlDsa44 | Algorithm::MlDsa65 | Algorithm::MlDsa87 => {
                Ok(Self::MlDsa(algorithm, key.clone()))
            }
            Algorithm::Bip39 | Algorithm::Raw => Err(Error::input(
                "this key is plain bytes: it has no public key, and can only be revealed",
            )),
        }
    }

    pub fn on(curve: Curve, key: &DerivedKey) -> Result<Self> {
        match curve {
            Curve::Ed25519 => Ok(Self::Ed25519(SigningKey::from_seed(key.expose()))),
            Curve::Secp256k1 => {
                ecdsa::SigningKey::from_slice(key.expose()).map(Self::Secp256k1).map_err(|_| {
                    Error::input(
                        "this context's key is out of range for secp256k1; use another index",
                    )
                })
            }
        }
    }

    pub fn curve(&self) -> Option<Curve> {
        match self {
            Self::Ed25519(_) => Some(Curve::Ed25519),
            Self::Secp256k1(_) => Some(Curve::Secp256k1),
            Self::MlDsa(..) => None,
        }
    }

    pub fn public_key(&self) -> String {
        fn public<P: MlDsaParams>(seed: &DerivedKey) -> String {
            hex::encode(
                ExpandedSigningKey::<P>::from_seed(seed.expose().into()).verifying_key().encode(),
            )
        }
        match self {
            Self::Ed25519(key) => key.public().to_string(),
            Self::Secp256k1(key) => {
                format!("secp256k1:{}", hex::encode(key.verifying_key().to_sec1_point(true)))
            }
            Self::MlDsa(algorithm, seed) => {
                format!("{algorithm}:{}", at_level!(algorithm, public(seed)))
            }
        }
    }
}

/// A signature, with what [`verify`] needs to check it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Signed {
    /// The algorithm, a colon and hex; or an Ethereum address.
    pub public_key: String,
    /// In hex.
    pub signature: String,
}

impl ControlKey {
    /// Signs `message`: Ed25519; ECDSA over SHA-256 as r ‖ s; or ML-DSA with an empty context.
    /// With a `place` on Ethereum it is `personal_sign` (EIP-191). A wallet needs a `place`.
    pub fn sign(&self, message: &[u8], place: Option<Place>) -> Result<Signed> {
        fn sign<P: MlDsaParams>(seed: &DerivedKey, message: &[u8]) -> Option<String> {
            let key = ExpandedSigningKey::<P>::from_seed(seed.expose().into());
            key.sign_randomized(message, b"", &mut rng())
                .ok()
                .map(|signature| hex::encode(signature.encode()))
        }
        let single = self.single(place)?;
        let signature = match &single {
            Single::Secp256k1(key) if place.is_some_and(|place| place.chain == Chain::Ethereum) => {
                let (signature, recovery) = key.sign_prehash_recoverable(&personal_hash(message));
                let signature = format!(
                    "0x{}{:02x}",
                    hex::encode(signature.to_bytes()),
                    27 + recovery.to_byte()
                );
                return Ok(Signed { public_key: ethereum_address(key.verifying_key()), signature });
            }
            Single::Secp256k1(key) => {
                hex::encode(Signer::<ecdsa::Signature>::sign(key, message).to_bytes())
            }
            Single::Ed25519(key) => key.sign(message).to_string(),
            Single::MlDsa(algorithm, seed) => at_level!(algorithm, sign(seed, message))
                .ok_or_else(|| Error::input("ML-DSA could not sign"))?,
        };
        Ok(Signed { public_key: single.public_key(), signature })
    }
}

/// Checks a signature from [`ControlKey::sign`]. `public_key` must come from the verifier's own
/// records, and `message` should be a challenge that it has just made.
///
/// A signature that is wrong is an error of the kind [`Untrusted`](crate::ErrorKind::Untrusted).
pub fn verify(public_key: &str, message: &[u8], signature: &str) -> Result<()> {
    fn check<P: MlDsaParams>(key: &[u8], message: &[u8], signature: &[u8]) -> Option<bool> {
        let key = ml_dsa::VerifyingKey::<P>::decode(key.try_into().ok()?);
        Some(
            signature
                .try_into()
                .is_ok_and(|signature| key.verify_with_context(message, b"", &signature)),
        )
    }
    let (public_key, signature) = (public_key.trim(), signature.trim());
    let signature = hex::decode(signature.strip_prefix("0x").unwrap_or(signature))
        .map_err(|_| Error::input("the signature is not hex"))?;
    let parts = public_key
        .split_once(':')
        .and_then(|(name, digits)| Some((name.parse().ok()?, hex::decode(digits).ok()?)));
    let good = match parts {
        None if public_key
            .strip_prefix("0x")
            .is_some_and(|digits| digits.parse::<Hex<20>>().is_ok()) =>
        {
            Some(
                personal_signer(message, &signature)
                    .is_some_and(|signer| signer.eq_ignore_ascii_case(public_key)),
            )
        }
        Some((Algorithm::Ed25519, _)) => public_key.parse::<PublicKey>().ok().map(|key| {
            signature.try_into().is_ok_and(|signature| key.verifies(message, &Hex(signature)))
        }),
        Some((Algorithm::Secp256k1, key)) => {
            ecdsa::VerifyingKey::from_sec1_bytes(&key).ok().map(|key| {
                ecdsa::Signature::from_slice(&signature)
                    .is_ok_and(|signature| key.verify(message, &signature).is_ok())
            })
        }
        None | Some((Algorithm::Bip39 | Algorithm::Raw, _)) => None,
        Some((algorithm, key)) => at_level!(algorithm, check(&key, message, &signature)),
    };
    match good {
        Some(true) => Ok(()),
        Some(false) => Err(Error::untrusted("the signature is not this key's for this message")),
        None => Err(Error::input(
            "the public key must be ed25519:, secp256k1: or ml-dsa-NN: and its hex, or an Ethereum address",
        )),
    }
}

fn personal_hash(message: &[u8]) -> [u8; 32] {
    Keccak256::new()
        .chain_update(format!("\x19Ethereum Signed Message:\n{}", message.len()))
        .chain_update(message)
        .finalize()
        .into()
}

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
