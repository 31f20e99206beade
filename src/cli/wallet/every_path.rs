//! What `--wallet` does for `veto`, `check-in` and `contact`: the same for every path.

use serde_json::json;

use super::report;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::wallet::{Report, Role, WalletFolder, WatchedPath, all_at_once};
use crate::{Error, Result};

const NO_CUSTODIANS: &str =
    "It has no custodians, so nothing holds it: its kit and credential open it at any time.";

/// The holders' answers, with any failure to remember them. `None` if there are no holders.
type Sent = Option<(Report, Option<Error>)>;

/// Runs `send` for each path that the wallet watches, and reports on them all.
pub fn tell(
    out: &Output,
    wallet: &WalletFolder,
    send: impl Fn(&WatchedPath) -> Result<Sent> + Sync,
) -> Outcome {
    let mut paths = Vec::new();
    for name in wallet.path_names()? {
        let mut watched = wallet.watched(&name);
        watched.retain(|watched| !watched.as_ref().is_ok_and(WatchedPath::is_replaced_and_erased));
        paths.extend(watched.into_iter().map(|watched| (name.clone(), watched)));
    }
    let outcomes =
        each_at_once(&paths, |(_, watched)| send(watched.as_ref().map_err(Error::clone)?));

    let mut results = Vec::new();
    let mut lines = Vec::new();
    let mut all_succeeded = true;
    for ((name, watched), outcome) in paths.iter().zip(outcomes) {
        let watched = watched.as_ref().ok();
        let has_namesake = paths.iter().filter(|(other, _)| other == name).count() > 1;
        let is_beside = |it: &&WatchedPath| it.role != Role::Current && has_namesake;
        let heading =
            watched.filter(is_beside).map_or(name.clone(), |it| it.file.display().to_string());
        let (report, error) = match outcome {
            Ok(Some((report, forgotten))) => {
                forgotten.inspect(|error| report::warn_unremembered(out, error));
                (Some(report), None)
            }
            Ok(None) => (None, None),
            Err(error) => (None, Some(error.to_string())),
        };
        let is_over = report.as_ref().is_none_or(Report::has_nothing_to_protect);
        let missing = watched.filter(|_| !is_over).and_then(|it| wallet.missing_kit_alarm(it));
        let confirmed = error.is_none()
            && report.as_ref().is_none_or(|it| it.is_success() || it.leaves_nobody_out());
        all_succeeded &= confirmed && missing.is_none();

        let words = error.clone().or(report.as_ref().map(report::instruction));
        let mut words = words.unwrap_or(NO_CUSTODIANS.into());
        words.extend(missing.iter().map(|alarm| format!("\nACT: {alarm}")));
        lines.push(format!("{heading}\n  {}", words.replace('\n', "\n  ")));
        let error = error.or(missing);
        results.push(
            json!({"name": heading, "confirmed": confirmed, "report": report, "error": error}),
        );
    }
    if lines.is_empty() {
        lines.push("This wallet has no paths.".into());
    }
    out.result(&json!({"paths": results}), lines.join("\n"))?;
    Ok(Exit::done_if(all_succeeded))
}

/// Runs `work` for several paths at a time, so that one dead custodian is waited for once.
pub fn each_at_once<P: Sync, T: Send>(paths: &[P], work: impl Fn(&P) -> T + Sync) -> Vec<T> {
    paths.chunks(8).flat_map(|some| all_at_once(some, &work)).collect()
}
