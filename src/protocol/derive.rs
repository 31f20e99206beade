//! The paper's Derive, and the contexts that keep derived keys apart.

use serde::Serialize;
use serde_json::Value;
use unicode_normalization::UnicodeNormalization;

use super::json::{Fields, Json};
use super::primitives::hkdf;
use super::secret::{DerivedKey, Root};
use crate::Result;
use crate::error::require;

/// What a key is for. Keys of different contexts tell nothing of each other.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Context {
    algorithm: String,
    domain: String,
    index: u32,
}

impl Context {
    /// A context, with its strings put in NFC.
    pub fn new(algorithm: &str, domain: &str, index: u32) -> Result<Self> {
        let algorithm: String = algorithm.nfc().collect();
        let domain: String = domain.nfc().collect();
        let fits = |text: &str| u16::try_from(text.len()).is_ok();
        require!(fits(&algorithm) && fits(&domain), "algorithm and domain may have 65,535 bytes");
        Ok(Self { algorithm, domain, index })
    }

    /// Such as `ed25519`, `secp256k1`, `ml-dsa-65` or `bip39`.
    pub fn algorithm(&self) -> &str {
        &self.algorithm
    }

    /// The owner's label for the key, such as `estate`.
    pub fn domain(&self) -> &str {
        &self.domain
    }

    /// Tells apart keys of one algorithm and domain.
    pub fn index(&self) -> u32 {
        self.index
    }

    /// `Encode(ctx)`. Each string follows its length, so no two contexts have the same bytes.
    #[doc(hidden)]
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for text in [&self.algorithm, &self.domain] {
            bytes.extend((text.len() as u16).to_be_bytes());
            bytes.extend(text.as_bytes());
        }
        bytes.extend(self.index.to_be_bytes());
        bytes
    }
}

impl Json for Context {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let algorithm: String = fields.required("algorithm")?;
        let domain: String = fields.required("domain")?;
        Self::new(&algorithm, &domain, fields.required("index")?)
    }
}

/// `Derive(root, ctx)`: the key of one context, which tells nothing of the root.
pub fn derive(root: &Root, context: &Context) -> DerivedKey {
    DerivedKey::new(&hkdf(b"CT-DAP-v1", root.expose(), &context.encode()))
}

/// The root of an imported wallet.
pub fn imported_root(bip39_seed: &[u8; 64]) -> Root {
    Root::new(&hkdf(b"CT-DAP-v1 import", bip39_seed, b""))
}
