//! Getting the custodian's credential, from files or from the terminal.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::Args;

use crate::cli::{ask, usage};
use crate::custodian::folder::TRIAL_PASSPHRASE;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::lock::{Credential, HsmLogin, Lock, OperatorShare};
use crate::custodian::keyring::master::Master;
use crate::custodian::settings::Settings;
use crate::protocol::secret::Passphrase;

/// How to give the passphrase when there is no terminal to ask on.
pub const PASSPHRASE_FLAG: &str = "CTDAP_PASSPHRASE_FILE or --passphrase-file";

// The flag of every command that may need the credential.
#[derive(Args)]
pub struct ShareFiles {
    /// An operator's share, if the custodian is unsealed by shares; give it once for each
    #[arg(long, value_name = "FILE")]
    share_file: Vec<PathBuf>,
}

/// Where a command can get the credential. Nothing is read or asked until it is wanted.
pub struct CredentialInput {
    settings: Settings,
    passphrase_file: Option<PathBuf>,
    share_files: Vec<PathBuf>,
}

impl CredentialInput {
    /// `passphrase_file` has the passphrase or the HSM's PIN.
    pub fn new(settings: &Settings, passphrase_file: Option<PathBuf>, shares: ShareFiles) -> Self {
        Self { settings: settings.clone(), passphrase_file, share_files: shares.share_file }
    }

    /// The kind of credential that `lock` takes: from files if there are any, and else by asking.
    pub fn get(&self, lock: &Lock) -> Result<Credential> {
        match lock {
            Lock::Passphrase { .. } => {
                let file = self.named_or_trial_file();
                let prompt = "The custodian's passphrase";
                let text = ask::secret(file.as_deref(), prompt, PASSPHRASE_FLAG)?;
                Ok(Credential::Passphrase(Passphrase::new(&text)))
            }
            Lock::Pkcs11 { .. } => {
                let login = hsm_login(&self.settings, self.named_file(), PASSPHRASE_FLAG)?;
                Ok(Credential::Pkcs11(login))
            }
            Lock::Shares { threshold, .. } => {
                let shares: Result<_> = if self.share_files.is_empty() {
                    (0..*threshold).map(|_| read_share(None)).collect()
                } else {
                    self.share_files.iter().map(|file| read_share(Some(file))).collect()
                };
                shares.map(Credential::Shares)
            }
        }
    }

    /// Does what [`Self::get`] does if there are files for it, and else gives `None`.
    pub fn get_if_at_hand(&self, lock: &Lock) -> Result<Option<Credential>> {
        let is_at_hand = match lock {
            Lock::Shares { .. } => !self.share_files.is_empty(),
            Lock::Passphrase { .. } | Lock::Pkcs11 { .. } => self.named_or_trial_file().is_some(),
        };
        is_at_hand.then(|| self.get(lock)).transpose()
    }

    /// The keys behind `master`, if there are files for its credential.
    pub fn unlock_if_at_hand(&self, master: &Master) -> Result<Option<Arc<Keys>>> {
        let credential = self.get_if_at_hand(&master.lock)?;
        credential.map(|credential| master.unlock(&credential)).transpose()
    }

    /// The file that the operator named for the passphrase or the PIN.
    pub fn named_file(&self) -> Option<&Path> {
        self.passphrase_file.as_deref()
    }

    fn named_or_trial_file(&self) -> Option<PathBuf> {
        let trial = self.settings.data.join(TRIAL_PASSPHRASE);
        self.passphrase_file.clone().or_else(|| trial.exists().then_some(trial))
    }
}

/// One operator's share, from `file` or else from the terminal.
pub fn read_share(file: Option<&Path>) -> Result<OperatorShare> {
    let text = ask::secret(file, "An operator's share", "--share-file")?;
    text.parse()
        .with_context(|| file.map_or("what was typed".into(), |file| file.display().to_string()))
}

/// The HSM's library, and the PIN from `pin_file` or else from the terminal. `flag` names that
/// file.
pub fn hsm_login(settings: &Settings, pin_file: Option<&Path>, flag: &str) -> Result<HsmLogin> {
    let Some(module) = settings.pkcs11_module.clone() else {
        return Err(usage("name the HSM's library with --pkcs11-module"));
    };
    Ok(HsmLogin { module, pin: ask::secret(pin_file, "The HSM's PIN", flag)? })
}
