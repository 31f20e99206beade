//! Getting the custodian's credential, and choosing a new one.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};

use crate::cli::output::Output;
use crate::cli::{ask, usage};
use crate::custodian::folder::TRIAL_PASSPHRASE;
use crate::custodian::keyring::lock::{Credential, HsmLogin, Lock, NewLock, OperatorShare};
use crate::custodian::settings::Settings;
use crate::protocol::secret::Passphrase;
use crate::system::files;

pub const PASSPHRASE_FLAG: &str = "CTDAP_PASSPHRASE_FILE or --passphrase-file";

#[derive(Args)]
pub struct Shares {
    /// An operator's share, if the custodian is unsealed by shares; give it once for each
    #[arg(long, value_name = "FILE")]
    pub share_file: Vec<PathBuf>,
}

/// Where a command can get the credential from.
pub struct Source<'a> {
    pub settings: &'a Settings,
    pub passphrase_file: Option<&'a Path>,
    pub shares: &'a Shares,
}

impl Source<'_> {
    /// From files if they are there, and else from the terminal.
    pub fn get(&self, lock: &Lock) -> Result<Credential> {
        match lock {
            Lock::Passphrase { .. } => Ok(Credential::Passphrase(Passphrase::new(&ask::secret(
                self.file().as_deref(),
                "The custodian's passphrase",
                PASSPHRASE_FLAG,
            )?))),
            Lock::Pkcs11 { .. } => Ok(Credential::Pkcs11(hsm_login(
                self.settings,
                self.passphrase_file,
                PASSPHRASE_FLAG,
            )?)),
            Lock::Shares { threshold, .. } => {
                let mut shares = self
                    .shares
                    .share_file
                    .iter()
                    .map(|file| read_share(Some(file)))
                    .collect::<Result<Vec<_>>>()?;
                while self.shares.share_file.is_empty() && shares.len() < *threshold {
                    shares.push(read_share(None)?);
                }
                Ok(Credential::Shares(shares))
            }
        }
    }

    /// Only if nobody has to be asked.
    pub fn get_if_at_hand(&self, lock: &Lock) -> Result<Option<Credential>> {
        let at_hand = if matches!(lock, Lock::Shares { .. }) {
            !self.shares.share_file.is_empty()
        } else {
            self.file().is_some()
        };
        at_hand.then(|| self.get(lock)).transpose()
    }

    fn file(&self) -> Option<PathBuf> {
        self.passphrase_file.map(PathBuf::from).or_else(|| {
            Some(self.settings.data.join(TRIAL_PASSPHRASE)).filter(|trial| trial.exists())
        })
    }
}

pub fn read_share(file: Option<&Path>) -> Result<OperatorShare> {
    let text = ask::secret(file, "An operator's share", "--share-file")?;
    text.parse()
        .with_context(|| file.map_or("what was typed".into(), |file| file.display().to_string()))
}

fn hsm_login(settings: &Settings, pin_file: Option<&Path>, flag: &str) -> Result<HsmLogin> {
    let module = settings
        .pkcs11_module
        .clone()
        .ok_or_else(|| usage("name the HSM's library with --pkcs11-module"))?;
    Ok(HsmLogin { module, pin: ask::secret(pin_file, "The HSM's PIN", flag)? })
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Method {
    Passphrase,
    Shares,
    Pkcs11,
}

impl From<&Lock> for Method {
    fn from(lock: &Lock) -> Self {
        match lock {
            Lock::Passphrase { .. } => Self::Passphrase,
            Lock::Shares { .. } => Self::Shares,
            Lock::Pkcs11 { .. } => Self::Pkcs11,
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "The new credential")]
pub struct Choice {
    /// How the custodian is to be unsealed [default: as it is now, or by passphrase]
    #[arg(long, value_name = "METHOD")]
    pub unseal: Option<Method>,
    /// For shares: how many to make, up to 16
    #[arg(long, value_name = "N", requires_all = ["threshold", "shares_out"])]
    shares: Option<usize>,
    /// For shares: how many it takes
    #[arg(long, value_name = "M", requires = "shares")]
    threshold: Option<usize>,
    /// For shares: a folder to write them to, one file for each operator
    #[arg(long, value_name = "DIR", requires = "shares")]
    shares_out: Option<PathBuf>,
    /// For pkcs11: the token's label
    #[arg(long, value_name = "LABEL", requires = "pkcs11_key")]
    pkcs11_token: Option<String>,
    /// For pkcs11: the label of an AES key, which is made if it is not there
    #[arg(long, value_name = "LABEL", requires = "pkcs11_token")]
    pkcs11_key: Option<String>,
}

impl Choice {
    pub fn method(&self, current: Method) -> Result<Method> {
        let implied = self
            .shares
            .map(|_| Method::Shares)
            .into_iter()
            .chain(self.pkcs11_key.as_ref().map(|_| Method::Pkcs11));
        let mut named = self.unseal.into_iter().chain(implied);
        let method = named.next().unwrap_or(current);
        if named.all(|other| other == method) {
            Ok(method)
        } else {
            Err(usage("these flags are for different unseal methods; choose one"))
        }
    }

    /// `file` has the passphrase or the PIN, and `flag` is how to name it.
    pub fn make(
        &self,
        out: &Output,
        method: Method,
        settings: &Settings,
        file: Option<&Path>,
        flag: &str,
    ) -> Result<NewLock> {
        match (
            method,
            self.threshold.zip(self.shares),
            self.pkcs11_token.as_ref().zip(self.pkcs11_key.as_ref()),
        ) {
            (Method::Passphrase, ..) => NewLock::passphrase(Passphrase::new(&ask::new_secret(
                out,
                file,
                "A new passphrase for the custodian",
                flag,
            )?)),
            (Method::Shares, Some((threshold, count)), _) => NewLock::shares(threshold, count),
            (Method::Shares, None, _) => {
                Err(usage("unsealing by shares takes --shares, --threshold and --shares-out"))
            }
            (Method::Pkcs11, _, Some((token, key))) => {
                NewLock::pkcs11(hsm_login(settings, file, flag)?, token, key)
            }
            (Method::Pkcs11, _, None) => {
                Err(usage("unsealing by an HSM takes --pkcs11-token and --pkcs11-key"))
            }
        }
    }

    /// Writes the operators' shares, if there are any. It must be done before the lock is in use.
    pub fn hand_out(&self, out: &Output, lock: &NewLock) -> Result<()> {
        let (Credential::Shares(shares), Some(folder)) = (lock.credential(), &self.shares_out)
        else {
            return Ok(());
        };
        ensure!(
            files::is_vacant(folder)?,
            "{} is not empty, and shares are never overwritten",
            folder.display()
        );
        files::create_folder(folder)?;
        shares.iter().try_for_each(|share| {
            files::create_secret_line(
                &folder.join(format!("share-{}.txt", share.number)),
                &share.text(),
            )
        })?;
        out.note(format!(
            "Give each file in {} to one operator, then remove them from this machine.",
            folder.display()
        ));
        Ok(())
    }
}
