//! Choosing a new credential, for a new custodian or for a rotation.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::{Args, ValueEnum};

use super::credential::hsm_login;
use crate::cli::output::Output;
use crate::cli::{ask, usage};
use crate::custodian::keyring::lock::{Credential, Lock, NewLock};
use crate::custodian::settings::Settings;
use crate::protocol::secret::Passphrase;

// The kinds of `Lock`, as `--unseal` names them.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum UnsealMethod {
    Passphrase,
    Shares,
    Pkcs11,
}

impl From<&Lock> for UnsealMethod {
    fn from(lock: &Lock) -> Self {
        match lock {
            Lock::Passphrase { .. } => Self::Passphrase,
            Lock::Shares { .. } => Self::Shares,
            Lock::Pkcs11 { .. } => Self::Pkcs11,
        }
    }
}

// The flags that describe a new credential.
#[derive(Args)]
#[command(next_help_heading = "The new credential")]
pub struct NewCredential {
    /// How the custodian is to be unsealed [default: as it is now, or by passphrase]
    #[arg(long, value_name = "METHOD")]
    unseal: Option<UnsealMethod>,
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

impl NewCredential {
    /// The one method that the flags name or imply. With no flags, it is `default`.
    pub fn method(&self, default: UnsealMethod) -> Result<UnsealMethod> {
        let named = [
            self.unseal,
            self.shares.is_some().then_some(UnsealMethod::Shares),
            self.pkcs11_key.is_some().then_some(UnsealMethod::Pkcs11),
        ];
        let mut named = named.into_iter().flatten();
        let method = named.next().unwrap_or(default);
        if named.any(|other| other != method) {
            return Err(usage("these flags are for different unseal methods; choose one"));
        }
        Ok(method)
    }

    /// Makes the lock. `file` has the new passphrase or the PIN, and `flag` is how to name it.
    pub fn make_lock(
        &self,
        out: &Output,
        method: UnsealMethod,
        settings: &Settings,
        file: Option<&Path>,
        flag: &str,
    ) -> Result<NewLock> {
        match method {
            UnsealMethod::Passphrase => {
                let text = ask::new_secret(out, file, "A new passphrase for the custodian", flag)?;
                NewLock::passphrase(Passphrase::new(&text))
            }
            UnsealMethod::Shares => match (self.threshold, self.shares) {
                (Some(threshold), Some(count)) => NewLock::shares(threshold, count),
                _ => Err(usage("unsealing by shares takes --shares, --threshold and --shares-out")),
            },
            UnsealMethod::Pkcs11 => match (&self.pkcs11_token, &self.pkcs11_key) {
                (Some(token), Some(key)) => {
                    NewLock::pkcs11(hsm_login(settings, file, flag)?, token, key)
                }
                _ => Err(usage("unsealing by an HSM takes --pkcs11-token and --pkcs11-key")),
            },
        }
    }

    /// Writes the operators' shares, if there are any. It must be done before the lock is in use.
    pub fn hand_out(&self, out: &Output, lock: &NewLock) -> Result<()> {
        if let Credential::Shares(_) = lock.credential()
            && let Some(folder) = &self.shares_out
        {
            lock.write_shares(folder)?;
            out.note(format!(
                "Give each file in {} to one operator, then remove them from this machine.",
                folder.display()
            ));
        }
        Ok(())
    }
}
