//! How a share travels: by HPKE, to the key on a custodian's card when it is enrolled, and to a key
//! that the recipient makes for one claim when it is released.

use std::sync::LazyLock;

use curve25519_dalek::constants::EIGHT_TORSION;
use hpke::aead::AesGcm256;
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256 as X25519;
use hpke::{Deserializable, Kem, OpModeR, OpModeS, Serializable};
use rand_core::CryptoRng;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use zeroize::Zeroizing;

use super::json::{Fields, Json};
use super::primitives::tag;
use super::secret::{Share, secret};
use super::{ConditionHash, Hash, Hex, PathId};
use crate::Result;

/// A share on its way, which only the holder of the key that it was encrypted to can read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "custodian", derive(schemars::JsonSchema))]
pub struct EncryptedShare {
    /// HPKE's encapsulated key: the sender's one-time X25519 public key.
    pub enc: Hex<32>,
    /// The share's 32 bytes, and the tag.
    pub ciphertext: Hex<48>,
}

/// A request's is read strictly, and a reply's by serde, since a reply may gain fields.
impl Json for EncryptedShare {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let enc = fields.required("enc")?;
        let ciphertext = fields.required("ciphertext")?;
        fields.finish(Self { enc, ciphertext })
    }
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
        self.open(&info(path_id), share)
    }

    fn open(&self, info: &[u8], share: &EncryptedShare) -> Option<Share> {
        let enc = Deserializable::from_bytes(&share.enc.0).ok()?;
        let open = hpke::single_shot_open::<AesGcm256, HkdfSha256, X25519>;
        let plain = open(&OpModeR::Base, &self.0, &enc, info, &share.ciphertext.0, b"");
        Share::from_slice(&Zeroizing::new(plain.ok()?))
    }
}

secret!(
    /// The private half of a card's `enrolment_key`, which opens an enrolment's `sealed_share`.
    EnrolmentKey, 32
);

impl EnrolmentKey {
    /// The public half, which the card offers.
    pub fn public(&self) -> Hash {
        ReplyKey::new(self.expose()).public()
    }

    /// The share, or `None` if it was altered, or sealed for another key, path or condition.
    pub fn open(
        &self,
        path_id: &PathId,
        condition: &ConditionHash,
        sealed: &EncryptedShare,
    ) -> Option<Share> {
        ReplyKey::new(self.expose()).open(&enrolment_info(path_id, condition), sealed)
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
    seal(share, &info(path_id), to, rng)
}

/// Seals a share to a card's `enrolment_key`. `None` only for a key of small order.
pub fn seal_for_enrolment(
    share: &Share,
    path_id: &PathId,
    condition: &ConditionHash,
    to: &Hash,
    rng: &mut impl CryptoRng,
) -> Option<EncryptedShare> {
    seal(share, &enrolment_info(path_id, condition), to, rng)
}

/// HPKE's `info` in a release, which ties an encrypted share to its path.
pub fn info(path_id: &PathId) -> Vec<u8> {
    [&tag("share")[..], &path_id.0].concat()
}

/// HPKE's `info` in an enrolment. It has the condition too, or whoever recorded the request could
/// enrol the share under a condition of their own, and claim it.
pub fn enrolment_info(path_id: &PathId, condition: &ConditionHash) -> Vec<u8> {
    [&tag("enrol")[..], &path_id.0, &condition.0].concat()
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

fn seal(share: &Share, info: &[u8], to: &Hash, rng: &mut impl CryptoRng) -> Option<EncryptedShare> {
    let to = Deserializable::from_bytes(&to.0).ok()?;
    let seal = hpke::single_shot_seal_with_rng::<AesGcm256, HkdfSha256, X25519>;
    let (enc, ciphertext) = seal(&OpModeS::Base, &to, info, share.expose(), b"", rng).ok()?;
    Some(EncryptedShare {
        enc: Hex(enc.to_bytes().into()),
        ciphertext: Hex(ciphertext.try_into().ok()?),
    })
}
