//! `ctdap veto`, `check-in`, `suspend`, `resume` and `revoke`; and `send` and `contact`.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use serde_json::json;

use super::options::{KeyPassphrase, Reach, hash_file};
use super::report;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome, ask, usage};
use crate::protocol::message::State;
use crate::protocol::refusal::Code;
use crate::system::files::{self, Access};
use crate::system::text;
use crate::wallet::{Action, PathInfo, Report, Transcript, WalletFolder};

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
    reach: Reach,
}

impl Instruct {
    pub fn run(self, action: Action, out: &Output) -> Outcome {
        let (Some(path), Some(key)) = (&self.path, &self.key) else {
            return match (&self.wallet, action) {
                (Some(wallet), Action::Veto | Action::CheckIn) => {
                    self.for_wallet(wallet, action, out)
                }
                _ => Err(usage(format!("{action} takes one path and --key, not --wallet"))),
            };
        };
        self.out.as_deref().map(files::refuse_existing).transpose()?;
        let (path, key) = (PathInfo::read(path)?, self.unlock.read(key)?);
        path.check_signer(action, &key.public())?;
        let evidence = self.evidence.as_deref().map(hash_file).transpose()?;
        if action == Action::Revoke && !self.yes {
            out.note(format!(
                "A revocation cannot be undone. It is for path {}:\n\n{}\n",
                path.id(),
                text::quoted(path.statement())
            ));
            ask::confirm("Revoke it?", false)?;
        }
        let transcript = path.sign(action, &key, evidence)?;
        let Some(file) = &self.out else { return send(&path, &transcript, &self.reach, out) };
        // Anyone who finds it can send it, and a revocation never goes stale.
        files::create(file, transcript.to_json(), Access::Secret)?;
        let words = format!(
            "Wrote {}. Nothing happens until someone sends it with `ctdap send`.",
            file.display()
        );
        out.result(&json!({"file": file, "transcript": transcript}), words).map(|()| Exit::Done)
    }

    fn for_wallet(&self, folder: &Path, action: Action, out: &Output) -> Outcome {
        let wallet = WalletFolder::open(folder)?;
        let (keys, network) = (self.unlock.owner_keys(&wallet)?, self.reach.network());
        let (mut names, mut leftovers) = (wallet.path_names()?, Vec::new());
        leftovers.extend(names.iter().flat_map(|name| wallet.leftovers(name)));
        names.extend(leftovers.iter().map(|file| file.display().to_string()));
        // With each report, whether the path has ended at every holder.
        let instruct = |name: &String| -> Result<Option<(Report, bool)>> {
            let path = match leftovers.iter().find(|file| file.display().to_string() == *name) {
                Some(file) => Some(PathInfo::read(file)?),
                None => wallet.path_kit(name)?.path,
            };
            let Some(path) = path else { return Ok(None) };
            let owner = path.owner_among(&keys)?;
            let report = path.send(&path.sign(action, owner, None)?, &network)?;
            // A refusal is unsigned, and a custodian whose clock is ahead may give it for a path that
            // it will serve again. Its status tells the two apart.
            let has_ended = is_revoked(&report) && is_revoked(&path.status(owner, &network)?);
            Ok(Some((report, has_ended)))
        };
        let (mut results, mut lines, mut all_succeeded) = (Vec::new(), Vec::new(), true);
        for (name, outcome) in names.iter().zip(super::path::each_at_once(&names, instruct)) {
            let (words, succeeded) = match &outcome {
                Ok(None) => ("It has no custodians.".into(), true),
                Ok(Some((_, true))) => ("It was revoked or has expired.".into(), true),
                Ok(Some((report, false))) => report::instruction(action, report),
                Err(error) => (format!("{error:#}"), false),
            };
            all_succeeded &= succeeded;
            lines.push(format!("{name}\n  {}", words.replace('\n', "\n  ")));
            let report = outcome.as_ref().ok().and_then(|sent| Some(&sent.as_ref()?.0));
            let error = outcome.as_ref().err().map(|_| &words);
            results.push(
                json!({"name": name, "confirmed": succeeded, "report": report, "error": error}),
            );
        }
        out.result(
            &json!({"paths": results}),
            if names.is_empty() { "This wallet has no paths.".into() } else { lines.join("\n") },
        )?;
        Ok(Exit::done_if(all_succeeded))
    }
}

/// Whether every holder says that its share is erased, in a status or in a refusal.
fn is_revoked(report: &Report) -> bool {
    report.holders.iter().all(|holder| {
        holder.state == Some(State::Revoked) || holder.code.as_deref() == Some(Code::Revoked.name())
    })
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
    reach: Reach,
}

impl Send {
    pub fn run(self, out: &Output) -> Outcome {
        let path = PathInfo::read(&self.path)?;
        // Otherwise a changed list of holders could make a path look stopped.
        path.check_signature()?;
        send(&path, &Transcript::read(&self.transcript)?, &self.reach, out)
    }
}

fn send(path: &PathInfo, transcript: &Transcript, reach: &Reach, out: &Output) -> Outcome {
    let answers = path.send(transcript, &reach.network_for(path)?)?;
    let (words, succeeded) = report::instruction(transcript.action(), &answers);
    out.result(&answers, words).map(|()| Exit::done_if(succeeded))
}

/// As the owner, change the address that a path's custodians write to
#[derive(Args)]
#[command(after_help = example!("ctdap contact path.json --key wallet/owner.pem --email owner@example.org"))]
pub struct Contact {
    /// path.json or a kit
    path: PathBuf,
    /// The owner key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    #[command(flatten)]
    unlock: KeyPassphrase,
    /// The new address; "" removes it
    #[arg(long, value_name = "ADDRESS")]
    email: String,
    #[command(flatten)]
    reach: Reach,
}

impl Contact {
    pub fn run(self, out: &Output) -> Outcome {
        let path = PathInfo::read(&self.path)?;
        let answers = path.set_contact(
            &self.unlock.read(&self.key)?,
            self.email.trim(),
            &self.reach.network_for(&path)?,
        )?;
        for holder in answers
            .holders
            .iter()
            .filter(|holder| holder.notices == Some(false) && !self.email.trim().is_empty())
        {
            out.warn(format!(
                "{} sends no e-mail, so it will not tell you of a claim",
                holder.holder
            ));
        }
        let (words, succeeded) = report::instruction(Action::Contact, &answers);
        out.result(&answers, words).map(|()| Exit::done_if(succeeded))
    }
}
