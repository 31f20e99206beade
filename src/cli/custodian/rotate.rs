//! `ctdap rotate`.

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use serde_json::json;

use super::credential::ShareFiles;
use super::new_credential::{NewCredential, UnsealMethod};
use super::options::FolderFlags;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::custodian::keyring::mirrors::Sharing;
use crate::custodian::rotate;

/// Change the credential, the master key or the TLS key. Each is safe to interrupt
#[derive(Subcommand)]
#[command(after_help = example!("ctdap rotate passphrase --data ./data"))]
pub enum Rotate {
    /// Change the passphrase, or the unseal method. Daemons may go on running
    #[command(after_help = example!(
        "ctdap rotate passphrase --data ./data",
        "ctdap rotate passphrase --data ./data --shares 5 --threshold 3 --shares-out ./shares"
    ))]
    Passphrase(Relock),
    /// Wrap every key under a new master key and a new credential. It takes every mirror, and no
    /// daemon
    #[command(after_help = example!(
        "ctdap rotate master-key --data ./data --new-passphrase-file new.txt"
    ))]
    MasterKey(Relock),
    /// Move to the TLS key that the card has announced. A running daemon follows within seconds
    #[command(after_help = example!("ctdap rotate tls --data ./data"))]
    Tls {
        /// The firm's own certificate for DIR/tls/next-key.pem [default: a self-signed one]
        #[arg(long, value_name = "FILE")]
        cert: Option<PathBuf>,
        #[command(flatten)]
        folder_flags: FolderFlags,
        #[command(flatten)]
        shares: ShareFiles,
    },
}

// The flags of the two rotations that put the keyring behind a new credential.
#[derive(Args)]
pub struct Relock {
    #[command(flatten)]
    folder_flags: FolderFlags,
    #[command(flatten)]
    old_shares: ShareFiles,
    /// The new passphrase, or the PIN of the new HSM [default: ask]
    #[arg(long, env = "CTDAP_NEW_PASSPHRASE_FILE", value_name = "FILE")]
    new_passphrase_file: Option<PathBuf>,
    #[command(flatten)]
    new_credential: NewCredential,
}

/// How much a [`Relock`] changes.
#[derive(Clone, Copy)]
enum Extent {
    Credential,
    MasterKeyAndCredential,
}

impl Rotate {
    /// Makes the change, and says what is in force after it.
    pub async fn run(self, out: &Output) -> Outcome {
        match self {
            Self::Passphrase(relock) => relock.run(out, Extent::Credential).await,
            Self::MasterKey(relock) => relock.run(out, Extent::MasterKeyAndCredential).await,
            Self::Tls { cert, folder_flags, shares } => {
                rotate_tls(out, cert.as_deref(), folder_flags, shares).await
            }
        }
    }
}

impl Relock {
    async fn run(self, out: &Output, extent: Extent) -> Outcome {
        let (folder, credential) = self.folder_flags.open_with_credential(self.old_shares)?;
        // If a daemon is in the way, that is said before anyone is asked for a credential.
        let sharing = match extent {
            Extent::Credential => Sharing::Shared,
            Extent::MasterKeyAndCredential => Sharing::Exclusive,
        };
        let old_lock = folder.mirrors(sharing)?.master.lock;
        let old_method = UnsealMethod::from(&old_lock);
        let method = self.new_credential.method(old_method)?;
        let old = credential.get(&old_lock)?;

        let stays_with_hsm = old_method == UnsealMethod::Pkcs11 && method == UnsealMethod::Pkcs11;
        let old_pin_file = credential.named_file().filter(|_| stays_with_hsm);
        let file = self.new_passphrase_file.as_deref().or(old_pin_file);
        let new_lock = || {
            let flag = "--new-passphrase-file";
            let lock = self.new_credential.make_lock(out, method, &folder.settings, file, flag)?;
            self.new_credential.hand_out(out, &lock)?;
            Ok(lock)
        };
        let what = match extent {
            Extent::Credential => {
                rotate::credential(&folder, &old, new_lock).await?;
                "credential"
            }
            Extent::MasterKeyAndCredential => {
                rotate::master_key(&folder, &old, new_lock).await?;
                "master key and the credential"
            }
        };
        let words = format!(
            "Changed the {what}. Earlier backups still open with the old credential only, so make \
             a new backup now."
        );
        out.result(&json!({"rotated": what}), words).map(|()| Exit::Done)
    }
}

async fn rotate_tls(
    out: &Output,
    certificate: Option<&Path>,
    folder_flags: FolderFlags,
    shares: ShareFiles,
) -> Outcome {
    let (folder, credential) = folder_flags.open_with_credential(shares)?;
    let master = folder.mirrors(Sharing::Shared)?.master;
    // Without the keys, the new card waits for an unsealed daemon. The old one lists this key too.
    let keys = credential.unlock_if_at_hand(&master)?;
    let pins = rotate::tls(&folder, certificate, keys.as_deref()).await?.pins;
    let words = format!("The pin is now {}, and the next is {}.", pins[0], pins[1]);
    out.result(&json!({"pins": pins}), words).map(|()| Exit::Done)
}
