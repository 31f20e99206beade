//! `ctdap wallet`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Subcommand;
use serde_json::json;

use super::import;
use super::opening::{OpenKit, Opening};
use super::options::KeyPassphrase;
use super::page::Page;
use super::protection::{CurrentProtection, Owner, Protection};
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::wallet::{Address, Holding, Holds, Kit, Passphrase, Secret, Wallet};

const MADE_WALLET: &str = "Made the wallet. Copy its kit.json or print its sheet.html: the \
    credential is useless without one.";
const OLD_MNEMONIC_OPENS: &str = "the old mnemonic still opens everything, whatever is revoked \
    here: lock it away, or destroy every copy once you have checked an address";
const REBUILT_WALLET: &str = "Rebuilt the wallet. To look after another path again, copy its kit \
    to paths/NAME/kit.json in the folder.";
const OWNER_KEY_MAY_BE_OLD: &str = "if the owner key was ever replaced, this may be an old one: \
    copy your paths' kits back, then run `ctdap wallet owner-key`";
const CHANGED_CREDENTIAL: &str = "Changed the credential. Old copies of kit.json and sheet.html \
    still open with the old one: replace them all.";
const REPLACED_OWNER_KEY: &str =
    "Made a new owner key. Each path obeys the old one until you run `ctdap path replace` on it.";

/// Make, rebuild or re-key an owner's wallet folder
#[derive(Subcommand)]
#[command(after_help = example!("ctdap wallet new --wallet wallet"))]
pub enum Command {
    /// Make a wallet with a new root, or from an existing wallet's mnemonic
    #[command(after_help = example!(
        "ctdap wallet new --wallet wallet",
        "ctdap wallet new --wallet wallet --import",
        "ctdap wallet new --wallet wallet --import mnemonic.txt"
    ))]
    New {
        /// The folder to make
        #[arg(long, value_name = "DIR")]
        wallet: PathBuf,
        /// A BIP-39 mnemonic of any length and language, or a SeedQR's digits. With no file, they
        /// are typed unseen
        #[arg(long, value_name = "MNEMONIC_FILE")]
        import: Option<Option<PathBuf>>,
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

impl Command {
    /// Hands over to the function of the subcommand.
    pub fn run(self, out: &Output) -> Outcome {
        match self {
            Self::New { wallet, import, import_passphrase_file, protection, lock } => {
                protection.prepare_folder(&wallet)?;
                let passphrase_file = import_passphrase_file.as_deref();
                let secret = match import {
                    Some(file) => import::read(out, file.as_deref(), passphrase_file)?,
                    None => Secret::generate(),
                };
                create(out, &wallet, &secret, &protection, &lock)?;
            }
            Self::Rebuild { wallet, protection, lock, opening } => {
                return rebuild(out, &wallet, &opening, &protection, &lock);
            }
            Self::Credential { owner, no_passphrase, protection } => {
                protection.check_handover()?;
                let (wallet, mut current) = owner.open_with_protection(out)?;
                if no_passphrase {
                    current.passphrase = Passphrase::default();
                }
                protection.apply(out, None, &owner.wallet, current, |new| {
                    wallet.change_credential(new)
                })?;
                if wallet.folder().kit()?.needs_passphrase() {
                    out.note("The new words need the passphrase too.");
                }
                finish(out, &owner.wallet, &wallet, CHANGED_CREDENTIAL)?;
            }
            Self::OwnerKey { owner, replace, lock } => {
                let mut wallet = owner.open(out)?;
                let passphrase = lock.choose(out, "owner.pem")?;
                let passphrase = passphrase.as_deref().map(String::as_str);
                if replace {
                    wallet.replace_owner_key(passphrase)?;
                    finish(out, &owner.wallet, &wallet, REPLACED_OWNER_KEY)?;
                } else {
                    wallet.write_owner_keys(passphrase)?;
                    finish(out, &owner.wallet, &wallet, "Wrote owner.pem again.")?;
                }
            }
        }
        Ok(Exit::Done)
    }
}

fn create(
    out: &Output,
    folder: &Path,
    secret: &Secret,
    protection: &Protection,
    lock: &KeyPassphrase,
) -> Result<()> {
    let wallet =
        protection.apply(out, Some(lock), folder, CurrentProtection::default(), |new| {
            Wallet::create(folder, secret, new)
        })?;
    if secret.holds() == Holds::Bip39 {
        out.note(format!(
            "These are its first addresses. Check that your old wallet has one of them, as the \
             first of its first account. If it has none, this is another wallet:\n{}",
            Address::table(&secret.wallet()?.first_addresses())
        ));
        out.warn(OLD_MNEMONIC_OPENS);
    }
    finish(out, folder, &wallet, MADE_WALLET)
}

fn rebuild(
    out: &Output,
    folder: &Path,
    opening: &Opening,
    protection: &Protection,
    lock: &KeyPassphrase,
) -> Outcome {
    let prepare = |kit: &Kit| {
        ensure!(
            kit.holds_root(),
            "this kit holds one key and not the root, so no wallet can be rebuilt from it"
        );
        protection.prepare_folder(folder)?;
        protection.read_files(out, Some(lock))
    };
    opening.run(out, prepare, |(), OpenKit { kit, secret, .. }| {
        let wallet =
            protection.apply(out, Some(lock), folder, CurrentProtection::default(), |new| {
                Wallet::rebuild(folder, &kit, &secret, new)
            })?;
        let holdings: Vec<_> =
            Wallet::rebuilt_holdings(&secret)?.iter().map(Holding::words).collect();
        out.note(format!("The rebuilt wallet has these first addresses:\n{}", holdings.join("\n")));
        out.warn(OWNER_KEY_MAY_BE_OLD);
        finish(out, folder, &wallet, REBUILT_WALLET)
    })
}

fn finish(out: &Output, folder: &Path, wallet: &Wallet, words: &str) -> Result<()> {
    let owner = wallet.folder().owner();
    let addresses = wallet.secret().wallet()?.first_addresses();
    let page = Page::in_folder(out, folder);
    let mut lines = vec![words.to_owned()];
    lines.extend(page.as_ref().map(Page::words));
    lines.push(format!("Folder:    {}\nOwner key: {owner}", folder.display()));
    out.result(
        &json!({"wallet": folder, "owner": owner, "addresses": addresses, "page": page}),
        lines.join("\n"),
    )
}
