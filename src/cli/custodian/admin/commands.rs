//! The route that each subcommand of `ctdap admin` calls, and the words for its response.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use reqwest::Method;
use serde_json::{Value, json};

use super::api::AdminApi;
use super::arguments::{Command, Page, PathOperation, Token};
use super::{clock, show};
use crate::cli::custodian::credential::read_share;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome, ask};
use crate::system::files::{self, Access, Staged};

const SCRUB_POLL_INTERVAL: Duration = Duration::from_millis(100);
const STATEMENT_DELETED: &str = "The statement and the address are deleted from the ledger. Older \
    archives and exports still have the statement, and so may PostgreSQL's own files and backups.";

/// Puts one subcommand to the daemon, and prints what comes back.
pub fn run(command: Command, out: &Output, api: &AdminApi) -> Outcome {
    match command {
        Command::Health => print(out, api.get("health")?, show::fields),
        Command::Token(command) => run_token(command, out, api),
        Command::Paths { state, search, page } => {
            let query = query([("state", state), ("q", search)], page);
            print(out, api.get(&format!("paths?{query}"))?, show::paths)
        }
        Command::Path { path_id } => {
            print(out, api.get(&format!("paths/{path_id}"))?, show::fields)
        }
        Command::Log { path, event, search, page } => {
            let path = path.map(|id| id.to_string());
            let event = event.map(|event| event.to_string());
            let query = query([("path", path), ("event", event), ("q", search)], page);
            print(out, api.get(&format!("log?{query}"))?, show::log)
        }
        Command::Suspend(operation) => print(out, operate(api, "suspend", operation)?, show::state),
        Command::Resume(operation) => print(out, operate(api, "resume", operation)?, show::state),
        Command::Revoke(operation) => print(out, operate(api, "revoke", operation)?, show::state),
        Command::DeleteStatement(operation) => {
            print(out, operate(api, "delete-statement", operation)?, |_| STATEMENT_DELETED.into())
        }
        Command::Notices { retry: true, .. } => {
            print(out, api.post("notices/retry", None)?, show::retried)
        }
        Command::Notices { page, .. } => {
            print(out, api.get(&format!("notices?{}", query([], page)))?, show::notices)
        }
        Command::ConfirmClock { yes } => {
            clock::preview(out, api)?;
            if !yes {
                clock::ask_if_on_terminal()?;
            }
            clock::confirm(out, api)
        }
        Command::Backups => print(out, api.get("backups")?, show::backups),
        Command::KeyDestroyed { backup_id } => {
            let route = format!("backups/{backup_id}/key-destroyed");
            let left = api.post(&route, None)?;
            if left["backup_keys"] == 0 {
                out.warn("no key is left, so no backup would survive the loss of the keyring");
            }
            print(out, left, show::fields)
        }
        Command::Scrub => scrub(out, api),
        Command::Announce => announce(out, api),
        Command::Seal => seal(out, api),
        Command::Unseal { file } => unseal(out, api, file.as_deref()),
    }
}

fn run_token(command: Token, out: &Output, api: &AdminApi) -> Outcome {
    match command {
        Token::New { name, role, expires_in, quota, out: file } => {
            let mut request = json!({"name": name, "role": role});
            if let Some(lifetime) = expires_in {
                let seconds = lifetime.seconds("--expires-in", |warning| out.warn(warning));
                request["expires_in"] = seconds.into();
            }
            if let Some(quota) = quota {
                request["quota"] = quota.into();
            }
            issue_token(out, api, request, file)
        }
        Token::List { search, page } => {
            let query = query([("q", search)], page);
            print(out, api.get(&format!("tokens?{query}"))?, show::tokens)
        }
        Token::Revoke { id } => {
            print(out, api.call(Method::DELETE, &format!("tokens/{id}"), None)?, show::fields)
        }
    }
}

fn print(out: &Output, response: Value, in_words: fn(&Value) -> String) -> Outcome {
    out.result(&response, in_words(&response))?;
    Ok(Exit::Done)
}

/// The query string for one page of a list, with those of the named filters that have a value.
fn query<const N: usize>(filters: [(&str, Option<String>); N], page: Page) -> String {
    let paging = [("limit", page.limit.map(|limit| limit.to_string())), ("cursor", page.cursor)];
    let given = filters.into_iter().chain(paging).filter_map(|(name, value)| Some((name, value?)));
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish()
}

fn operate(api: &AdminApi, verb: &str, operation: PathOperation) -> Result<Value> {
    let route = format!("paths/{}/{verb}", operation.path_id);
    api.post(&route, Some(json!({"reason": operation.reason})))
}

fn issue_token(out: &Output, api: &AdminApi, request: Value, file: Option<PathBuf>) -> Outcome {
    // The daemon gives a token only once, so the file must be known to be writable first.
    if let Some(file) = &file {
        files::refuse_existing(file)?;
        drop(Staged::new(file, Access::Secret)?);
    }
    let mut issued = api.post("tokens", Some(request))?;
    if !issued["warning"].is_null() {
        out.warn(show::text(&issued["warning"]));
    }
    let mut words = show::text(&issued["token"]);
    if let Some(file) = file
        && let Some(fields) = issued.as_object_mut()
    {
        files::create_secret_line(&file, &words)?;
        fields.shift_remove("token");
        words = format!("Wrote token {} to {}.", show::text(&issued["id"]), file.display());
    }
    out.result(&issued, words).map(|()| Exit::Done)
}

/// Starts a scrub, and waits for its end.
fn scrub(out: &Output, api: &AdminApi) -> Outcome {
    out.step("scrubbing");
    let mut report = api.post("scrub", None)?;
    while report["running"] == true {
        std::thread::sleep(SCRUB_POLL_INTERVAL);
        report = api.get("scrub")?;
    }
    let is_sound = report["damaged"] == 0 && report["log_problem"].is_null();
    let advice =
        if is_sound { "" } else { "\nKeep the older backups, and run `ctdap mend` with one." };
    out.result(&report, show::fields(&report) + advice)?;
    Ok(Exit::done_if(is_sound && report["error"].is_null()))
}

fn announce(out: &Output, api: &AdminApi) -> Outcome {
    out.step("announcing");
    let report = api.post("announce", None)?;
    let peers = report["peers"].as_array().map_or(&[][..], Vec::as_slice);
    let url = show::text(&report["card"]["card"]["url"]);
    let mut lines = vec![format!("Signed a new card for {url}.")];
    for peer in peers {
        let name = show::text(&peer["name"]);
        lines.push(match peer["kept"].as_bool() {
            Some(true) => format!("  {name} keeps it."),
            _ => format!("  {name} does not keep it: {}", show::text(&peer["problem"])),
        });
    }
    let is_kept_by_all = !peers.is_empty() && peers.iter().all(|peer| peer["kept"] == true);
    if !is_kept_by_all {
        lines.push("Announce again once each answers, and has your card as a --peer.".into());
    }
    out.result(&report, lines.join("\n"))?;
    Ok(Exit::done_if(is_kept_by_all))
}

fn seal(out: &Output, api: &AdminApi) -> Outcome {
    let status = api.post("seal", None)?;
    // Asked afterwards, so that storage which hangs delays no seal. Only the admin token can ask.
    let is_alone = api.get("health").is_ok_and(|health| health["database"] == "sqlite");
    if !is_alone {
        out.warn("only this daemon is sealed. Any other goes on serving: seal each by --admin-url");
    }
    print(out, status, show::seal)
}

/// Enters whichever secret the daemon says that it takes, unless it is unsealed already.
fn unseal(out: &Output, api: &AdminApi, file: Option<&Path>) -> Outcome {
    let mut status = api.call_without_token(Method::GET, "seal-status", None)?;
    if status["sealed"] == true && status["method"] == "shares" {
        let request = json!({"share": *read_share(file)?.text()});
        status = api.call_without_token(Method::POST, "unseal", Some(request))?;
    } else if status["sealed"] == true {
        let passphrase =
            ask::secret(file, "The custodian's passphrase, or the HSM's PIN", "--file")?;
        status = api.post("unseal", Some(json!({"passphrase": *passphrase})))?;
    }
    out.result(&status, show::seal(&status))?;
    Ok(if status["sealed"] == true { Exit::NotYet } else { Exit::Done })
}
