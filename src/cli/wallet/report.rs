//! Holders' replies in words.

use std::path::Path;

use crate::cli::output::Output;
use crate::protocol::refusal::Code;
use crate::system::human;
use crate::wallet::{
    Action, HolderReport, PathInfo, PublicKey, Report, Standing, Verdict, WalletFolder,
};

const RELEASED_BEFORE: &str =
    "Enough holders confirmed, but some had released their share before, or cannot rule that out.";
const SET_THE_CLOCK: &str =
    "Set the clock of this computer or, if it is right, tell the custodian; then sign a new one.";

/// For a signer whose holders keep a note. "It has ended" must not make them think that the key is
/// safe.
const WAS_REPLACED: &str = "The owner has begun or finished replacing this path, and the newer \
    one may be live. Nothing here is about that one: it takes the newer path.json.";

/// The same where the words were changed, so that no note tells of it.
const MAY_BE_REPLACED: &str = "The owner revoked this path, perhaps to replace it. A newer path to \
    the same key may be live, so ask them for its file.";

/// What whoever has signed with `signer` must know of a newer path, if anything.
pub fn newer_path(report: &Report, path: &PathInfo, signer: PublicKey) -> Option<&'static str> {
    if report.has_note {
        return Some(WAS_REPLACED);
    }
    (signer != path.owner() && report.was_ended_by_owner()).then_some(MAY_BE_REPLACED)
}

/// One line for each holder.
pub fn holders(holders: &[HolderReport]) -> String {
    holders.iter().map(holder).collect::<Vec<_>>().join("\n")
}

/// If one of a command's `files` lies in a wallet that watches `path`, lets that wallet add what it
/// remembers to the report, and learn from it.
pub fn remember(out: &Output, path: &PathInfo, files: &[&Path], report: &mut Report) {
    let Some(watched) = WalletFolder::watching(path, files) else { return };
    if let Err(error) = watched.remember(report) {
        warn_unremembered(out, &error);
    }
}

/// Warns that the wallet's record of a path could not be brought up to date.
pub fn warn_unremembered(out: &Output, error: &crate::Error) {
    out.warn(format!("the wallet cannot remember these answers: {error}"));
}

/// The replies to an instruction: holder by holder, and then what was done, what that amounts to,
/// and what is left to do.
pub fn instruction(report: &Report) -> String {
    let mut sentences = vec![what_was_done(report)];
    if let Some(outlook) = &report.outlook {
        sentences.push(outlook.to_string());
        let is_veto = matches!(report.action, Action::Veto | Action::CheckIn);
        if is_veto && outlook.clock_difference.is_some() {
            sentences.push(SET_THE_CLOCK.into());
        } else if is_veto
            && report.is_success()
            && matches!(outlook.standing, Standing::CouldOpen { .. })
        {
            sentences.push("Only `ctdap revoke` ends it.".into());
        }
    }
    sentences.extend(what_is_left(report).into_iter().map(String::from));
    format!("{}\n{}", holders(&report.holders), sentences.join(" "))
}

fn what_was_done(report: &Report) -> String {
    let done = match report.action {
        Action::Revoke => "revoked",
        Action::Suspend => "suspended",
        Action::Veto => "vetoed",
        // These stop no path, so no sentence below uses the word.
        Action::Enrol
        | Action::Release
        | Action::Claim
        | Action::CheckIn
        | Action::Resume
        | Action::Contact
        | Action::Forward
        | Action::Status => "unchanged",
    };
    match report.verdict.filter(|_| report.action.only_protects()) {
        Some(Verdict::Stopped) => format!("The path is {done}."),
        Some(Verdict::ReleasedBefore) => RELEASED_BEFORE.into(),
        Some(Verdict::NotStopped) if report.is_confirmed_by_enough() => {
            format!("The path is {done}, but that does not hold it.")
        }
        None if report.is_unanimous() => "Every holder confirmed.".into(),
        _ if is_erased_everywhere(report) => "It was revoked or has expired.".into(),
        _ if report.has_nothing_to_protect() => "The path had no need of it.".into(),
        Some(Verdict::NotStopped) => "Too few holders confirmed.".into(),
        None if report.leaves_nobody_out() => {
            "Every holder that still serves the path confirmed.".into()
        }
        None => "Not every holder confirmed.".into(),
    }
}

fn is_erased_everywhere(report: &Report) -> bool {
    report.outlook.as_ref().is_some_and(|outlook| outlook.erased_everywhere)
}

/// One sentence for each way in which holders failed.
fn what_is_left(report: &Report) -> Vec<&'static str> {
    if is_erased_everywhere(report) {
        return Vec::new();
    }
    let failed = report.holders.iter().filter(|holder| holder.error.is_some());
    let mut advice: Vec<_> = failed.map(advice_after_failure).collect();
    advice.sort_unstable();
    advice.dedup();
    advice
}

fn advice_after_failure(holder: &HolderReport) -> &'static str {
    match holder.refusal {
        _ if holder.disowned => {
            "A holder that has disowned its identity can never confirm; the owner should run \
             `ctdap path replace`."
        }
        _ if holder.is_untrusted => "Tell the operator of a holder that is not to be trusted.",
        Some(Code::Revoked) => {
            "Those that refused say that the path was revoked there, or has expired. Only where \
             `ctdap status` shows it as revoked is the share gone. If the owner replaced it, the \
             newer path takes its own path.json."
        }
        Some(Code::Replayed) => "Those that refused had recorded this very instruction before.",
        Some(Code::VetoUsed) => {
            "Those that refused had recorded this guardian's one veto before; a later claim needs \
             the owner or another guardian."
        }
        Some(Code::UnknownPath) => {
            "A holder that does not know the path will never confirm; the owner should run `ctdap \
             path replace`."
        }
        Some(Code::Stale) => SET_THE_CLOCK,
        Some(Code::Voided) => "Sign a new one, at the time that the refusal gives.",
        _ => "Run this again, to reach the rest.",
    }
}

/// One line: the holder's state and its details, or else why it gave none.
fn holder(report: &HolderReport) -> String {
    let Some(state) = report.state else {
        return format!("{} {}", report.holder, report.error.as_deref().unwrap_or_default());
    };
    let mut parts = vec![format!("{}: {state}", report.holder)];
    if let Some(left) = report.ready_in {
        parts.push(format!("releases in {}", human::time_left(left)));
    }
    let times = human::count(report.releases, "time");
    parts.push(match report.releases {
        _ if report.uncertain => {
            format!("released at least {times} (it was restored from a backup)")
        }
        0 => "never released".into(),
        _ => format!("released {times}"),
    });
    match report.silent_in {
        Some(0) => parts.push("the owner counts as silent".into()),
        Some(left) => parts.push(format!("silence lasts another {}", human::time_left(left))),
        None => {}
    }
    if report.undeliverable {
        parts.push("could not deliver e-mail to the owner's address".into());
    } else if report.notices == Some(false) {
        parts.push("will send the owner no e-mail".into());
    }
    if let Some(closes) = report.closes {
        parts.push(format!("means to close on {}", human::date(closes)));
    }
    if let Some(keys @ 1..) = report.backup_keys {
        parts.push(format!("{} not yet destroyed", human::count(keys, "backup key")));
    }
    parts.join(", ")
}
