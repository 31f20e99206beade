//! Addresses: the same that any other wallet makes from the same mnemonic.

use bech32::{hrp, segwit};
use k256::elliptic_curve::ops::Reduce;
use k256::elliptic_curve::point::AffineCoordinates;
use k256::{ProjectivePoint, Scalar, ecdsa, schnorr};
use ripemd::Ripemd160;
use sha3::{Digest, Keccak256};

use super::hd::{Curve, HARDENED};
use super::key_pair::KeyPair;
use crate::error::require;
use crate::protocol::bytes::named_enum;
use crate::protocol::primitives::sha256;
use crate::{Error, Result};

named_enum!(
    /// A kind of address.
    #[non_exhaustive]
    Chain {
        /// BIP-84: `m/84'/0'/account'/0/index`.
        Bitcoin = "bitcoin",
        /// BIP-86: `m/86'/0'/account'/0/index`.
        BitcoinTaproot = "bitcoin-taproot",
        /// EIP-55: `m/44'/60'/account'/0/index`.
        Ethereum = "ethereum",
        /// SLIP-10: `m/44'/501'/account'/0'`.
        Solana = "solana",
    }
);

/// One address of a wallet. `Place::from(chain)` is the first.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Place {
    /// The kind of address.
    pub chain: Chain,
    /// By default 0, or the account that the kit holds.
    pub account: Option<u32>,
    /// Which address of the account.
    pub index: u32,
}

impl From<Chain> for Place {
    fn from(chain: Chain) -> Self {
        Self { chain, account: None, index: 0 }
    }
}

impl Chain {
    /// The curve that this chain's keys are on.
    pub(super) fn curve(self) -> Curve {
        if self == Self::Solana { Curve::Ed25519 } else { Curve::Secp256k1 }
    }

    /// The derivation path of one address, counted from the master key.
    pub(super) fn path(self, account: u32, index: u32) -> Result<Vec<u32>> {
        require!(account < HARDENED && index < HARDENED, "account and index must be below 2^31");
        require!(
            self != Self::Solana || index == 0,
            "a Solana account has one address; choose by account, not by index"
        );
        let (purpose, coin, rest) = match self {
            Self::Bitcoin => (84, 0, vec![0, index]),
            Self::BitcoinTaproot => (86, 0, vec![0, index]),
            Self::Ethereum => (44, 60, vec![0, index]),
            Self::Solana => (44, 501, vec![HARDENED]),
        };
        Ok([purpose, coin, account].map(|step| step | HARDENED).into_iter().chain(rest).collect())
    }

    /// The address of `key_pair`, which must be on this chain's curve.
    pub(super) fn address(self, key_pair: &KeyPair) -> Result<String> {
        let key = match key_pair {
            KeyPair::Ed25519(key) => return Ok(bs58::encode(key.public().as_bytes()).into_string()),
            KeyPair::Secp256k1(key) => key.verifying_key(),
            KeyPair::MlDsa(..) => unreachable!("no chain takes such a key"),
        };
        let encoded = match self {
            Self::Ethereum => return Ok(ethereum_address(key)),
            Self::Bitcoin => {
                let key_hash = Ripemd160::digest(sha256(&[key.to_sec1_point(true).as_bytes()]));
                segwit::encode_v0(hrp::BC, &key_hash)
            }
            _ => segwit::encode_v1(hrp::BC, &taproot_output(key)?),
        };
        encoded.map_err(|error| Error::input(error.to_string()))
    }
}

/// BIP-341's output key for a key with no script.
fn taproot_output(key: &ecdsa::VerifyingKey) -> Result<[u8; 32]> {
    let x = key.as_affine().x();
    let even = schnorr::VerifyingKey::from_bytes(&x)
        .map_err(|_| Error::input("this key has no Taproot form"))?;
    let tag = sha256(&[b"TapTweak"]);
    let tweak = <Scalar as Reduce<k256::FieldBytes>>::reduce(&sha256(&[&tag, &tag, &x]).into());
    Ok((ProjectivePoint::GENERATOR * tweak + even.as_affine()).to_affine().x().into())
}

/// The Ethereum address of `key`, with the capitals that are EIP-55's checksum.
pub(super) fn ethereum_address(key: &ecdsa::VerifyingKey) -> String {
    let lower = hex::encode(&Keccak256::digest(&key.to_sec1_point(false).as_bytes()[1..])[12..]);
    let check = hex::encode(Keccak256::digest(&lower));
    let digits = lower
        .chars()
        .zip(check.chars())
        .map(|(digit, check)| if check >= '8' { digit.to_ascii_uppercase() } else { digit });
    "0x".chars().chain(digits).collect()
}
