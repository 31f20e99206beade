//! `ctdap rotate`.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use serde_json::json;

use super::credential::{Choice, Method, Shares, Source};
use super::options::Site;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::custodian::folder::TRIAL_PASSPHRASE;
use crate::custodian::keyring::mirrors::Sharing;
use crate::custodian::rotate;
use crate::system::files;

/// Change the credential, the master key or the TLS key. Each is safe to interrupt
#[derive(Subcommand)]
#[command(after_help = example!("ctdap rotate passphrase --data ./data"))]
pub enum Rotate {
    /// Change the passphrase, or the unseal method. Daemons may go on running
    #[command(after_help = example!("ctdap rotate passphrase --data ./data", "ctdap rotate passphrase --data ./data --shares 5 --threshold 3 --shares-out ./shares"))]
    Passphrase(Relock),
    /// Wrap every key under a new master key and a new credential. It takes every mirror, and no daemon
    #[command(after_help = example!("ctdap rotate master-key --data ./data --new-passphrase-file new.txt"))]
    MasterKey(Relock),
    /// Move to the TLS key that the card has announced. A running daemon follows within seconds
    #[command(after_help = example!("ctdap rotate tls --data ./data"))]
    Tls {
        /// The firm's own certificate for DIR/tls/next-key.pem [default: a self-signed one]
        #[arg(long, value_name = "FILE")]
        cert: Option<PathBuf>,
        #[command(flatten)]
        site: Site,
        #[command(flatten)]
        shares: Shares,
    },
}

#[derive(Args)]
pub struct Relock {
    #[command(flatten)]
    site: Site,
    #[command(flatten)]
    old_shares: Shares,
    /// The new passphrase, or the PIN of the new HSM [default: ask]
    #[arg(long, env = "CTDAP_NEW_PASSPHRASE_FILE", value_name = "FILE")]
    new_passphrase_file: Option<PathBuf>,
    #[command(flatten)]
    choice: Choice,
}

impl Rotate {
    pub async fn run(self, out: &Output) -> Outcome {
        match self {
            Self::Passphrase(relock) => relock.run(out, false).await,
            Self::MasterKey(relock) => relock.run(out, true).await,
            Self::Tls { cert, site, shares } => {
                let (folder, passphrase_file) = site.open()?;
                let master = folder.mirrors(Sharing::Shared)?.master;
                let source = Source {
                    settings: &folder.settings,
                    passphrase_file: passphrase_file.as_deref(),
                    shares: &shares,
                };
                // Without the credential the card waits for an unsealed daemon. The old one lists this key too.
                let keys = source
                    .get_if_at_hand(&master.lock)?
                    .map(|credential| master.unlock(&credential))
                    .transpose()?;
                let tls = rotate::tls(&folder, cert.as_deref(), keys.as_deref()).await?;
                out.result(
                    &json!({"pins": tls.pins}),
                    format!("The pin is now {}, and the next is {}.", tls.pins[0], tls.pins[1]),
                )
                .map(|()| Exit::Done)
            }
        }
    }
}

impl Relock {
    async fn run(self, out: &Output, master_key: bool) -> Outcome {
        let (folder, passphrase_file) = self.site.open()?;
        let lock = folder
            .mirrors(if master_key { Sharing::Exclusive } else { Sharing::Shared })?
            .master
            .lock;
        let (current, settings) = (Method::from(&lock), &folder.settings);
        let method = self.choice.method(current)?;
        let old = Source {
            settings,
            passphrase_file: passphrase_file.as_deref(),
            shares: &self.old_shares,
        }
        .get(&lock)?;
        let same_pin =
            passphrase_file.filter(|_| (current, method) == (Method::Pkcs11, Method::Pkcs11));
        let new_lock = || {
            let lock = self.choice.make(
                out,
                method,
                settings,
                self.new_passphrase_file.or(same_pin).as_deref(),
                "--new-passphrase-file",
            )?;
            self.choice.hand_out(out, &lock).map(|()| lock)
        };
        if master_key {
            rotate::master_key(&folder, &old, new_lock).await
        } else {
            rotate::credential(&folder, &old, new_lock).await
        }?;
        files::remove(&folder.path(TRIAL_PASSPHRASE))?;
        let what = if master_key { "master key and the credential" } else { "credential" };
        let words = format!(
            "Changed the {what}. Earlier backups still open with the old credential only, so make a new backup now."
        );
        out.result(&json!({"rotated": what}), words).map(|()| Exit::Done)
    }
}
