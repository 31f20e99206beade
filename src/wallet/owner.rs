//! The paper's Setup, and the owner's own credential and key.

use std::fs::File;
use std::path::Path;

use zeroize::Zeroizing;

use super::folder::{KIT, write_kit};
use super::{Activation, Claim, Network, Secret, WalletFolder};
use crate::error::require;
use crate::protocol::argon::{Costs, Profile};
use crate::protocol::artifact::{Artifact, Binding, Password};
use crate::protocol::kit::Kit;
use crate::protocol::secret::{Credential, Factor, Passphrase};
use crate::protocol::{Hex, PublicKey, SigningKey};
use crate::system::files::{self, Access};
use crate::system::rng;
use crate::{Error, Result};

/// How many owner keys are tried when one has to be found by its public half.
pub(super) const OWNER_KEYS: u32 = 1000;

/// How a wallet folder's own kit and key are protected.
#[non_exhaustive]
pub struct NewWallet {
    /// The owner's credential. Store it before you call: nothing here does.
    pub credential: Credential,
    /// Needed beside the credential, unless empty.
    pub passphrase: Passphrase,
    /// The cost of trying a credential.
    pub profile: Profile,
    /// For `owner.pem`.
    pub key_passphrase: Option<Zeroizing<String>>,
}

impl From<Credential> for NewWallet {
    fn from(credential: Credential) -> Self {
        Self {
            credential,
            passphrase: Passphrase::default(),
            profile: Profile::Custody,
            key_passphrase: None,
        }
    }
}

/// A wallet folder with its root in memory. Keep it no longer than needed.
#[derive(Debug)]
pub struct Wallet {
    pub(super) folder: WalletFolder,
    pub(super) secret: Secret,
    _lock: File,
}

impl Wallet {
    /// Makes a wallet folder for a generated or an imported secret.
    pub fn create(folder: &Path, secret: &Secret, new: &NewWallet) -> Result<Self> {
        Self::create_numbered(folder, secret, 0, new)
    }

    /// Makes a lost folder again from an activated kit that holds the root, and files that kit
    /// among its paths. The owner key is the one that the kit names.
    pub fn rebuild(folder: &Path, kit: &Kit, secret: &Secret, new: &NewWallet) -> Result<Self> {
        let number =
            kit.path.as_ref().map(|path| owner_number(secret, &path.owner())).transpose()?;
        let wallet = Self::create_numbered(folder, secret, number.unwrap_or(0), new)?;
        if kit.path.is_some() {
            write_kit(&wallet.folder.path_folder("recovery"), "recovery", kit)?;
        }
        Ok(wallet)
    }

    /// Opens the folder's own kit.
    pub fn open(
        folder: WalletFolder,
        credential: Credential,
        passphrase: Passphrase,
    ) -> Result<Self> {
        let (_lock, kit) = (folder.lock()?, folder.kit()?);
        require!(
            kit.path.is_none(),
            "a wallet folder's own kit has no custodians, and this one has"
        );
        let Activation::Opened(secret) = kit.activate(
            &Claim { passphrase, ..credential.into() },
            &Network::default(),
            &mut drop,
        )?
        else {
            unreachable!("only a custodian makes a claim wait")
        };
        let wallet = Self { folder, secret: *secret, _lock };
        require!(
            wallet.owner_key()?.public() == wallet.folder.owner,
            "wallet.json and kit.json are not of the same wallet"
        );
        Ok(wallet)
    }

    /// Its folder.
    pub fn folder(&self) -> &WalletFolder {
        &self.folder
    }

    /// Its root or imported wallet.
    pub fn secret(&self) -> &Secret {
        &self.secret
    }

    /// The current owner key.
    pub fn owner_key(&self) -> Result<SigningKey> {
        Ok(SigningKey::owner(&self.secret.root()?, self.folder.owner_number))
    }

    /// Seals the folder's own kit under a new credential. A copy of the old kit still opens with
    /// the old credential.
    pub fn change_credential(&self, new: &NewWallet) -> Result<()> {
        write_kit(&self.folder.root, "owner", &own_kit(&self.secret, new)?)
    }

    /// Writes `owner.pem` again, and the earlier owner keys beside it. If one of the folder's
    /// paths obeys a later key than the folder knew of, that becomes the current one.
    pub fn write_owner_keys(&mut self, passphrase: Option<&str>) -> Result<()> {
        self.folder.owner_number = self.latest_owner_number()?;
        self.folder.owner = self.owner_key()?.public();
        let root = self.secret.root()?;
        (0..=self.folder.owner_number).try_for_each(|n| {
            files::replace(
                &self.folder.key_file(n),
                SigningKey::owner(&root, n).to_pem(passphrase)?,
                Access::Secret,
            )
        })?;
        self.folder.save()
    }

    /// Moves on to the next owner key. Paths obey the key that they were made with until they
    /// are replaced, so the old one is kept beside the new.
    pub fn replace_owner_key(&mut self, passphrase: Option<&str>) -> Result<()> {
        let next = self.latest_owner_number()? + 1;
        require!(
            next < OWNER_KEYS,
            "this wallet has had {OWNER_KEYS} owner keys, which is the most"
        );
        self.folder.owner_number = next;
        self.write_owner_keys(passphrase)
    }

    /// A folder that was rebuilt from an old kit has an owner key that was given up since.
    pub(super) fn latest_owner_number(&self) -> Result<u32> {
        let paths = self.folder.paths()?;
        let numbers =
            paths.iter().filter_map(|path| owner_number(&self.secret, &path.owner()).ok());
        Ok(numbers.fold(self.folder.owner_number, u32::max))
    }

    /// The owner key, current or earlier, whose public half this is.
    pub(super) fn owner_key_for(&self, public: &PublicKey) -> Result<SigningKey> {
        Ok(SigningKey::owner(&self.secret.root()?, owner_number(&self.secret, public)?))
    }

    fn create_numbered(
        root: &Path,
        secret: &Secret,
        owner_number: u32,
        new: &NewWallet,
    ) -> Result<Self> {
        require!(
            !root.join(KIT).exists() && !root.join("owner.pem").exists(),
            "{} already holds a wallet",
            root.display()
        );
        ["wallet.json", "sheet.html", "path.json"]
            .iter()
            .try_for_each(|name| files::refuse_existing(&root.join(name)))?;
        let secret = secret.whole()?;
        let kit = own_kit(&secret, new)?;
        files::create_folder(root)?;
        let folder = WalletFolder {
            root: root.into(),
            owner_number,
            owner: SigningKey::owner(&secret.root()?, owner_number).public(),
        };
        let mut wallet = Self { _lock: folder.lock()?, folder, secret };
        files::refuse_existing(&root.join(KIT))?;
        write_kit(root, "owner", &kit)?;
        wallet.write_owner_keys(new.key_passphrase.as_deref().map(String::as_str))?;
        Ok(wallet)
    }
}

fn own_kit(secret: &Secret, new: &NewWallet) -> Result<Kit> {
    seal(secret, &new.credential, &new.passphrase, &[], new.profile.into())
}

/// A kit with no custodians yet.
pub(super) fn seal(
    secret: &Secret,
    credential: &Credential,
    passphrase: &Passphrase,
    factors: &[Factor],
    costs: Costs,
) -> Result<Kit> {
    let binding = Binding { holds: secret.holds(), context: secret.context().clone(), costs };
    let artifact = Artifact::create(
        &secret.to_bytes(),
        &Password::new(credential, passphrase, factors),
        &Hex::random(&mut rng()).0,
        &binding,
    )?;
    Ok(Kit { binding, passphrase: !passphrase.is_empty(), artifact, path: None })
}

fn owner_number(secret: &Secret, public: &PublicKey) -> Result<u32> {
    let root = secret.root()?;
    (0..OWNER_KEYS)
        .find(|n| SigningKey::owner(&root, *n).public() == *public)
        .ok_or_else(|| Error::input("this path's owner key is not from this wallet"))
}
