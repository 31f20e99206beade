//! A control key, in whichever algorithm its context names.

use std::fmt;

use bip39::Mnemonic;
use zeroize::Zeroizing;

use super::chains::Place;
use super::hd::{Curve, HARDENED, Node};
use super::sealed::Seeded;
use super::signing::Single;
use crate::error::require;
use crate::protocol::bytes::named_enum;
use crate::protocol::derive::Context;
use crate::protocol::secret::{DerivedKey, Passphrase};
use crate::{Error, Result};

named_enum!(
    Algorithm {
        Ed25519 = "ed25519",
        Secp256k1 = "secp256k1",
        MlDsa44 = "ml-dsa-44",
        MlDsa65 = "ml-dsa-65",
        MlDsa87 = "ml-dsa-87",
        Bip39 = "bip39",
        Raw = "raw",
    }
);

impl Algorithm {
    pub fn of(context: &Context) -> Option<Self> {
        context.algorithm().parse().ok()
    }
}

/// The key that a path protects. Wiped on drop.
pub struct ControlKey(pub(super) Material);

pub(super) enum Material {
    /// A key of an algorithm that this version does not know counts as `raw`.
    Derived(Algorithm, DerivedKey),
    Imported(Seeded),
    Account(Node),
}

impl ControlKey {
    pub(super) fn derived(context: &Context, key: DerivedKey) -> Result<Self> {
        let algorithm = Algorithm::of(context).unwrap_or(Algorithm::Raw);
        if algorithm == Algorithm::Secp256k1 {
            Single::on(Curve::Secp256k1, &key)?;
        }
        Ok(Self(Material::Derived(algorithm, key)))
    }

    /// The algorithm, a colon and the key in hex; for a wallet or an account, that of its top key.
    /// A `raw` key has none.
    pub fn public_key(&self) -> Option<String> {
        let top = match &self.0 {
            Material::Account(node) => Single::on(node.curve, &node.key),
            _ if self.is_hierarchical() => self
                .node(Curve::Secp256k1, &[])
                .and_then(|master| Single::on(master.curve, &master.key)),
            _ => self.single(None),
        };
        top.ok().map(|key| key.public_key())
    }

    /// The key's bytes: 32, or an account's chain code and key, or an imported wallet's BIP-39 seed.
    pub fn expose(&self) -> Zeroizing<Vec<u8>> {
        match &self.0 {
            Material::Derived(_, key) => Zeroizing::new(key.expose().to_vec()),
            Material::Imported(wallet) => Zeroizing::new(wallet.seed().to_vec()),
            Material::Account(node) => node.to_bytes(),
        }
    }

    pub(super) fn seeded(&self) -> Option<Seeded> {
        match &self.0 {
            Material::Derived(Algorithm::Bip39, key) => Some(Seeded {
                mnemonic: Mnemonic::from_entropy(key.expose()).ok()?,
                passphrase: Passphrase::default(),
            }),
            Material::Imported(wallet) => Some(wallet.clone()),
            _ => None,
        }
    }

    pub(super) fn is_hierarchical(&self) -> bool {
        !matches!(self.0, Material::Derived(algorithm, _) if algorithm != Algorithm::Bip39)
    }

    pub(super) fn node(&self, curve: Curve, path: &[u32]) -> Result<Node> {
        match (&self.0, self.seeded()) {
            (Material::Account(node), _) => node.at(curve, path),
            (_, Some(wallet)) => Node::master(curve, &wallet.seed()[..])?.at(curve, path),
            _ => Err(Error::input("this is a single key, with no accounts")),
        }
    }

    /// The path of `place`. An account's own number is the default for its places.
    pub(super) fn path_of(&self, place: Place) -> Result<Vec<u32>> {
        let own = if let Material::Account(node) = &self.0 {
            node.path.get(2).map(|number| number & !HARDENED)
        } else {
            None
        };
        place.chain.path(place.account.or(own).unwrap_or(0), place.index)
    }

    /// The one key pair at `place`, or with no place the key itself.
    pub(super) fn single(&self, place: Option<Place>) -> Result<Single> {
        match (&self.0, place) {
            (_, Some(place)) if self.is_hierarchical() => {
                let node = self.node(place.chain.curve(), &self.path_of(place)?)?;
                Single::on(node.curve, &node.key)
            }
            (Material::Derived(algorithm, key), _) if !self.is_hierarchical() => {
                let single = Single::new(*algorithm, key)?;
                if let Some(Place { chain, account, index }) = place {
                    require!(
                        single.curve() == Some(chain.curve()),
                        "{chain} has no use for a key of the algorithm {algorithm}"
                    );
                    require!(
                        (account.unwrap_or(0), index) == (0, 0),
                        "this is a single key, with no other account or index"
                    );
                }
                Ok(single)
            }
            _ => Err(Error::input("this is a wallet with many keys; say on which chain")),
        }
    }
}

impl fmt::Debug for ControlKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ControlKey(redacted)")
    }
}
