//! `ctdap wallet`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use serde_json::json;

use super::credential::{self, Fresh};
use super::opening::Opening;
use super::options::KeyPassphrase;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome, ask};
use crate::system::files;
use crate::wallet::{Chain, Holds, NewWallet, Passphrase, Profile, Secret, Wallet, WalletFolder};

/// Make, rebuild or re-key an owner's wallet folder
#[derive(Subcommand)]
#[command(after_help = example!("ctdap wallet new --wallet wallet"))]
pub enum Command {
    /// Make a wallet with a new root, or from an existing wallet's mnemonic
    #[command(after_help = example!("ctdap wallet new --wallet wallet", "ctdap wallet new --wallet wallet --import mnemonic.txt"))]
    New {
        /// The folder to make
        #[arg(long, value_name = "DIR")]
        wallet: PathBuf,
        /// A BIP-39 mnemonic of any length and language. Its addresses stay the same
        #[arg(long, value_name = "MNEMONIC_FILE")]
        import: Option<PathBuf>,
        /// That mnemonic's passphrase [default: ask on a terminal, or else none]
        #[arg(long, value_name = "FILE", requires = "import")]
        import_passphrase_file: Option<PathBuf>,
        #[command(flatten)]
        protection: Protection,
        #[command(flatten)]
        lock: KeyPassphrase,
    },
    /// Make a lost wallet folder again, from any kit that holds the root or the imported wallet
    #[command(after_help = example!("ctdap wallet rebuild recovery-kit.json --wallet wallet \
        --attestation attestation.json"))]
    Rebuild {
        /// The folder to make
        #[arg(long, value_name = "DIR")]
        wallet: PathBuf,
        #[command(flatten)]
        protection: Protection,
        #[command(flatten)]
        lock: KeyPassphrase,
        #[command(flatten)]
        opening: Opening,
    },
    /// Give the owner a new credential. Root, keys and paths stay
    #[command(after_help = example!("ctdap wallet credential --wallet wallet"))]
    Credential {
        #[command(flatten)]
        owner: Owner,
        /// Drop the wallet's passphrase [default: keep it, unless a new one is given]
        #[arg(long, conflicts_with_all = ["with_passphrase", "new_passphrase_file"])]
        no_passphrase: bool,
        #[command(flatten)]
        protection: Protection,
    },
    /// Write owner.pem again or, with --replace, move on to a new owner key
    #[command(after_help = example!("ctdap wallet owner-key --wallet wallet --replace"))]
    OwnerKey {
        #[command(flatten)]
        owner: Owner,
        /// Use the next key from now on. Each path obeys the old one until `path replace`
        #[arg(long)]
        replace: bool,
        #[command(flatten)]
        lock: KeyPassphrase,
    },
}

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
    pub fn open(&self, out: &Output) -> Result<Wallet> {
        self.open_keeping(out).map(|(wallet, _)| wallet)
    }

    /// With what a new credential leaves as it is.
    fn open_keeping(&self, out: &Output) -> Result<(Wallet, Kept)> {
        let folder = WalletFolder::open(&self.wallet)?;
        let kit = folder.kit()?;
        let credential = credential::read(out, self.credential_file.as_deref(), &kit)?;
        let passphrase = credential::read_passphrase(self.passphrase_file.as_deref(), &kit)?;
        out.step("opening the wallet");
        let kept = Kept { passphrase: passphrase.clone(), profile: kit.profile() };
        Ok((Wallet::open(folder, credential, passphrase)?, kept))
    }
}

#[derive(Default)]
struct Kept {
    passphrase: Passphrase,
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
}

impl Protection {
    /// Hands over a new credential, and has `seal` put it to use.
    fn apply<T>(
        &self,
        out: &Output,
        lock: Option<&KeyPassphrase>,
        folder: &Path,
        kept: Kept,
        seal: impl FnOnce(&NewWallet) -> crate::Result<T>,
    ) -> Result<T> {
        let fresh = Fresh::new(out, self.credential_out.as_deref(), "your")?;
        let passphrase = credential::new_passphrase(
            out,
            self.new_passphrase_file.as_deref(),
            self.with_passphrase,
            "--new-passphrase-file",
        )?;
        let key_passphrase = lock
            .map(|lock| lock.choose(out, "owner.pem, which can revoke every path"))
            .transpose()?
            .flatten();
        let kit = || std::fs::read(folder.join("kit.json")).ok();
        let before = kit();
        fresh.store()?;
        out.step("sealing the root, and testing the seal");
        let sealed = seal(&NewWallet {
            credential: fresh.credential.clone(),
            passphrase: if passphrase.is_empty() { kept.passphrase } else { passphrase },
            profile: self.profile.or(kept.profile).unwrap_or(Profile::Custody),
            key_passphrase,
        });
        if sealed.is_err() && kit() == before {
            fresh.withdraw();
        }
        Ok(sealed?)
    }

    fn check(&self, folder: &Path) -> Result<()> {
        ensure!(!folder.join("kit.json").exists(), "{} already holds a wallet", folder.display());
        if self.credential_out.as_deref().is_some_and(|file| files::parent(file) == folder) {
            files::create_folder(folder)?;
        }
        Fresh::check(self.credential_out.as_deref())
    }
}

impl Command {
    pub fn run(self, out: &Output) -> Outcome {
        match self {
            Self::New { wallet, import, import_passphrase_file, protection, lock } => {
                let secret = import.map_or_else(
                    || Ok(Secret::generate()),
                    |file| imported(out, &file, import_passphrase_file.as_deref()),
                )?;
                protection.check(&wallet)?;
                let made = protection.apply(out, Some(&lock), &wallet, Kept::default(), |new| {
                    Wallet::create(&wallet, &secret, new)
                })?;
                if secret.holds() == Holds::Bip39 {
                    for chain in [Chain::Bitcoin, Chain::Ethereum] {
                        let address = secret.wallet()?.address(chain.into())?;
                        out.note(format!(
                            "Its first {chain} address is {address}; check that your old wallet \
                             shows the same."
                        ));
                    }
                    out.warn(
                        "the old mnemonic still opens everything, whatever is revoked here: lock \
                         it away, or destroy every copy once you have checked an address",
                    );
                }
                finish(
                    out,
                    &wallet,
                    &made,
                    "Made the wallet. Copy its kit.json or print its sheet.html: the credential \
                     is useless without one.",
                )?;
            }
            Self::Rebuild { wallet, protection, lock, opening } => {
                let kit = opening.kit()?;
                ensure!(
                    matches!(kit.holds(), Holds::Root | Holds::Bip39),
                    "this kit holds one key and not the root, so no wallet can be rebuilt from it"
                );
                protection.check(&wallet)?;
                return opening.run(out, &kit, |secret| {
                    let made =
                        protection.apply(out, Some(&lock), &wallet, Kept::default(), |new| {
                            Wallet::rebuild(&wallet, &kit, &secret, new)
                        })?;
                    out.warn(
                        "if the owner key was ever replaced, this may be an old one: copy your \
                         paths' kits back, then run `ctdap wallet owner-key`",
                    );
                    finish(
                        out,
                        &wallet,
                        &made,
                        "Rebuilt the wallet. To look after another path again, copy its kit to \
                         paths/NAME/kit.json in the folder.",
                    )
                });
            }
            Self::Credential { owner, no_passphrase, protection } => {
                Fresh::check(protection.credential_out.as_deref())?;
                let (wallet, mut kept) = owner.open_keeping(out)?;
                if no_passphrase {
                    kept.passphrase = Passphrase::default();
                }
                protection
                    .apply(out, None, &owner.wallet, kept, |new| wallet.change_credential(new))?;
                if wallet.folder().kit()?.needs_passphrase() {
                    out.note("The new words need the passphrase too.");
                }
                finish(
                    out,
                    &owner.wallet,
                    &wallet,
                    "Changed the credential. Old copies of kit.json and sheet.html still open \
                     with the old one: replace them all.",
                )?;
            }
            Self::OwnerKey { owner, replace, lock } => {
                let mut wallet = owner.open(out)?;
                let passphrase = lock.choose(out, "owner.pem")?;
                let passphrase = passphrase.as_deref().map(String::as_str);
                if replace {
                    wallet.replace_owner_key(passphrase)
                } else {
                    wallet.write_owner_keys(passphrase)
                }?;
                let words = if replace {
                    "Made a new owner key. Each path obeys the old one until you run `ctdap path \
                     replace` on it."
                } else {
                    "Wrote owner.pem again."
                };
                finish(out, &owner.wallet, &wallet, words)?;
            }
        }
        Ok(Exit::Done)
    }
}

fn imported(out: &Output, mnemonic: &Path, passphrase_file: Option<&Path>) -> Result<Secret> {
    let import = |passphrase: &str| {
        files::read_with(mnemonic, |words| Secret::import(words, Passphrase::new(passphrase)))
    };
    let without = import("")?;
    if passphrase_file.is_none() && !ask::has_terminal() {
        return Ok(without);
    }
    let prompt = "That wallet's BIP-39 passphrase (Enter if it has none)";
    let passphrase = ask::new_secret(out, passphrase_file, prompt, "--import-passphrase-file")?;
    // Every passphrase gives some wallet, so a stray character would go unnoticed.
    ensure!(
        !passphrase.contains(['\r', '\n']),
        "the imported wallet's passphrase file has more than one line, and would give another \
         wallet; leave just the passphrase in it"
    );
    if passphrase.trim() != *passphrase {
        out.warn(
            "the imported wallet's passphrase begins or ends with a space, which counts as part \
             of it",
        );
    } else if passphrase.is_empty() && passphrase_file.is_some() {
        out.warn("the passphrase file is empty, so this is the wallet with no passphrase");
    }
    Ok(import(&passphrase)?)
}

fn finish(out: &Output, folder: &Path, wallet: &Wallet, words: &str) -> Result<()> {
    let owner = wallet.folder().owner();
    out.result(
        &json!({"wallet": folder, "owner": owner}),
        format!("{words}\nFolder:    {}\nOwner key: {owner}", folder.display()),
    )
}
