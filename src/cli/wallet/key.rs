//! `ctdap key`.

use std::path::PathBuf;

use clap::Subcommand;
use serde_json::json;

use super::options::KeyPassphrase;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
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
    /// Makes or reads the key, and shows its public half.
    pub fn run(self, out: &Output) -> Outcome {
        let public = match self {
            Self::New { file, lock } => {
                files::refuse_existing(&file)?;
                let key = SigningKey::generate();
                let passphrase = lock.choose(out, "the key")?;
                let pem = key.to_pem(passphrase.as_deref().map(String::as_str))?;
                files::create(&file, pem, Access::Secret)?;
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
