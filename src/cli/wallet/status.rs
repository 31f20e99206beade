//! `ctdap status`.

use std::path::PathBuf;

use anyhow::Context;
use clap::Args;

use super::options::{KeyPassphrase, NetworkFlags};
use super::{credential, report};
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::system::clock;
use crate::wallet::{Kit, PathInfo};

const LEADS_ON: &str = "That is about this kit alone. Its custodians keep a note that leads to a \
    newer one, with which `ctdap activate` goes on by itself. `ctdap path follow` writes the newer \
    kit, and its status shows where a claim on it stands.";

/// Ask each custodian for a path's state, and for proof that it still holds its share
#[derive(Args)]
#[command(after_help = example!(
    "ctdap status path.json --key wallet/owner.pem",
    "ctdap status kit.json --credential-file words.txt"
))]
pub struct Status {
    /// path.json or a kit. A recipient gives the kit
    path: PathBuf,
    /// Any key in the condition [default: ask for the recipient's credential]
    #[arg(long, value_name = "FILE", conflicts_with = "credential_file")]
    key: Option<PathBuf>,
    #[command(flatten)]
    unlock: KeyPassphrase,
    /// The recipient's twelve words
    #[arg(long, value_name = "FILE")]
    credential_file: Option<PathBuf>,
    /// Changes nothing: a status asks no question
    #[arg(long, hide = true)]
    yes: bool,
    #[command(flatten)]
    network: NetworkFlags,
}

impl Status {
    /// Asks the holders, and shows the recipient what to do, or anyone else whether the key can
    /// leave.
    pub fn run(self, out: &Output) -> Outcome {
        let path = PathInfo::read(&self.path)?;
        let key = match &self.key {
            Some(file) => self.unlock.read(file)?,
            None => {
                let kit =
                    Kit::read(&self.path).context("give --key, or as the recipient the kit")?;
                kit.recipient_key(&credential::read(out, self.credential_file.as_deref(), &kit)?)?
            }
        };

        let asked_at = clock::now();
        let mut replies = path.status(&key, &self.network.network_for(&path)?)?;
        let mut files = vec![self.path.as_path()];
        files.extend(self.key.as_deref());
        report::remember(out, &path, &files, &mut replies);
        let mut lines = vec![report::holders(&replies.holders)];
        if let Some(outlook) = &replies.outlook {
            // The standing assumes a recipient who keeps every share, and this wallet keeps none.
            let advice =
                outlook.advice(asked_at, clock::now()).filter(|_| key.public() == path.recipient());
            lines.push(advice.unwrap_or_else(|| outlook.to_string()));
        }
        if replies.has_note {
            let is_recipient = key.public() == path.recipient();
            lines.push(if is_recipient { LEADS_ON } else { report::WAS_REPLACED }.into());
        }
        out.result(&replies, lines.join("\n"))?;
        Ok(Exit::done_if(replies.is_unanimous()))
    }
}
