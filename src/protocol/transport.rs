//! How a share travels: HPKE to a key that the recipient makes for one claim.

use std::sync::LazyLock;

use curve25519_dalek::constants::EIGHT_TORSION;
use hpke::aead::AesGcm256;
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256 as X25519;
use hpke::{Deserializable, Kem, OpModeR, OpModeS, Serializable};
use rand_core::CryptoRng;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::primitives::tag;
use super::secret::Share;
use super::{Hash, Hex, PathId};

/// A share as a reply carries it, which only the maker of the claim can read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
pub struct EncryptedShare {
    /// HPKE's encapsulated key: the sender's one-time X25519 public key.
    pub enc: Hex<32>,
    /// The share's 32 bytes, and the tag.
    pub ciphertext: Hex<48>,
}

/// The one-time key that decrypts the share in a reply. Its public half is the claim's attachment.
pub struct ReplyKey(<X25519 as Kem>::PrivateKey);

impl ReplyKey {
    /// A key for one claim.
    pub fn random(rng: &mut impl CryptoRng) -> Self {
        Self(X25519::gen_keypair_with_rng(rng).0)
    }

    /// The key with these bytes, for test vectors and examples.
    pub fn new(bytes: &[u8; 32]) -> Self {
        Self(Deserializable::from_bytes(bytes).expect("any 32 bytes are an X25519 key"))
    }

    /// The public half, which the recipient signs as the claim's attachment.
    pub fn public(&self) -> Hash {
        Hex(X25519::sk_to_pk(&self.0).to_bytes().into())
    }

    /// The share, or `None` if it was altered, or encrypted for another key or path.
    pub fn decrypt(&self, path_id: &PathId, share: &EncryptedShare) -> Option<Share> {
        let enc = Deserializable::from_bytes(&share.enc.0).ok()?;
        let open = hpke::single_shot_open::<AesGcm256, HkdfSha256, X25519>;
        let plain = open(&OpModeR::Base, &self.0, &enc, &info(path_id), &share.ciphertext.0, b"");
        Share::from_slice(&Zeroizing::new(plain.ok()?))
    }
}

/// Encrypts a share to a claim's attachment. `None` only for a key of small order.
///
/// This is the plain form, with the caller's randomness. The daemon has a faster one of its own.
pub fn encrypt(
    share: &Share,
    path_id: &PathId,
    to: &Hash,
    rng: &mut impl CryptoRng,
) -> Option<EncryptedShare> {
    let to = Deserializable::from_bytes(&to.0).ok()?;
    let seal = hpke::single_shot_seal_with_rng::<AesGcm256, HkdfSha256, X25519>;
    let (enc, ciphertext) =
        seal(&OpModeS::Base, &to, &info(path_id), share.expose(), b"", rng).ok()?;
    Some(EncryptedShare {
        enc: Hex(enc.to_bytes().into()),
        ciphertext: Hex(ciphertext.try_into().ok()?),
    })
}

/// HPKE's `info`, which ties an encrypted share to its path.
pub fn info(path_id: &PathId) -> Vec<u8> {
    [&tag("share")[..], &path_id.0].concat()
}

/// Whether X25519 with this key gives zero whatever the other key is. It is known before anything
/// is spent, and without the cost of a scalar multiplication.
pub fn has_small_order(key: &[u8; 32]) -> bool {
    let mut key = *key;
    key[31] &= 0x7f;
    let is_pattern = |low: u8, middle: u8, high: u8| {
        key[0] == low && key[1..31] == [middle; 30] && key[31] == high
    };
    // 0, 1, p - 1, the second encodings of the first two, and the two points of order 8.
    is_pattern(0, 0, 0)
        || is_pattern(1, 0, 0)
        || (0xec..=0xee).any(|low| is_pattern(low, 0xff, 0x7f))
        || ORDER_EIGHT.contains(&key)
}

static ORDER_EIGHT: LazyLock<[[u8; 32]; 2]> =
    LazyLock::new(|| [1, 3].map(|n| EIGHT_TORSION[n].to_montgomery().0));
