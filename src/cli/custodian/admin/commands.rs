//! What `ctdap admin` can ask.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, Subcommand};
use reqwest::Method;
use serde_json::{Value, json};

use super::{Api, clock, show};
use crate::cli::custodian::credential::read_share;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome, ask};
use crate::custodian::ledger::tokens::Role;
use crate::protocol::entry::Event;
use crate::protocol::{Hex, PathId};
use crate::system::files::{self, Access, Staged};
use crate::system::human::Seconds;

#[derive(Subcommand)]
pub enum Command {
    /// Show the daemon's health
    #[command(after_help = example!("ctdap admin health --data ./data"))]
    Health,
    /// Issue, list and revoke tokens
    #[command(subcommand, after_help = example!("ctdap admin token new alice --data ./data --out alice.token"))]
    Token(Token),
    /// List and search paths
    #[command(after_help = example!("ctdap admin paths --data ./data --state pending"))]
    Paths {
        /// Only paths in this state; open is pending or active
        #[arg(long, value_parser = ["dormant", "pending", "active", "open", "suspended", "revoked", "lost"])]
        state: Option<String>,
        /// The start of an id, a key, or words of a statement
        #[arg(long, value_name = "TEXT")]
        search: Option<String>,
        #[command(flatten)]
        page: Page,
    },
    /// Show one path
    #[command(after_help = example!("ctdap admin path b178d362… --data ./data"))]
    Path { path_id: PathId },
    /// List and search the log, newest first
    #[command(after_help = example!("ctdap admin log --data ./data --event released"))]
    Log {
        /// Only this path's entries
        #[arg(long, value_name = "PATH_ID")]
        path: Option<PathId>,
        /// Only entries of this event
        #[arg(long, value_parser = choices!(Event))]
        event: Option<Event>,
        /// Text in the entry, such as an operator's name
        #[arg(long, value_name = "TEXT")]
        search: Option<String>,
        #[command(flatten)]
        page: Page,
    },
    /// Suspend a path
    #[command(after_help = example!("ctdap admin suspend b178d362… --data ./data --reason 'Court order 2027/114'"))]
    Suspend(Act),
    /// Lift the operators' suspension, and take back a scheduled erasure
    #[command(after_help = example!("ctdap admin resume b178d362… --data ./data --reason 'The order was lifted'"))]
    Resume(Act),
    /// Suspend a path now, and erase its share after the configured delay
    #[command(after_help = example!("ctdap admin revoke b178d362… --data ./data --reason 'The contract has ended'"))]
    Revoke(Act),
    /// End the doubt about the custodian's clock. Check the date that it shows against another clock
    #[command(after_help = example!("ctdap admin confirm-clock --data ./data"))]
    ConfirmClock {
        /// Do not ask on a terminal
        #[arg(long)]
        yes: bool,
    },
    /// List the backups, and whether their keys are destroyed
    #[command(after_help = example!("ctdap admin backups --data ./data"))]
    Backups,
    /// Record that a backup's key has been destroyed
    #[command(after_help = example!("ctdap admin key-destroyed 3f9a1c0e7b2d4a68 --data ./data"))]
    KeyDestroyed { backup_id: Hex<8> },
    /// Unseal every share, read the whole log, and mend the mirrors. Exits 1 if anything is damaged
    #[command(after_help = example!("ctdap admin scrub --data ./data"))]
    Scrub,
    /// Make the daemon forget its keys
    #[command(after_help = example!("ctdap admin seal --data ./data"))]
    Seal,
    /// Enter one operator's share, the passphrase or the HSM's PIN. Exits 3 while more shares are needed
    #[command(after_help = example!("ctdap admin unseal --data ./data"))]
    Unseal {
        /// The share, passphrase or PIN [default: ask]
        #[arg(long, value_name = "FILE", visible_aliases = ["share-file", "passphrase-file"])]
        file: Option<PathBuf>,
    },
}

#[derive(Subcommand)]
pub enum Token {
    /// Issue a token. It is shown this once
    #[command(after_help = example!(
        "ctdap admin token new 'account 1042' --data ./data --quota 3 --expires-in 7d --out client.token",
        "ctdap admin token new monitoring --role read-only --data ./data --out monitoring.token"
    ))]
    New {
        /// Who it is for. An operator's acts are logged under this name
        name: String,
        /// What it may do
        #[arg(long, value_parser = choices!(Role), default_value = "enrolment")]
        role: Role,
        /// How long it lasts [default: until it is revoked]
        #[arg(long, value_name = "DURATION")]
        expires_in: Option<Seconds>,
        /// How many paths it may enrol [default: any number]
        #[arg(long, value_name = "N")]
        quota: Option<u64>,
        /// Write it to this new file [default: print it]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// List the tokens
    #[command(after_help = example!("ctdap admin token list --data ./data"))]
    List(Page),
    /// Revoke a token
    #[command(after_help = example!("ctdap admin token revoke 3f9a1c0e7b2d4a68 --data ./data"))]
    Revoke { id: Hex<8> },
}

#[derive(Args)]
pub struct Page {
    /// The size of a page, up to 500 [default: 50]
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Where the page before said to go on
    #[arg(long)]
    cursor: Option<String>,
}

#[derive(Args)]
pub struct Act {
    path_id: PathId,
    /// It stays in the log for good, so name no person
    #[arg(long)]
    reason: String,
}

impl Command {
    pub(super) fn run(self, out: &Output, api: &Api) -> Outcome {
        let get = |route: &str| api.call(Method::GET, route, None);
        let post = |route: &str, body| api.call(Method::POST, route, body);
        let act = |verb: &str, act: Act| {
            post(&format!("paths/{}/{verb}", act.path_id), Some(json!({"reason": act.reason})))
        };
        let (answer, words): (_, fn(&Value) -> String) = match self {
            Self::Health => (get("health")?, show::fields),
            Self::Token(Token::New { name, role, expires_in, quota, out: file }) => {
                return issue(
                    out,
                    api,
                    json!({"name": name, "role": role, "expires_in": expires_in.map(|life| life.0), "quota": quota}),
                    file,
                );
            }
            Self::Token(Token::List(page)) => (get(&page.of("tokens", []))?, show::tokens),
            Self::Token(Token::Revoke { id }) => {
                (api.call(Method::DELETE, &format!("tokens/{id}"), None)?, show::fields)
            }
            Self::Paths { state, search, page } => {
                (get(&page.of("paths", [("state", state), ("q", search)]))?, show::paths)
            }
            Self::Path { path_id } => (get(&format!("paths/{path_id}"))?, show::fields),
            Self::Log { path, event, search, page } => (
                get(&page.of(
                    "log",
                    [
                        ("path", path.map(|id| id.to_string())),
                        ("event", event.map(|event| event.to_string())),
                        ("q", search),
                    ],
                ))?,
                show::log,
            ),
            Self::Suspend(what) => (act("suspend", what)?, show::standing),
            Self::Resume(what) => (act("resume", what)?, show::standing),
            Self::Revoke(what) => (act("revoke", what)?, show::standing),
            Self::ConfirmClock { yes } => return clock::confirm(out, api, yes),
            Self::Backups => (get("backups")?, show::backups),
            Self::KeyDestroyed { backup_id } => {
                (post(&format!("backups/{backup_id}/key-destroyed"), None)?, show::fields)
            }
            Self::Scrub => return scrub(out, api),
            Self::Seal => (post("seal", None)?, show::seal),
            Self::Unseal { file } => return unseal(out, api, file),
        };
        out.result(&answer, words(&answer)).map(|()| Exit::Done)
    }
}

impl Page {
    fn of<const N: usize>(self, route: &str, filters: [(&str, Option<String>); N]) -> String {
        let all = filters
            .into_iter()
            .chain([("limit", self.limit.map(|limit| limit.to_string())), ("cursor", self.cursor)]);
        format!(
            "{route}?{}",
            url::form_urlencoded::Serializer::new(String::new())
                .extend_pairs(all.filter_map(|(name, value)| Some((name, value?))))
                .finish()
        )
    }
}

fn issue(out: &Output, api: &Api, mut request: Value, file: Option<PathBuf>) -> Outcome {
    if let Some(fields) = request.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    let writable = |file: &PathBuf| {
        files::refuse_existing(file).and_then(|()| Staged::new(file, Access::Secret))
    };
    file.as_ref().map(writable).transpose()?;
    let mut issued = api.call(Method::POST, "tokens", Some(request))?;
    let mut words = show::text(&issued["token"]);
    if let Some((file, fields)) = file.zip(issued.as_object_mut()) {
        files::create_secret_line(&file, &words)?;
        fields.shift_remove("token");
        words = format!("Wrote token {} to {}.", show::text(&issued["id"]), file.display());
    }
    out.result(&issued, words).map(|()| Exit::Done)
}

fn scrub(out: &Output, api: &Api) -> Outcome {
    out.step("scrubbing");
    let mut report = api.call(Method::POST, "scrub", None)?;
    while report["running"] == true {
        std::thread::sleep(std::time::Duration::from_millis(100));
        report = api.call(Method::GET, "scrub", None)?;
    }
    let is_sound = report["damaged"] == 0 && report["log_problem"].is_null();
    let advice =
        if is_sound { "" } else { "\nKeep the older backups, and run `ctdap mend` with one." };
    out.result(&report, show::fields(&report) + advice)
        .map(|()| Exit::done_if(is_sound && report["error"].is_null()))
}

fn unseal(out: &Output, api: &Api, file: Option<PathBuf>) -> Result<Exit> {
    let mut status = api.send(Method::GET, "seal-status", None, None)?;
    if status["sealed"] == true && status["method"] == "shares" {
        status = api.send(
            Method::POST,
            "unseal",
            None,
            Some(json!({"share": *read_share(file.as_deref())?.text()})),
        )?;
    } else if status["sealed"] == true {
        let passphrase =
            ask::secret(file.as_deref(), "The custodian's passphrase, or the HSM's PIN", "--file")?;
        status = api.call(Method::POST, "unseal", Some(json!({"passphrase": *passphrase})))?;
    }
    out.result(&status, show::seal(&status))
        .map(|()| if status["sealed"] == true { Exit::NotYet } else { Exit::Done })
}
