//! The paper's Setup, and the owner's own credential and key.

use std::fs::File;
use std::path::Path;

use zeroize::Zeroizing;

use super::claim::{Activation, Claim};
use super::folder::{MAX_OWNER_KEYS, WalletFolder};
use super::holding::{Holding, Origin};
use super::layout::{
    KIT_FILE, OWNER_KEY_FILE, PATH_FILE, RECOVERY_NAME, SHEET_FILE, WALLET_FILE, write_kit,
};
use super::plan::Plan;
use super::sealed::Secret;
use crate::client::Network;
use crate::error::require;
use crate::protocol::argon::{Costs, Profile};
use crate::protocol::artifact::{Artifact, Binding, Holds, Password};
use crate::protocol::kit::{Kit, PathInfo};
use crate::protocol::secret::{Credential, Factor, Passphrase};
use crate::protocol::{Hex, PublicKey, SigningKey};
use crate::system::files::{self, Access, Staged};
use crate::system::rng;
use crate::{Error, Result};

/// How a wallet folder's own kit and key are protected.
#[non_exhaustive]
pub struct NewWallet {
    /// The owner's credential. Store it before you call: nothing here does.
    pub credential: Credential,
    /// Needed beside the credential, unless empty.
    pub passphrase: Passphrase,
    /// How much memory it takes to try a credential.
    pub profile: Profile,
    /// The passphrase that encrypts `owner.pem`. With none, that file is not encrypted.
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
    /// What can be read without the credential.
    pub(super) folder: WalletFolder,
    /// The root, or the imported wallet.
    pub(super) secret: Secret,
    /// Keeps other commands from changing the folder.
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
        let mut wallet = Self::create_numbered(folder, secret, number.unwrap_or(0), new)?;
        wallet.folder.is_from_root = secret.holds() == Holds::Root;
        wallet.folder.save()?;
        if let Some(path) = &kit.path {
            let mut kit = kit.clone();
            // The wallet looks after no path that lacks its signature, and now it can sign again.
            if path.is_abridged() {
                let owner = wallet.owner_key()?;
                let PathInfo { path_id, condition, factors, .. } = path.clone();
                kit.path = Some(PathInfo::new(path_id, condition, factors, &owner));
            }
            write_kit(&wallet.folder.path_folder(RECOVERY_NAME), &kit, &kit.sheet(RECOVERY_NAME))?;
        }
        Ok(wallet)
    }

    /// Opens the folder's own kit, and locks the folder for as long as the result lives.
    pub fn open(
        folder: WalletFolder,
        credential: Credential,
        passphrase: Passphrase,
    ) -> Result<Self> {
        let _lock = folder.lock()?;
        let kit = folder.kit()?;
        require!(
            kit.path.is_none(),
            "a wallet folder's own kit has no custodians, and this one has"
        );
        let claim = Claim { passphrase, ..credential.into() };
        let Activation::Opened(secret) = kit.activate(&claim, &Network::default(), &mut drop)?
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

    /// Its folder, through which paths are listed and checked.
    pub fn folder(&self) -> &WalletFolder {
        &self.folder
    }

    /// Its root or imported wallet.
    pub fn secret(&self) -> &Secret {
        &self.secret
    }

    /// The addresses that the recipient of `plan` would get. Show them to the owner: a path to a
    /// new context leads to an empty wallet.
    pub fn holdings(&self, plan: &Plan) -> Result<Vec<Holding>> {
        Holding::of(&self.secret.part(plan.holds, &plan.context)?, self.origin())
    }

    /// The addresses that came with `secret`, out of the kit that a folder was rebuilt from.
    #[cfg(feature = "cli")]
    pub(crate) fn rebuilt_holdings(secret: &Secret) -> Result<Vec<Holding>> {
        let is_imported = secret.holds() == Holds::Bip39;
        Holding::of(secret, if is_imported { Origin::Imported } else { Origin::Rebuilt })
    }

    /// What this wallet's own addresses are to the owner.
    pub(crate) fn origin(&self) -> Origin {
        match self.secret.holds() {
            Holds::Bip39 => Origin::Imported,
            _ if self.folder.is_from_root || self.has_filed_recovery() => Origin::Rebuilt,
            _ => Origin::Own,
        }
    }

    /// An earlier release's rebuild left no sign but the kit that it filed, and did not add.
    fn has_filed_recovery(&self) -> bool {
        let Ok(kit) = self.folder.path_kit(RECOVERY_NAME) else { return false };
        let record = self.folder.record_file(RECOVERY_NAME, kit.path_id()).read(kit.path());
        !record.is_ok_and(|record| record.added.is_some())
    }

    /// The current owner key.
    pub fn owner_key(&self) -> Result<SigningKey> {
        Ok(SigningKey::owner(&self.secret.root()?, self.folder.owner_number))
    }

    /// Seals the folder's own kit under a new credential. A copy of the old kit still opens with
    /// the old credential.
    pub fn change_credential(&self, new: &NewWallet) -> Result<()> {
        let kit = own_kit(&self.secret, new)?;
        write_kit(&self.folder.root, &kit, &kit.sheet("owner"))
    }

    /// Writes `owner.pem` again, and the earlier owner keys beside it. If one of the folder's
    /// paths obeys a later key than the folder knew of, that becomes the current one.
    pub fn write_owner_keys(&mut self, passphrase: Option<&str>) -> Result<()> {
        self.folder.owner_number = self.latest_owner_number()?;
        self.folder.owner = self.owner_key()?.public();
        let root = self.secret.root()?;
        for number in 0..=self.folder.owner_number {
            let pem = SigningKey::owner(&root, number).to_pem(passphrase)?;
            files::replace(&self.folder.key_file(number), pem, Access::Secret)?;
        }
        self.folder.save()
    }

    /// Moves on to the next owner key. Paths obey the key that they were made with until they
    /// are replaced, so the old one is kept beside the new.
    pub fn replace_owner_key(&mut self, passphrase: Option<&str>) -> Result<()> {
        let next = self.latest_owner_number()? + 1;
        require!(
            next < MAX_OWNER_KEYS,
            "this wallet has had {MAX_OWNER_KEYS} owner keys, which is the most"
        );
        self.folder.owner_number = next;
        self.write_owner_keys(passphrase)
    }

    /// The number of the latest owner key that the folder or any of its paths knows. A path can be
    /// ahead, if the folder was rebuilt from a kit that names a key which was given up since.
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

    /// Fails if a new wallet cannot be made in `folder`. It leaves nothing behind.
    pub(crate) fn check_vacant(folder: &Path) -> Result<()> {
        require!(
            !folder.join(KIT_FILE).exists() && !folder.join(OWNER_KEY_FILE).exists(),
            "{} already holds a wallet",
            folder.display()
        );
        for name in [WALLET_FILE, SHEET_FILE, PATH_FILE] {
            files::refuse_existing(&folder.join(name))?;
        }
        let nearest = folder.ancestors().find(|above| above.exists()).unwrap_or(Path::new("."));
        require!(nearest.is_dir(), "{} is a file, where a folder must be", nearest.display());
        Staged::new(&nearest.join(KIT_FILE), Access::Secret).map(drop)
    }

    fn create_numbered(
        root: &Path,
        secret: &Secret,
        owner_number: u32,
        new: &NewWallet,
    ) -> Result<Self> {
        Self::check_vacant(root)?;
        let secret = secret.whole()?;
        let kit = own_kit(&secret, new)?;
        files::create_folder(root)?;
        let folder = WalletFolder {
            is_from_root: false,
            root: root.into(),
            owner_number,
            owner: SigningKey::owner(&secret.root()?, owner_number).public(),
        };
        let mut wallet = Self { _lock: folder.lock()?, folder, secret };
        // Another command may have made a wallet here while the kit was being sealed.
        files::refuse_existing(&root.join(KIT_FILE))?;
        write_kit(root, &kit, &kit.sheet("owner"))?;
        wallet.write_owner_keys(new.key_passphrase.as_deref().map(String::as_str))?;
        Ok(wallet)
    }
}

/// The wallet folder's own kit, which the credential alone opens.
fn own_kit(secret: &Secret, new: &NewWallet) -> Result<Kit> {
    seal(secret, &new.credential, &new.passphrase, &[], new.profile.into())
}

/// Seals `secret` in a kit. If there are `factors`, the caller adds the path that says who holds
/// them.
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

/// Which of this secret's owner keys has this public half.
fn owner_number(secret: &Secret, public: &PublicKey) -> Result<u32> {
    let root = secret.root()?;
    (0..MAX_OWNER_KEYS)
        .find(|n| SigningKey::owner(&root, *n).public() == *public)
        .ok_or_else(|| Error::input("this path's owner key is not from this wallet"))
}
