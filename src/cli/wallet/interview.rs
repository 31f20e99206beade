//! `ctdap path add` and `ctdap path replace` with no plan: plain questions, whose answers are
//! written down as one.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::cli::ask;
use crate::cli::output::Output;
use crate::protocol::card::SignedCard;
use crate::protocol::condition::DAY;
use crate::protocol::message::check_email;
use crate::protocol::shamir::MAX_HOLDERS;
use crate::system::files::{self, Access};
use crate::system::human;
use crate::wallet::{Answers, Holds, Legacy, NamedVerifier, Plan, PublicKey, WalletFolder};

const INTRODUCTION: &str = "A few questions make a plan. Nothing is sent to anyone until you have \
    read what it comes to, and agreed.\nHave at hand each custodian's card.json and token, and \
    any notary's public key.";

/// The plan that the answers have made.
pub struct WrittenPlan {
    /// Its file, which is new and in the current folder.
    pub file: PathBuf,
    /// Whether it is for a path that the wallet has.
    pub replaces: bool,
}

/// Asks the questions, and writes the plan. If it `must_replace`, that is for a path of the wallet.
pub fn run(out: &Output, wallet: &WalletFolder, must_replace: bool) -> Result<WrittenPlan> {
    let command = if must_replace { "replace" } else { "add" };
    ask::need_terminal(&format!("a plan's file, as in `ctdap path {command} plan.toml`"))?;
    let interview = Interview { out };
    let is_imported = wallet.kit()?.holds() == Holds::Bip39;
    out.note(INTRODUCTION);
    let owner = interview.ask("\nWhat is your full name?", required)?;
    let recipient = interview.ask("Who is it for? Their full name:", required)?;
    let new_name = Plan::name_for(&recipient, |name| {
        wallet.has_kit(name) || Path::new(&format!("{name}.toml")).exists()
    });
    let file = PathBuf::from(format!("{new_name}.toml"));
    let replaced = interview.path_to_replace(wallet, &recipient, must_replace)?;
    let replaces = replaced.is_some();
    let name = replaced.unwrap_or(new_name);
    let legacy = if replaces {
        let kit = wallet.path_kit(&name)?;
        out.note(format!("\nIt goes on holding {}. The rest is asked anew.", kit.contents()));
        Legacy::AsBefore(kit.holds(), kit.context().clone())
    } else {
        interview.legacy(is_imported)?
    };
    let notary = interview.notary()?;
    let silence = match notary {
        Some(_) => None,
        None => Some(interview.duration(
            "Then it opens on your silence, and you must run `ctdap check-in` to keep it shut.\n\
             After how long with no check-in?",
            "1 year",
            90,
        )?),
    };
    let custodians = interview.custodians()?;
    let answers = Answers {
        threshold: interview.threshold(custodians.len())?,
        wait: interview.duration(
            "\nOnce it is claimed, how long do you want for a veto?",
            "30 days",
            7,
        )?,
        email: interview.ask("At which e-mail address should you hear of a claim?", email)?,
        text: interview
            .ask("A line for the sheet, such as whom to call (Enter for none):", plain)?,
        name,
        owner,
        recipient,
        legacy,
        notary,
        silence,
        custodians,
    };
    files::create(&file, answers.to_toml(), Access::Secret)?;
    out.note(format!(
        "\nWrote the plan to {}. Keep it: `ctdap path replace` takes it when something changes.\n",
        file.display()
    ));
    Ok(WrittenPlan { file, replaces })
}

struct Interview<'a> {
    out: &'a Output,
}

impl Interview<'_> {
    /// The name of the path that is to be changed, if any is. One that this recipient has is
    /// offered.
    fn path_to_replace(
        &self,
        wallet: &WalletFolder,
        recipient: &str,
        must_replace: bool,
    ) -> Result<Option<String>> {
        let mut names = wallet.path_names()?;
        names.retain(|name| wallet.has_kit(name));
        let is_theirs = |name: &&String| {
            let named = wallet.path_kit(name).ok().and_then(|kit| kit.path()?.names().recipient);
            named.is_some_and(|named| named.to_lowercase() == recipient.to_lowercase())
        };
        for name in names.iter().filter(is_theirs) {
            let question = format!(
                "They have a path already, named {name}. If you change that one, their sheet and \
                 words can stay good.\nChange it?"
            );
            if ask::yes_or_no(&question)? {
                return Ok(Some(name.clone()));
            }
        }
        if !must_replace {
            return Ok(None);
        }
        ensure!(
            !names.is_empty(),
            "this wallet has no path to replace; `ctdap path add` makes one"
        );
        self.ask(&format!("Which path is to change? ({})", names.join(", ")), |answer| {
            ensure!(names.iter().any(|name| name == answer), "type one of those names");
            Ok(Some(answer.into()))
        })
    }

    fn legacy(&self, is_imported: bool) -> Result<Legacy> {
        let whole = match is_imported {
            true => "The wallet that you imported, with all of its coins",
            false => "This wallet, with the coins at its own addresses",
        };
        let question = format!(
            "\nWhat should they get?\n  1. {whole}\n  2. A new, empty wallet, with only what you \
             send to it\nType 1 or 2:"
        );
        self.ask(&question, |answer| match answer.trim_end_matches('.') {
            "1" if is_imported => Ok(Legacy::Imported),
            "1" => Ok(Legacy::Own),
            "2" => Ok(Legacy::New),
            _ => bail!("type 1 or 2"),
        })
    }

    fn notary(&self) -> Result<Option<NamedVerifier>> {
        let question = "\nShould a notary, or someone else whom you trust, confirm your death?\n\
            Give the file with their public key, or the key itself (Enter for nobody):";
        let key = self.ask(question, |answer| match answer {
            "" => Ok(None),
            _ => Ok(Some(match PublicKey::parse_any(answer) {
                Ok(key) => key,
                Err(error) if answer.contains("ed25519:") => return Err(error.into()),
                Err(_) => files::read_with(Path::new(&file_name(answer)), PublicKey::parse_any)
                    .context("this takes the file from their `ctdap key new`, or its text")?,
            })),
        })?;
        let Some(key) = key else { return Ok(None) };
        Ok(Some(NamedVerifier {
            key,
            name: self.ask("Their name:", required)?,
            contact: self
                .ask("How can they be reached? A telephone number or an address:", plain)?,
        }))
    }

    /// Each custodian's card and token, as the names of their files.
    fn custodians(&self) -> Result<Vec<(String, String)>> {
        self.out.note("\nWhich custodians should keep a part of the key? Three is usual.");
        let mut custodians = Vec::new();
        let mut identities = Vec::new();
        while custodians.len() < MAX_HOLDERS {
            let ending = if custodians.is_empty() { "" } else { " (Enter if there are no more)" };
            let question = format!("The card.json of custodian {}{ending}:", custodians.len() + 1);
            let card = self.ask(&question, |answer| {
                if answer.is_empty() && !custodians.is_empty() {
                    return Ok(None);
                }
                let file = file_name(&required(answer)?);
                let card = SignedCard::read(Path::new(&file))?;
                ensure!(!identities.contains(&card.identity), "you have named that one already");
                Ok(Some((file, card)))
            })?;
            let Some((card_file, card)) = card else { break };
            let question = format!("The file with your token from {}, {}:", card.name, card.url);
            let token_file = self.ask(&question, |answer| {
                let file = file_name(&required(answer)?);
                // The error does not repeat the answer, which may be the token itself.
                ensure!(Path::new(&file).exists(), "there is no such file; save the token in one");
                files::read_token(Path::new(&file))?;
                Ok(file)
            })?;
            identities.push(card.identity);
            custodians.push((card_file, token_file));
        }
        Ok(custodians)
    }

    fn threshold(&self, custodians: usize) -> Result<usize> {
        if custodians == 1 {
            return Ok(1);
        }
        let usual = custodians / 2 + 1;
        let question = format!("How many of these {custodians} must take part? [{usual}]");
        self.ask(&question, |answer| {
            let count = if answer.is_empty() { Some(usual) } else { answer.parse().ok() };
            let count = count.filter(|count| (1..=custodians).contains(count));
            count.with_context(|| format!("type a number from 1 to {custodians}"))
        })
    }

    /// Asks for a duration. One of fewer days than `safe_days` has to be confirmed.
    fn duration(&self, question: &str, usual: &str, safe_days: u64) -> Result<String> {
        self.ask(&format!("{question} [{usual}]"), |answer| {
            let answer = if answer.is_empty() { usual } else { answer };
            let seconds = human::parse_duration(answer)?;
            ensure!(!human::may_mean_months(answer), "write \"months\" or \"minutes\" in full");
            let doubt =
                "That is so short that it could open during an illness or a journey. Keep it?";
            ensure!(seconds >= safe_days * DAY || ask::agrees(doubt)?, "give a longer time");
            Ok(answer.into())
        })
    }

    /// Asks until `read` takes the answer.
    fn ask<T>(&self, question: &str, read: impl Fn(&str) -> Result<T>) -> Result<T> {
        loop {
            let answer = ask::line(question)?.context("the questions were broken off")?;
            match read(&answer) {
                Ok(value) => return Ok(value),
                Err(error) => self.out.error(&error),
            }
        }
    }
}

fn plain(answer: &str) -> Result<String> {
    ensure!(answer.len() <= 500, "an answer may have 500 bytes");
    ensure!(
        !answer.contains(char::is_control),
        "that has a tab or an arrow key in it; type it anew"
    );
    Ok(answer.into())
}

fn required(answer: &str) -> Result<String> {
    ensure!(!answer.is_empty(), "this needs an answer");
    plain(answer)
}

fn email(answer: &str) -> Result<String> {
    if !answer.is_empty() {
        check_email(answer)?;
    }
    Ok(answer.into())
}

/// A file's name as a shell would read it, since a terminal quotes a file that is dragged onto it.
fn file_name(answer: &str) -> String {
    if Path::new(answer).exists() {
        return answer.into();
    }
    let name = answer.trim_matches(['\'', '"']).replace("\\ ", " ");
    match name.strip_prefix("~/").zip(std::env::home_dir()) {
        Some((rest, home)) => home.join(rest).to_string_lossy().into(),
        None => name,
    }
}
