//! `ctdap path`.

use std::path::PathBuf;

use clap::Subcommand;

use super::add::PlanFlags;
use super::{check, follow, interview, list, replace};
use crate::cli::Outcome;
use crate::cli::output::Output;
use crate::wallet::{Replacing, WalletFolder};

/// Add, list, check and replace a wallet's paths, and find the newest kit
#[derive(Subcommand)]
#[command(after_help = example!(
    "ctdap path add plan.toml --wallet wallet",
    "ctdap path check --wallet wallet"
))]
pub enum Command {
    /// Seal a key as a plan describes, enrol its shares, and write the recipient's kit
    #[command(after_help = example!(
        "ctdap path add --wallet wallet",
        "ctdap path add inheritance.toml --wallet wallet"
    ))]
    Add {
        /// The plan; config/ has examples [default: ask plain questions, and write one]
        plan: Option<PathBuf>,
        #[command(flatten)]
        flags: PlanFlags,
    },
    /// Give the path of the plan's name a new credential, custodians or condition. Run it again to
    /// finish
    #[command(after_help = example!(
        "ctdap path replace inheritance.toml --wallet wallet --keep-credential",
        "ctdap path replace inheritance.toml --wallet wallet"
    ))]
    Replace {
        /// The plan [default: ask plain questions, and write one]
        plan: Option<PathBuf>,
        /// The recipient keeps their words, and their old sheet leads to the new kit. Not for words
        /// that may be in other hands
        #[arg(long, conflicts_with = "credential_out")]
        keep_credential: bool,
        /// Allow the plan to name another key than the old path's, or to hand over more or less
        #[arg(long)]
        new_key: bool,
        /// Finish even if too few of the old custodians confirm the revocation, or none takes the
        /// note that leads to the new kit
        #[arg(long)]
        abandon_old: bool,
        #[command(flatten)]
        flags: PlanFlags,
    },
    /// List the paths, with no network
    #[command(after_help = example!("ctdap path list --wallet wallet"))]
    List {
        /// The wallet folder
        #[arg(long, value_name = "DIR")]
        wallet: PathBuf,
    },
    Check(check::Check),
    Acknowledge(check::Acknowledge),
    Forget(check::Forget),
    Follow(follow::Follow),
}

impl Command {
    /// Hands over to the file of the subcommand.
    pub fn run(self, out: &Output) -> Outcome {
        match self {
            Self::Add { plan: Some(plan), flags } => flags.add(out, &plan, false),
            Self::Add { plan: None, flags } => from_answers(out, &flags, None),
            Self::Replace { plan, keep_credential, new_key, abandon_old, flags } => {
                let how = Replacing { new_key, abandon_old, keep_credential };
                match plan {
                    Some(plan) => replace::run(out, &flags, &plan, how, false),
                    None => from_answers(out, &flags, Some(how)),
                }
            }
            Self::List { wallet } => list::run(out, &WalletFolder::open(&wallet)?),
            Self::Check(command) => command.run(out),
            Self::Acknowledge(command) => command.run(out),
            Self::Forget(command) => command.run(out),
            Self::Follow(command) => command.run(out),
        }
    }
}

/// Asks questions that make a plan, and then adds its path. It replaces one if `how` is given, or
/// if the owner says that they mean to change the path that this recipient has.
fn from_answers(out: &Output, flags: &PlanFlags, how: Option<Replacing>) -> Outcome {
    let written = interview::run(out, &WalletFolder::open(&flags.owner.wallet)?, how.is_some())?;
    let file = &written.file;
    let (outcome, command) = match written.replaces {
        true => (replace::run(out, flags, file, how.unwrap_or_default(), true), "replace"),
        false => (flags.add(out, file, true), "add"),
    };
    outcome.inspect_err(|_| {
        out.note(format!(
            "Your answers are in {0}. Mend what is wrong, and run `ctdap path {command} {0}` with \
             the same flags.",
            file.display()
        ));
    })
}
