//! `ctdap veto`, `check-in`, `suspend`, `resume` and `revoke`; and `send` and `contact`.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::options::{KeyPassphrase, NetworkFlags, hash_file};
use super::{every_path, report};
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome, ask, usage};
use crate::system::files::{self, Access};
use crate::system::text;
use crate::wallet::{Action, PathInfo, PublicKey, Report, Transcript, WalletFolder};

// The arguments that `veto`, `check-in`, `suspend`, `resume` and `revoke` share.
#[derive(Args)]
pub struct Instruct {
    /// path.json or a kit
    #[arg(required_unless_present = "wallet", requires = "key")]
    path: Option<PathBuf>,
    /// Your key: PKCS#8 or OpenSSH
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    #[command(flatten)]
    unlock: KeyPassphrase,
    /// For veto and check-in: every path of this wallet, with its owner key
    #[arg(long, value_name = "DIR", conflicts_with_all = ["path", "key", "out", "evidence"])]
    wallet: Option<PathBuf>,
    /// For suspend, resume and revoke: the order behind it, whose hash is signed
    #[arg(long, value_name = "FILE")]
    evidence: Option<PathBuf>,
    /// Sign to this new file and send nothing; `ctdap send` sends it later
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Revoke without asking
    #[arg(long)]
    yes: bool,
    #[command(flatten)]
    network: NetworkFlags,
}

impl Instruct {
    /// Signs `action` for one path or for a whole wallet, and sends it or writes it to `--out`.
    pub fn run(self, action: Action, out: &Output) -> Outcome {
        match (&self.path, &self.key, &self.wallet) {
            (Some(file), Some(key_file), _) => self.for_path(action, file, key_file, out),
            (_, _, Some(folder)) if matches!(action, Action::Veto | Action::CheckIn) => {
                self.for_wallet(action, folder, out)
            }
            _ => Err(usage(format!("{action} takes one path and --key, not --wallet"))),
        }
    }

    fn for_wallet(&self, action: Action, folder: &Path, out: &Output) -> Outcome {
        let wallet = WalletFolder::open(folder)?;
        let keys = self.unlock.owner_keys(&wallet)?;
        let deliveries = wallet.instruct_every_path(action, &keys, &self.network.network())?;
        every_path::conclude(out, &deliveries)
    }

    fn for_path(&self, action: Action, file: &Path, key_file: &Path, out: &Output) -> Outcome {
        self.out.as_deref().map(files::refuse_existing).transpose()?;
        let path = PathInfo::read(file)?;
        let key = self.unlock.read(key_file)?;
        path.check_signer(action, &key.public())?;
        let evidence = self.evidence.as_deref().map(hash_file).transpose()?;
        if action == Action::Revoke && !self.yes {
            out.note(format!(
                "A revocation cannot be undone. It is for path {}:\n\n{}\n",
                path.id(),
                text::quoted(path.statement_text())
            ));
            ask::confirm("Revoke it?", false)?;
        }
        let transcript = path.sign(action, &key, evidence)?;
        if let Some(out_file) = &self.out {
            return save(out, out_file, &transcript);
        }
        let network = self.network.network_for(&path)?;
        let mut replies = path.send_as(&transcript, Some(&key), &network)?;
        report::remember(out, &path, &[file, key_file], &mut replies);
        replies.look_for_notes(&path, &key, &network);
        conclude(out, &replies, &path, key.public())
    }
}

/// Send a veto, check-in, suspension, resumption or revocation that was signed with --out
#[derive(Args)]
#[command(after_help = example!("ctdap send path.json veto.json"))]
pub struct Send {
    /// path.json or a kit
    path: PathBuf,
    /// The signed file
    transcript: PathBuf,
    #[command(flatten)]
    network: NetworkFlags,
}

impl Send {
    /// Sends the signed file to every holder, and shows their replies.
    pub fn run(self, out: &Output) -> Outcome {
        let path = PathInfo::read(&self.path)?;
        let transcript = Transcript::read(&self.transcript)?;
        let mut replies = path.send(&transcript, &self.network.network_for(&path)?)?;
        report::remember(out, &path, &[&self.path], &mut replies);
        if transcript.action() == Action::Revoke {
            out.note(
                "This is about one path. If that was replaced, it does not reach the newer one.",
            );
        }
        conclude(out, &replies, &path, transcript.signer)
    }
}

/// As the owner, change the address that a path's custodians write to
#[derive(Args)]
#[command(after_help = example!(
    "ctdap contact --wallet wallet --email owner@example.org",
    "ctdap contact path.json --key wallet/owner.pem --email owner@example.org"
))]
pub struct Contact {
    /// path.json or a kit
    #[arg(required_unless_present = "wallet", requires = "key")]
    path: Option<PathBuf>,
    /// The owner key
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    #[command(flatten)]
    unlock: KeyPassphrase,
    /// Every path of this wallet, with its owner key
    #[arg(long, value_name = "DIR", conflicts_with_all = ["path", "key"])]
    wallet: Option<PathBuf>,
    /// The new address; "" removes it
    #[arg(long, value_name = "ADDRESS")]
    email: String,
    #[command(flatten)]
    network: NetworkFlags,
}

impl Contact {
    /// Sends the address to the holders of one path, or of every path of a wallet.
    pub fn run(self, out: &Output) -> Outcome {
        let email = self.email.trim();
        if let Some(folder) = &self.wallet {
            return self.for_wallet(folder, email, out);
        }
        let incomplete = || usage("give a path and --key, or --wallet");
        let file = self.path.as_ref().ok_or_else(incomplete)?;
        let key_file = self.key.as_ref().ok_or_else(incomplete)?;
        let path = PathInfo::read(file)?;
        let key = self.unlock.read(key_file)?;
        let network = self.network.network_for(&path)?;
        let replies = match WalletFolder::watching(&path, &[file, key_file]) {
            Some(watched) => {
                let (replies, unremembered) = watched.set_contact(&key, email, &network)?;
                unremembered.inspect(|error| report::warn_unremembered(out, error));
                replies
            }
            None => {
                let replies = path.set_contact(&key, email, &network)?;
                out.warn(
                    "neither file is in a wallet folder, so `ctdap path check` does not know this \
                     address, and cannot tell if a custodian loses it; use --wallet",
                );
                replies
            }
        };
        for holder in replies.holders.iter().filter(|holder| holder.notices == Some(false)) {
            if !email.is_empty() {
                out.warn(format!(
                    "{} sends no e-mail, so it will not tell you of a claim",
                    holder.holder
                ));
            }
        }
        conclude(out, &replies, &path, key.public())
    }

    fn for_wallet(&self, folder: &Path, email: &str, out: &Output) -> Outcome {
        let wallet = WalletFolder::open(folder)?;
        let keys = self.unlock.owner_keys(&wallet)?;
        let network = self.network.network();
        every_path::conclude(out, &wallet.set_contact_for_every_path(email, &keys, &network)?)
    }
}

/// Shows the replies to what `signer` has signed for `path`.
fn conclude(out: &Output, replies: &Report, path: &PathInfo, signer: PublicKey) -> Outcome {
    let mut lines = vec![report::instruction(replies)];
    lines.extend(report::newer_path(replies, path, signer).map(String::from));
    out.result(replies, lines.join("\n")).map(|()| Exit::done_if(replies.is_success()))
}

/// Writes a signed instruction to a new file, to be sent later.
fn save(out: &Output, file: &Path, transcript: &Transcript) -> Outcome {
    // Anyone who finds it can send it, and a revocation never goes stale.
    files::create(file, transcript.to_json(), Access::Secret)?;
    let words = format!(
        "Wrote {}. Nothing happens until someone sends it with `ctdap send`.",
        file.display()
    );
    out.result(&json!({"file": file, "transcript": transcript}), words)?;
    Ok(Exit::Done)
}
