//! Holders' answers in words.

use crate::protocol::refusal::Code;
use crate::system::human;
use crate::wallet::{Action, HolderReport, Report, Verdict};

pub fn holders(holders: &[HolderReport]) -> String {
    holders.iter().map(holder).collect::<Vec<_>>().join("\n")
}

/// Holder by holder, then what that amounts to; and whether the command succeeded.
pub fn instruction(action: Action, report: &Report) -> (String, bool) {
    let done = match action {
        Action::Revoke => "revoked",
        Action::Suspend => "suspended",
        _ => "vetoed",
    };
    let ending = match report.verdict.filter(|_| action.only_protects()) {
        Some(Verdict::Stopped) => format!("The path is {done}: the shares that could still leave are too few to open it."),
        Some(Verdict::ReleasedBefore) => {
            "Enough holders confirmed, but some had released their share before, or cannot rule that out. The recipient may have the key.".into()
        }
        None if report.is_unanimous() => "Every holder confirmed.".into(),
        _ if is_only_refused_as(report, &[Code::Revoked]) => {
            "Those that refused say that the path was revoked there, or has expired. Only where `ctdap status` shows it as revoked is the share gone.".into()
        }
        _ if is_only_refused_as(report, &[Code::Revoked, Code::Replayed]) => {
            "Those that refused had recorded this very instruction before. `ctdap status` shows how the path stands.".into()
        }
        _ if is_only_refused_as(report, &[Code::Revoked, Code::Replayed, Code::VetoUsed]) => {
            "Those that refused had recorded this guardian's one veto before; a later claim needs the owner or another guardian. `ctdap status` shows how the path stands.".into()
        }
        Some(Verdict::NotStopped) => "Too few holders confirmed, so the path may still open. Run this again.".into(),
        None => "Not every holder confirmed. Run this again.".into(),
    };
    let succeeded = report.is_unanimous()
        || (action.only_protects() && report.verdict == Some(Verdict::Stopped));
    (format!("{}\n{ending}", holders(&report.holders)), succeeded)
}

/// Whether asking again would change nothing.
fn is_only_refused_as(report: &Report, codes: &[Code]) -> bool {
    let mut failed = report.holders.iter().filter(|holder| holder.error.is_some());
    failed.all(|holder| codes.iter().any(|code| holder.code.as_deref() == Some(code.name())))
}

fn holder(report: &HolderReport) -> String {
    let Some(state) = report.state else {
        return format!("{} {}", report.holder, report.error.as_deref().unwrap_or_default());
    };
    let details = [
        report.ready_in.map(|left| format!("releases in {}", human::time_left(left))),
        Some(match (report.releases, report.uncertain) {
            (0, false) => "never released".into(),
            (times, false) => format!("released {}", human::count(times, "time")),
            (times, true) => format!(
                "released at least {} (it was restored from a backup)",
                human::count(times, "time")
            ),
        }),
        report.silent_in.map(|left| {
            if left == 0 {
                "the owner counts as silent".into()
            } else {
                format!("silence lasts another {}", human::time_left(left))
            }
        }),
        report
            .backup_keys
            .filter(|keys| *keys > 0)
            .map(|keys| format!("{} not yet destroyed", human::count(keys, "backup key"))),
    ];
    details
        .into_iter()
        .flatten()
        .fold(format!("{}: {state}", report.holder), |line, detail| format!("{line}, {detail}"))
}
