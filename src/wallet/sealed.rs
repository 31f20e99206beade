//! What an artifact seals, in each of the four forms of `holds`.

use std::fmt;

use bip39::Mnemonic;
use zeroize::Zeroizing;

use super::control_key::{Algorithm, ControlKey, Material};
use super::hd::{self, Node};
use crate::error::require;
use crate::protocol::artifact::Holds;
use crate::protocol::derive::{Context, derive, imported_root};
use crate::protocol::secret::{DerivedKey, Passphrase, Root};
use crate::protocol::words::{self, LANGUAGES};
use crate::system::rng;
use crate::{Error, Result};

/// A BIP-39 wallet.
#[derive(Clone)]
pub(super) struct Seeded {
    pub mnemonic: Mnemonic,
    pub passphrase: Passphrase,
}

impl Seeded {
    pub fn seed(&self) -> Zeroizing<[u8; 64]> {
        Zeroizing::new(self.mnemonic.to_seed_normalized(self.passphrase.expose()))
    }

    fn encode(&self) -> Zeroizing<Vec<u8>> {
        let language = LANGUAGES
            .iter()
            .position(|listed| *listed == self.mnemonic.language())
            .expect("all are listed");
        let (entropy, passphrase) =
            (words::entropy(&self.mnemonic), self.passphrase.expose().as_bytes());
        let padding = vec![0; (3 + entropy.len() + passphrase.len()).wrapping_neg() % 32];
        Zeroizing::new(
            [
                &[language as u8, entropy.len() as u8][..],
                &entropy,
                &[passphrase.len() as u8],
                passphrase,
                &padding,
            ]
            .concat(),
        )
    }

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let language = *LANGUAGES.get(usize::from(*bytes.split_off_first()?))?;
        let mut counted =
            || bytes.split_off_first().and_then(|length| bytes.split_off(..usize::from(*length)));
        let (entropy, passphrase) = (counted()?, counted()?);
        let mnemonic = Mnemonic::from_entropy_in(language, entropy)
            .ok()
            .filter(|_| bytes.iter().all(|byte| *byte == 0))?;
        Some(Self { mnemonic, passphrase: Passphrase::new(str::from_utf8(passphrase).ok()?) })
    }
}

/// What a kit sealed: one key, a root, an imported wallet or one of its accounts. Wiped on drop.
#[derive(Clone)]
pub struct Secret {
    held: Held,
    context: Context,
}

#[derive(Clone)]
enum Held {
    Key(DerivedKey),
    Root(Root),
    Wallet(Seeded),
    Account(Node),
}

impl Secret {
    /// A new random root.
    pub fn generate() -> Self {
        Self { held: Held::Root(Root::random(&mut rng())), context: wallet_context() }
    }

    /// An existing wallet, from its BIP-39 mnemonic in any language and its passphrase.
    /// The mnemonic goes on opening everything, whatever is revoked here.
    pub fn import(mnemonic: &str, passphrase: Passphrase) -> Result<Self> {
        require!(
            passphrase.expose().len() <= 255,
            "an imported wallet's passphrase may have 255 bytes"
        );
        Ok(Self {
            held: Held::Wallet(Seeded { mnemonic: words::read_mnemonic(mnemonic)?, passphrase }),
            context: wallet_context(),
        })
    }

    /// Which of the four it is.
    pub fn holds(&self) -> Holds {
        match self.held {
            Held::Key(_) => Holds::Key,
            Held::Root(_) => Holds::Root,
            Held::Wallet(_) => Holds::Bip39,
            Held::Account(_) => Holds::Xprv,
        }
    }

    /// The control key that the kit is for.
    pub fn key(&self) -> Result<ControlKey> {
        self.key_for(&self.context)
    }

    /// The key of any context, such as a post-quantum one, if this holds the root.
    pub fn key_for(&self, context: &Context) -> Result<ControlKey> {
        let is_own = *context == self.context;
        match &self.held {
            Held::Key(key) if is_own => ControlKey::derived(context, key.clone()),
            Held::Account(node) if is_own => Ok(ControlKey(Material::Account(node.clone()))),
            Held::Wallet(wallet) if is_own && Algorithm::of(context) == Some(Algorithm::Bip39) => {
                Ok(ControlKey(Material::Imported(wallet.clone())))
            }
            _ => ControlKey::derived(context, derive(&self.root()?, context)),
        }
    }

    /// The key that has the coins: an imported wallet itself, whatever the kit's context, and
    /// otherwise [`Self::key`].
    pub fn wallet(&self) -> Result<ControlKey> {
        match &self.held {
            Held::Wallet(wallet) => Ok(ControlKey(Material::Imported(wallet.clone()))),
            _ => self.key(),
        }
    }

    pub(super) fn root(&self) -> Result<Root> {
        match &self.held {
            Held::Root(root) => Ok(root.clone()),
            Held::Wallet(wallet) => Ok(imported_root(&wallet.seed())),
            _ => Err(Error::input(
                "this kit holds one key and not the root, so it gives no other key",
            )),
        }
    }

    pub(super) fn context(&self) -> &Context {
        &self.context
    }

    /// The same, as a wallet folder's own kit holds it.
    pub(super) fn whole(&self) -> Result<Self> {
        self.root().map(|_| Self { held: self.held.clone(), context: wallet_context() })
    }

    /// What a path hands over.
    pub(super) fn part(&self, holds: Holds, context: &Context) -> Result<Self> {
        let held = match (holds, &self.held) {
            (Holds::Key, _) => Held::Key(derive(&self.root()?, context)),
            (Holds::Root, _) => Held::Root(self.root()?),
            (Holds::Bip39, Held::Wallet(wallet)) => Held::Wallet(wallet.clone()),
            (Holds::Bip39, _) => {
                return Err(Error::input(
                    "holds: \"bip39\" is for an imported wallet; this one is handed over whole by \"root\"",
                ));
            }
            (Holds::Xprv, _) => {
                let (curve, path) = hd::account_of(context)?;
                Held::Account(self.wallet()?.node(curve, &path)?)
            }
        };
        let part = Self { held, context: context.clone() };
        part.key().map(|_| part)
    }

    pub(super) fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        match &self.held {
            Held::Key(key) => Zeroizing::new(key.expose().to_vec()),
            Held::Root(root) => Zeroizing::new(root.expose().to_vec()),
            Held::Wallet(wallet) => wallet.encode(),
            Held::Account(node) => node.to_bytes(),
        }
    }

    #[doc(hidden)]
    pub fn from_bytes(holds: Holds, context: &Context, bytes: &[u8]) -> Result<Self> {
        let held = match holds {
            Holds::Key => DerivedKey::from_slice(bytes).map(Held::Key),
            Holds::Root => Root::from_slice(bytes).map(Held::Root),
            Holds::Bip39 => Seeded::decode(bytes).map(Held::Wallet),
            Holds::Xprv => hd::account_of(context)
                .map(|(curve, path)| Node::from_bytes(curve, path, bytes).map(Held::Account))?,
        };
        let held = held.ok_or_else(|| {
            Error::input(format!("the kit opened, and what it holds is not a valid `{holds}`"))
        })?;
        Ok(Self { held, context: context.clone() })
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Secret({}, redacted)", self.holds())
    }
}

/// The context of a wallet folder's own kit. Its key is an ordinary BIP-39 wallet.
pub(super) fn wallet_context() -> Context {
    Context::new("bip39", "wallet", 0).expect("short strings")
}
