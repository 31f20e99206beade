//! The algorithms that a control key can be for.

use crate::protocol::bytes::named_enum;
use crate::protocol::derive::Context;

named_enum!(
    /// How the 32 bytes that are derived for a context are used.
    Algorithm {
        /// As the seed of an Ed25519 key.
        Ed25519 = "ed25519",
        /// As a secp256k1 private key.
        Secp256k1 = "secp256k1",
        /// As the seed of a post-quantum key of FIPS 204, at its lowest level.
        MlDsa44 = "ml-dsa-44",
        /// As the seed of a post-quantum key of FIPS 204, at its middle level.
        MlDsa65 = "ml-dsa-65",
        /// As the seed of a post-quantum key of FIPS 204, at its highest level.
        MlDsa87 = "ml-dsa-87",
        /// As the entropy of a 24-word mnemonic, and so as a whole wallet.
        Bip39 = "bip39",
        /// As plain bytes, which can be revealed and cannot sign.
        Raw = "raw",
    }
);

impl Algorithm {
    /// The algorithm that `context` names, if it is one of these.
    pub fn of(context: &Context) -> Option<Self> {
        context.algorithm().parse().ok()
    }
}
