//! Flags that several commands share.

use std::cell::OnceCell;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::credential;
use crate::cli::ask;
use crate::cli::output::Output;
use crate::cli::state_dir;
use crate::protocol::card::check_url;
use crate::system::files;
use crate::system::human::{self, Seconds};
use crate::wallet::{Chain, Kit, Network, Passphrase, PathInfo, Place, SigningKey, WalletFolder};

// The flags of every command that talks to custodians.
#[derive(Args)]
#[command(next_help_heading = "Reaching the custodians")]
pub struct NetworkFlags {
    /// How long one custodian may take
    #[arg(long, env = "CTDAP_TIMEOUT", default_value = "15s", value_name = "DURATION")]
    timeout: Seconds,
    /// A custodian's new URL, after its name or identity in the kit. It is remembered once the
    /// custodian has shown its card there
    #[arg(long, value_name = "NAME=URL", value_parser = parse_moved)]
    moved: Vec<(String, String)>,
    /// Where custodians' newest cards and checkpoints are kept [default: ~/.local/state/ctdap]
    #[arg(long, env = "CTDAP_STATE_DIR", value_name = "DIR")]
    #[cfg_attr(windows, arg(help = WINDOWS_STATE_DIR_HELP))]
    state_dir: Option<PathBuf>,
}

impl NetworkFlags {
    /// How to reach custodians, for a command that may be about several paths.
    pub fn network(&self) -> Network {
        let memory = self.state_dir.clone().or_else(state_dir::usual);
        Network {
            memory,
            timeout: Duration::from_secs(self.timeout.0.clamp(1, 3600)),
            moved: self.moved.clone(),
            ..Network::default()
        }
    }

    /// As [`Self::network_for`], for a kit that may have no custodians.
    pub fn network_for_kit(&self, kit: &Kit) -> Result<Network> {
        kit.path().map_or_else(|| Ok(self.network()), |path| self.network_for(path))
    }

    /// For a command that goes on from `kit` to newer ones. A `--moved` may then be about a holder
    /// of one of those, but must still not fit several of this kit's.
    pub fn network_from_kit(&self, kit: &Kit) -> Result<Network> {
        match kit.path() {
            Some(path) => self.network_if(path, |fitting| fitting <= 1),
            None => Ok(self.network()),
        }
    }

    /// How to reach the holders of one path, where a `--moved` that fits none, or several, is a
    /// mistake.
    pub fn network_for(&self, path: &PathInfo) -> Result<Network> {
        self.network_if(path, |fitting| fitting == 1)
    }

    /// Fails unless the number of holders that each `--moved` fits `is_right`.
    fn network_if(&self, path: &PathInfo, is_right: fn(usize) -> bool) -> Result<Network> {
        for (who, _) in &self.moved {
            let fitting = path
                .holders()
                .filter(|holder| *who == holder.name || *who == holder.identity.to_string())
                .count();
            ensure!(
                is_right(fitting),
                "--moved: {fitting} of this path's custodians go by {who:?}; give the name or the \
                 identity that is in the kit, which has {}",
                human::list(&path.holders().map(|it| it.name.as_str()).collect::<Vec<_>>())
            );
        }
        Ok(self.network())
    }
}

#[cfg(windows)]
const WINDOWS_STATE_DIR_HELP: &str =
    "Where custodians' newest cards and checkpoints are kept [default: %LOCALAPPDATA%\\ctdap]";

fn parse_moved(text: &str) -> Result<(String, String), String> {
    let at = text.find("=https://").ok_or("write NAME=https://…")?;
    let who = &text[..at];
    let url = &text[at + 1..];
    check_url(url).map(|_| (who.into(), url.into())).map_err(|error| format!("the URL {error}"))
}

// The flag for the passphrase of a key file, whether that is read or written.
#[derive(Args)]
pub struct KeyPassphrase {
    /// The key file's passphrase
    #[arg(long, value_name = "FILE")]
    key_passphrase_file: Option<PathBuf>,
    /// Asked for once, however many keys it opens.
    #[arg(skip)]
    typed: OnceCell<Zeroizing<String>>,
}

impl KeyPassphrase {
    /// Reads a private key's file. The passphrase is asked for only if the key is encrypted.
    pub fn read(&self, file: &Path) -> Result<SigningKey> {
        Ok(files::read_with(file, |pem| SigningKey::from_pem(pem, || self.passphrase()))?)
    }

    /// Reads a wallet's owner keys: the current one, then those that it replaced.
    pub fn owner_keys(&self, wallet: &WalletFolder) -> Result<Vec<SigningKey>> {
        let files = wallet.owner_key_files();
        ensure!(
            files[0].exists(),
            "{} is gone; `ctdap wallet owner-key` writes it again",
            files[0].display()
        );
        files.iter().map(|file| self.read(file)).collect()
    }

    /// The passphrase for a new key file: from the flag, or offered on a terminal.
    pub fn choose(&self, out: &Output, what: &str) -> Result<Option<Zeroizing<String>>> {
        self.read_new_file()?;
        let passphrase = match self.key_passphrase_file {
            Some(_) => self.passphrase()?,
            None if ask::has_terminal() => {
                let prompt = format!("A passphrase for {what} (Enter for none)");
                ask::new_secret(out, None, &prompt, "--key-passphrase-file")?
            }
            None => return Ok(None),
        };
        // OpenSSL reads the key too, and takes a passphrase exactly as it is.
        credential::warn_of_traps(out, "the key's passphrase", &Passphrase::new(&passphrase));
        Ok(Some(passphrase).filter(|passphrase| !passphrase.is_empty()))
    }

    /// Reads and checks the file with a new key's passphrase, if one is named.
    pub fn read_new_file(&self) -> Result<()> {
        if let Some(file) = &self.key_passphrase_file
            && self.typed.get().is_none()
        {
            let passphrase = files::read_passphrase(file)?;
            ensure!(!passphrase.is_empty(), "the key's passphrase file is empty");
            self.typed.get_or_init(|| passphrase);
        }
        Ok(())
    }

    fn passphrase(&self) -> crate::Result<Zeroizing<String>> {
        if let Some(typed) = self.typed.get() {
            return Ok(typed.clone());
        }
        let file = self.key_passphrase_file.as_deref();
        let typed = ask::secret(file, "The key's passphrase", "--key-passphrase-file")
            .map_err(|error| crate::Error::input(format!("has a passphrase: {error:#}")))?;
        Ok(self.typed.get_or_init(|| typed).clone())
    }
}

// The flags that pick one address of a wallet, beside `--chain`.
#[derive(Args)]
pub struct PlaceFlags {
    /// The account [default: 0, or the one that the kit holds]
    #[arg(long, value_name = "N")]
    account: Option<u32>,
    /// Which address of the account
    #[arg(long, value_name = "N", default_value_t = 0)]
    index: u32,
}

impl PlaceFlags {
    /// The address that the flags name on `chain`. `None` with no chain, which then allows no
    /// flags.
    pub fn on(&self, chain: Option<Chain>) -> Result<Option<Place>> {
        ensure!(
            chain.is_some() || (self.account, self.index) == (None, 0),
            "--account and --index go with --chain"
        );
        Ok(chain.map(|chain| Place { chain, account: self.account, index: self.index }))
    }
}

/// SHA-256 of a document of any size.
pub fn hash_file(path: &Path) -> Result<[u8; 32]> {
    let mut file = File::open(path).map_err(files::failed("read", path))?;
    let mut hash = Sha256::new();
    let mut buffer = vec![0; 1 << 16];
    loop {
        match file.read(&mut buffer).map_err(files::failed("read", path))? {
            0 => return Ok(hash.finalize().into()),
            length => hash.update(&buffer[..length]),
        }
    }
}
