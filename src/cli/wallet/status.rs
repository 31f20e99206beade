//! `ctdap status`.

use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use serde_json::json;

use super::options::{KeyPassphrase, NetworkFlags};
use super::{credential, report};
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::system::clock;
use crate::wallet::{Kit, Network, PathInfo, Report, SigningKey};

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
        let Some(file) = &self.key else { return self.for_recipient(out, &path) };
        let key = self.unlock.read(file)?;
        let asked = self.ask(out, &path, &key, &self.network.network_for(&path)?)?;
        asked.show(out, &path, &key)
    }

    /// Goes on to the newest kit, since that is where a claim of theirs would be.
    fn for_recipient(&self, out: &Output, path: &PathInfo) -> Outcome {
        let kit = Kit::read(&self.path).context("give --key, or as the recipient the kit")?;
        let credential = credential::read(out, self.credential_file.as_deref(), &kit)?;
        let key = kit.recipient_key(&credential)?;
        let network = self.network.network_from_kit(&kit)?;
        let own = self.ask(out, path, &key, &network)?;
        let found = own.replies.has_note.then(|| kit.follow(&credential, &network, &mut drop));
        let Some(Ok(Some(followed))) = found else {
            self.network.network_for(path)?;
            if let Some(Err(error)) = found {
                out.warn(error.to_string());
            }
            return own.show(out, path, &key);
        };

        let newer_path = followed.kit.path().context("the newer kit has no custodians")?;
        let newer =
            self.ask(out, newer_path, &followed.kit.recipient_key(&credential)?, &network)?;
        let words = format!(
            "{}\n{}\n\nYour own kit, which you need only to find that one:\n{}",
            followed.words(),
            newer.words,
            report::holders(&own.replies.holders)
        );
        let mut value = json!(own.replies);
        value["followed"] = json!(followed);
        value["followed"]["status"] = json!(newer.replies);
        out.result(&value, words)?;
        Ok(Exit::done_if(newer.replies.is_unanimous()))
    }

    fn ask(
        &self,
        out: &Output,
        path: &PathInfo,
        key: &SigningKey,
        network: &Network,
    ) -> anyhow::Result<Asked> {
        let asked_at = clock::now();
        let mut replies = path.status(key, network)?;
        let mut files = vec![self.path.as_path()];
        files.extend(self.key.as_deref());
        report::remember(out, path, &files, &mut replies);
        let mut lines = vec![report::holders(&replies.holders)];
        if let Some(outlook) = &replies.outlook {
            // The standing assumes a recipient who keeps every share, and this wallet keeps none.
            let advice =
                outlook.advice(asked_at, clock::now()).filter(|_| key.public() == path.recipient());
            lines.push(advice.unwrap_or_else(|| outlook.to_string()));
        }
        Ok(Asked { replies, words: lines.join("\n") })
    }
}

/// One path's status, as it came and in words.
struct Asked {
    replies: Report,
    words: String,
}

impl Asked {
    fn show(self, out: &Output, path: &PathInfo, key: &SigningKey) -> Outcome {
        let mut lines = vec![self.words];
        lines.extend(report::newer_path(&self.replies, path, key.public()).map(String::from));
        out.result(&self.replies, lines.join("\n"))?;
        Ok(Exit::done_if(self.replies.is_unanimous()))
    }
}
