//! The flags with which an owner opens their own kit, and protects a new one.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;

use super::credential::{self, NewCredential};
use super::options::KeyPassphrase;
use crate::cli::output::Output;
use crate::system::files;
use crate::wallet::{NewWallet, Passphrase, Profile, Wallet, WalletFolder};

const PASSPHRASE_FLAG: &str = "--new-passphrase-file";

/// How the owner opens their wallet.
#[derive(Args)]
pub struct Owner {
    /// The wallet folder
    #[arg(long, value_name = "DIR")]
    pub wallet: PathBuf,
    /// The owner's twelve words [default: ask]
    #[arg(long, value_name = "FILE")]
    credential_file: Option<PathBuf>,
    /// The owner's passphrase, if the wallet has one [default: ask]
    #[arg(long, value_name = "FILE")]
    passphrase_file: Option<PathBuf>,
}

impl Owner {
    /// Gets the owner's credential and passphrase, and opens the wallet with them.
    pub fn open(&self, out: &Output) -> Result<Wallet> {
        self.open_with_protection(out).map(|(wallet, _)| wallet)
    }

    /// As [`Self::open`], and also gives what a change of credential carries over.
    pub fn open_with_protection(&self, out: &Output) -> Result<(Wallet, CurrentProtection)> {
        open_wallet(
            out,
            &self.wallet,
            self.credential_file.as_deref(),
            self.passphrase_file.as_deref(),
        )
    }
}

/// Opens a wallet with the owner's words and passphrase, from these files or from the terminal.
pub fn open_wallet(
    out: &Output,
    folder: &Path,
    credential_file: Option<&Path>,
    passphrase_file: Option<&Path>,
) -> Result<(Wallet, CurrentProtection)> {
    let folder = WalletFolder::open(folder)?;
    let kit = folder.kit()?;
    let credential = credential::read(out, credential_file, &kit)?;
    let passphrase = credential::read_passphrase(passphrase_file, &kit)?;
    out.step("opening the wallet");
    let current = CurrentProtection { passphrase: passphrase.clone(), profile: kit.profile() };
    Ok((Wallet::open(folder, credential, passphrase)?, current))
}

/// What protects the owner's kit beside the credential. It stays unless a flag says otherwise.
#[derive(Default)]
pub struct CurrentProtection {
    /// Empty if the kit has none.
    pub passphrase: Passphrase,
    /// `None` if there is no kit yet, or its costs are no profile's.
    profile: Option<Profile>,
}

/// How the owner's own kit is to be protected.
#[derive(Args)]
pub struct Protection {
    /// Write the owner's new credential to this new file [default: show it, and ask it back]
    #[arg(long, value_name = "FILE")]
    credential_out: Option<PathBuf>,
    /// Ask for a passphrase, which is then needed beside the new credential
    #[arg(long)]
    with_passphrase: bool,
    /// The same, from a file
    #[arg(long, value_name = "FILE")]
    new_passphrase_file: Option<PathBuf>,
    /// How much memory it takes to try a credential; see `ctdap calibrate` [default: as before, or
    /// custody]
    #[arg(long, value_parser = choices!(Profile))]
    profile: Option<Profile>,
    /// What `--new-passphrase-file` held, once it has been read.
    #[arg(skip)]
    from_file: OnceCell<Passphrase>,
}

impl Protection {
    /// Hands over a new credential, and has `seal` put it to use in `folder`. With a `lock`, a
    /// passphrase for the owner key is chosen too.
    pub fn apply<T>(
        &self,
        out: &Output,
        lock: Option<&KeyPassphrase>,
        folder: &Path,
        current: CurrentProtection,
        seal: impl FnOnce(&NewWallet) -> crate::Result<T>,
    ) -> Result<T> {
        self.read_files(out, lock)?;
        let new = NewCredential::new(self.credential_out.as_deref())?;
        new.show(out, "your")?;
        let passphrase = match self.from_file.get() {
            Some(passphrase) => passphrase.clone(),
            None if self.with_passphrase => credential::new_passphrase(out, None, PASSPHRASE_FLAG)?,
            None => credential::tidy_passphrase(out, current.passphrase),
        };
        let key_passphrase = match lock {
            Some(lock) => lock.choose(out, "owner.pem, which can revoke every path")?,
            None => None,
        };
        let kit = || std::fs::read(folder.join("kit.json")).ok();
        let before = kit();
        new.store()?;
        out.step("sealing the root, and testing the seal");
        let sealed = seal(&NewWallet {
            credential: new.credential.clone(),
            passphrase,
            profile: self.profile.or(current.profile).unwrap_or(Profile::Custody),
            key_passphrase,
        });
        // If the kit changed before the failure, the new credential is the one that opens it.
        if sealed.is_err() && kit() == before {
            new.withdraw();
        }
        Ok(sealed?)
    }

    /// Reads the passphrases that are in files, so that a bad one is refused before a claim is made
    /// or a word is written down. Each is read once, since it may be a pipe.
    pub fn read_files(&self, out: &Output, lock: Option<&KeyPassphrase>) -> Result<()> {
        if let Some(file) = &self.new_passphrase_file
            && self.from_file.get().is_none()
        {
            let passphrase = credential::new_passphrase(out, Some(file), PASSPHRASE_FLAG)?;
            self.from_file.get_or_init(|| passphrase);
        }
        lock.map_or(Ok(()), KeyPassphrase::read_new_file)
    }

    /// Fails early if no new wallet can be made in `folder`. If the credential is to be written
    /// there, it makes the folder.
    pub fn prepare_folder(&self, folder: &Path) -> Result<()> {
        Wallet::check_vacant(folder)?;
        if self.credential_out.as_deref().is_some_and(|file| files::parent(file) == folder) {
            files::create_folder(folder)?;
        }
        self.check_handover()
    }

    /// Fails early if there is no way to hand the new credential over.
    pub fn check_handover(&self) -> Result<()> {
        NewCredential::check(self.credential_out.as_deref())
    }
}
