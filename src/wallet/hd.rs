//! Hierarchical keys: BIP-32 for secp256k1, and SLIP-10 for Ed25519.

use bip32::{ChildNumber, DerivationPath, ExtendedKey, ExtendedKeyAttrs, Prefix, XPrv};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha512;
use zeroize::Zeroizing;

use crate::error::require;
use crate::protocol::derive::Context;
use crate::protocol::secret::DerivedKey;
use crate::{Error, Result};

/// The bit that marks a step as hardened, so that the child's key does not give away its parent's.
pub const HARDENED: u32 = 1 << 31;

/// The curve of a tree of keys, which decides how a child is derived.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Curve {
    /// Derived by BIP-32.
    Secp256k1,
    /// Derived by SLIP-10, in which every step is hardened.
    Ed25519,
}

/// One key in a tree, with what it takes to derive those below it.
#[derive(Clone)]
pub struct Node {
    /// The curve of the whole tree.
    pub curve: Curve,
    /// The steps from the master key to this one.
    pub path: Vec<u32>,
    /// The private key.
    pub key: DerivedKey,
    chain_code: DerivedKey,
    /// Zeros where the parent is not known.
    parent_fingerprint: [u8; 4],
}

impl Node {
    /// The top of the tree that a BIP-39 seed gives on `curve`.
    pub fn master(curve: Curve, seed: &[u8]) -> Result<Self> {
        match curve {
            Curve::Secp256k1 => {
                Ok(Self::from_xprv(&XPrv::new(seed).map_err(unusable)?, Vec::new()))
            }
            Curve::Ed25519 => Ok(Self::from_hmac(b"ed25519 seed", &[seed], Vec::new())),
        }
    }

    /// The node at `path`, which is counted from the master and must pass through this node.
    pub fn at(&self, curve: Curve, path: &[u32]) -> Result<Self> {
        let rest = path.strip_prefix(&self.path[..]).filter(|_| curve == self.curve);
        let rest = rest.ok_or_else(|| {
            Error::input(format!(
                "this kit holds the account {}, and {} is not in it",
                path_text(&self.path),
                path_text(path)
            ))
        })?;
        rest.iter().try_fold(self.clone(), |node, index| node.child(*index))
    }

    /// This node as a BIP-32 extended private key. It means something on secp256k1 only.
    pub fn xprv(&self) -> Result<XPrv> {
        let attrs = ExtendedKeyAttrs {
            depth: self.path.len() as u8,
            parent_fingerprint: self.parent_fingerprint,
            child_number: ChildNumber(self.path.last().copied().unwrap_or(0)),
            chain_code: *self.chain_code.expose(),
        };
        let mut extended = ExtendedKey { prefix: Prefix::XPRV, attrs, key_bytes: [0; 33] };
        extended.key_bytes[1..].copy_from_slice(self.key.expose());
        XPrv::try_from(extended).map_err(unusable)
    }

    /// Chain code ‖ key, which is what a kit that holds one account seals.
    pub fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new([&self.chain_code.expose()[..], self.key.expose()].concat())
    }

    /// Reads what [`Self::to_bytes`] wrote. `None` unless it is 64 bytes.
    pub fn from_bytes(curve: Curve, path: Vec<u32>, bytes: &[u8]) -> Option<Self> {
        let ([chain_code, key], []) = bytes.as_chunks() else { return None };
        Some(Self {
            curve,
            path,
            key: DerivedKey::new(key),
            chain_code: DerivedKey::new(chain_code),
            parent_fingerprint: [0; 4],
        })
    }

    fn child(&self, index: u32) -> Result<Self> {
        let path = [&self.path[..], &[index]].concat();
        if self.curve == Curve::Secp256k1 {
            let child = self.xprv()?.derive_child(ChildNumber(index)).map_err(unusable)?;
            return Ok(Self::from_xprv(&child, path));
        }
        require!(
            index >= HARDENED,
            "every step of an Ed25519 path is hardened, as in m/44'/501'/0'"
        );
        Ok(Self::from_hmac(
            self.chain_code.expose(),
            &[&[0], self.key.expose(), &index.to_be_bytes()],
            path,
        ))
    }

    fn from_xprv(xprv: &XPrv, path: Vec<u32>) -> Self {
        let key = DerivedKey::new(&Zeroizing::new(xprv.to_bytes()));
        let attrs = xprv.attrs();
        Self {
            curve: Curve::Secp256k1,
            path,
            key,
            chain_code: DerivedKey::new(&attrs.chain_code),
            parent_fingerprint: attrs.parent_fingerprint,
        }
    }

    /// SLIP-10's step: the two halves of an HMAC-SHA-512 are the key and the chain code.
    fn from_hmac(key: &[u8], parts: &[&[u8]], path: Vec<u32>) -> Self {
        let mac = Hmac::<Sha512>::new_from_slice(key).expect("HMAC takes any length");
        let output = parts.iter().fold(mac, |mac, part| mac.chain_update(part)).finalize();
        let halves = output.as_bytes().as_chunks().0;
        let key = DerivedKey::new(&halves[0]);
        let chain_code = DerivedKey::new(&halves[1]);
        Self { curve: Curve::Ed25519, path, key, chain_code, parent_fingerprint: [0; 4] }
    }
}

/// The curve and path that the context of a `holds: xprv` path names.
pub fn account_of(context: &Context) -> Result<(Curve, Vec<u32>)> {
    let curve = match context.algorithm() {
        "bip32" => Curve::Secp256k1,
        "slip10-ed25519" => Curve::Ed25519,
        _ => return Err(Error::input("an account's algorithm is \"bip32\" or \"slip10-ed25519\"")),
    };
    let written = context.domain().replace(['h', 'H'], "'");
    let path = written.parse::<DerivationPath>().ok().filter(|path| path.len() <= 16);
    let path = path
        .ok_or_else(|| Error::input("an account's domain is its path, such as \"m/84'/0'/0'\""))?;
    Ok((curve, path.iter().map(u32::from).collect()))
}

/// A derivation path as people write it, such as `m/84'/0'/0'`.
pub fn path_text(path: &[u32]) -> String {
    path.iter().fold("m".into(), |text, index| format!("{text}/{}", ChildNumber(*index)))
}

fn unusable(error: bip32::Error) -> Error {
    Error::input(format!("this key cannot be derived: {error}"))
}
