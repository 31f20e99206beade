//! One key pair of any algorithm: what an address, a signature or an exported key is made from.

use k256::ecdsa;
use ml_dsa::{ExpandedSigningKey, MlDsaParams};
use pkcs8::{EncodePrivateKey, LineEnding};
use zeroize::Zeroizing;

use super::algorithm::Algorithm;
use super::hd::Curve;
use crate::protocol::SigningKey;
use crate::protocol::secret::DerivedKey;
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

/// One private key that can sign, as opposed to a wallet or an account, which has many.
pub enum KeyPair {
    /// For Solana, and for plain Ed25519 signatures.
    Ed25519(SigningKey),
    /// For Bitcoin and Ethereum, and for plain ECDSA signatures.
    Secp256k1(ecdsa::SigningKey),
    /// The level, and the seed from which the key is expanded each time that it is used.
    MlDsa(Algorithm, DerivedKey),
}

impl KeyPair {
    /// The pair that `key` is under `algorithm`. Fails for an algorithm that has no single pair.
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

    /// The pair that `key` is on `curve`. Fails if it is out of range for secp256k1.
    pub fn on(curve: Curve, key: &DerivedKey) -> Result<Self> {
        match curve {
            Curve::Ed25519 => Ok(Self::Ed25519(SigningKey::from_seed(key.expose()))),
            Curve::Secp256k1 => {
                let key = ecdsa::SigningKey::from_slice(key.expose()).map_err(|_| {
                    Error::input(
                        "this context's key is out of range for secp256k1; use another index",
                    )
                })?;
                Ok(Self::Secp256k1(key))
            }
        }
    }

    /// Its curve, which decides the chains that it can be used on. ML-DSA has none.
    pub fn curve(&self) -> Option<Curve> {
        match self {
            Self::Ed25519(_) => Some(Curve::Ed25519),
            Self::Secp256k1(_) => Some(Curve::Secp256k1),
            Self::MlDsa(..) => None,
        }
    }

    /// The algorithm, a colon and the public key in hex.
    pub fn public_key(&self) -> String {
        fn public<P: MlDsaParams>(seed: &DerivedKey) -> String {
            let key = ExpandedSigningKey::<P>::from_seed(seed.expose().into());
            hex::encode(key.verifying_key().encode())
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

    /// The private key as unencrypted PKCS#8 PEM.
    pub fn to_pem(&self) -> Result<Zeroizing<String>> {
        fn pem<P: ml_dsa::MlDsaParams>(seed: &DerivedKey) -> pkcs8::Result<Zeroizing<String>>
        where
            ml_dsa::SigningKey<P>: EncodePrivateKey,
        {
            ml_dsa::SigningKey::<P>::from_seed(seed.expose().into()).to_pkcs8_pem(LineEnding::LF)
        }
        let encoded = match self {
            Self::Ed25519(key) => return key.to_pem(None),
            Self::Secp256k1(key) => key.to_pkcs8_pem(LineEnding::LF),
            Self::MlDsa(algorithm, seed) => at_level!(algorithm, pem(seed)),
        };
        encoded.map_err(|error| Error::input(format!("cannot write PKCS#8: {error}")))
    }
}
