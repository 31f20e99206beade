//! The drand quicknet beacon: a clock that no custodian can put forward.

use blst::BLST_ERROR;
use blst::min_sig::{PublicKey, Signature};

use super::Hex;
use super::primitives::sha256;

/// The network's BLS signature of one round, which nobody can know before that round's time.
pub type Beacon = Hex<48>;

/// The name of quicknet in the URLs of drand's relays.
pub const CHAIN_HASH: &str = "52db9ba70e0cc0f6eaf7803dd07447a1f5477735fd3f661792ba94600c84e971";
const PUBLIC_KEY: &str = "83cf0f2896adee7eb8b5f01fcad3912212c437e0073e911fb90022d3e760183c\
                          8c4b450b6a0a6c3ac6a5776a2d1064510d1fec758c921cc22b0e17e63aaf4bcb\
                          5ed66304de9cf809bd274ca73bab4af5a6e9c76a4bc09e76eae8991ef5ece45a";
const HASH_TO_CURVE: &[u8] = b"BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_NUL_";
const FIRST_ROUND_TIME: u64 = 1_692_803_367;
const PERIOD_SECONDS: u64 = 3;

/// Whether `beacon` is the network's signature for `round`.
#[must_use]
pub fn verifies(round: u64, beacon: &Beacon) -> bool {
    let key = hex::decode(PUBLIC_KEY).ok().and_then(|bytes| PublicKey::uncompress(&bytes).ok());
    let key = key.expect("the quicknet key is a point");
    let message = sha256(&[&round.to_be_bytes()]);
    Signature::uncompress(&beacon.0).is_ok_and(|signature| {
        signature.verify(true, &message, HASH_TO_CURVE, &[], &key, false)
            == BLST_ERROR::BLST_SUCCESS
    })
}

/// When `round` is published, in Unix seconds.
pub fn time_of(round: u64) -> u64 {
    FIRST_ROUND_TIME + round.saturating_sub(1) * PERIOD_SECONDS
}

/// The first round that is published at or after `instant`.
pub fn round_at(instant: u64) -> u64 {
    instant.saturating_sub(FIRST_ROUND_TIME).div_ceil(PERIOD_SECONDS) + 1
}
