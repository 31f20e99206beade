//! `ctdap key`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::Subcommand;
use serde_json::json;
use zeroize::Zeroizing;

use super::options::KeyPassphrase;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome, ask};
use crate::system::files::{self, Access};
use crate::wallet::{PublicKey, SigningKey};

/// Make or show the key of a verifier, guardian or supervisor
#[derive(Subcommand)]
#[command(after_help = example!("ctdap key new notary.pem > notary.pub"))]
pub enum Key {
    /// Make an Ed25519 key as PKCS#8 PEM, and print its public key
    #[command(after_help = example!("ctdap key new notary.pem > notary.pub"))]
    New {
        /// A new file, which only you can read
        file: PathBuf,
        #[command(flatten)]
        lock: KeyPassphrase,
    },
    /// Print the public key of a PKCS#8 or OpenSSH key, private or public
    #[command(after_help = example!("ctdap key show ~/.ssh/id_ed25519"))]
    Show {
        /// The key
        file: PathBuf,
        #[command(flatten)]
        unlock: KeyPassphrase,
    },
}

impl Key {
    pub fn run(self, out: &Output) -> Outcome {
        let public = match self {
            Self::New { file, lock } => {
                files::refuse_existing(&file)?;
                let (key, passphrase) = (SigningKey::generate(), lock.choose(out, "the key")?);
                files::create(
                    &file,
                    key.to_pem(passphrase.as_deref().map(String::as_str))?,
                    Access::Secret,
                )?;
                key.public()
            }
            Self::Show { file, unlock } if files::read_text(&file)?.contains("PRIVATE KEY") => {
                unlock.read(&file)?.public()
            }
            Self::Show { file, .. } => files::read_with(&file, PublicKey::parse_any)?,
        };
        out.result(&json!({"public_key": public}), public.to_string()).map(|()| Exit::Done)
    }
}

impl KeyPassphrase {
    /// The passphrase for a new key file: from the flag, or offered on a terminal.
    pub fn choose(&self, out: &Output, what: &str) -> Result<Option<Zeroizing<String>>> {
        let file = self.key_passphrase_file.as_deref();
        if file.is_none() && !ask::has_terminal() {
            return Ok(None);
        }
        let passphrase = ask::new_secret(
            out,
            file,
            &format!("A passphrase for {what} (Enter for none)"),
            "--key-passphrase-file",
        )?;
        ensure!(file.is_none() || !passphrase.is_empty(), "the key's passphrase file is empty");
        Ok(Some(passphrase).filter(|passphrase| !passphrase.is_empty()))
    }
}
