//! `ctdap admin confirm-clock`.
//!
//! On the custodian's own host, this machine's clock is the one in question. Only the person who
//! reads the date can vouch for it.

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use super::api::AdminApi;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome, ask};
use crate::system::clock;
use crate::system::human::{count, instant, time_left};

const CLAIMS_OPEN: &str = "Every path whose not_before has passed by then can be claimed at once.";
const IMMEDIATE_ERASURES: &str =
    "The share of every path that has expired by then is erased at once.";

/// Shows what the custodian's clock says, and what confirming it would do.
pub fn preview(out: &Output, api: &AdminApi) -> Result<()> {
    // An older daemon has no such route, and gives the time with its health.
    let report = api.get("clock").or_else(|_| api.get("health"))?;
    out.note(describe(&report));
    Ok(())
}

/// Fails if there is a person to ask, and they do not vouch for the time that was shown.
pub fn ask_if_on_terminal() -> Result<()> {
    if ask::has_terminal() {
        ensure!(
            ask::agrees("Is that the true date and time, by a clock other than this machine's?")?,
            "nothing was confirmed; set the custodian's clock right, and run this again"
        );
    }
    Ok(())
}

/// Tells the daemon that its clock is right, and says what follows from that.
pub fn confirm(out: &Output, api: &AdminApi) -> Outcome {
    let report = api.post("clock/confirm", Some(json!({"time": clock::now()})))?;
    let mut words = format!("Confirmed that it is {}.", instant(number(&report, "time")));
    if number(&report, "expired_paths") > 0 {
        words += &format!("\n{}", erasures(&report));
    }
    out.result(&report, words).map(|()| Exit::Done)
}

fn describe(report: &Value) -> String {
    let time = number(report, "time");
    let mut lines = vec![format!("The custodian's clock says {}.", instant(time))];
    if let Some(trusted) = report["trusted_until"].as_u64() {
        let direction = if time < trusted { "later" } else { "earlier" };
        let distance = time_left(time.abs_diff(trusted));
        lines.push(format!("It was last trusted at {}, {distance} {direction}.", instant(trusted)));
    }
    match report["in_doubt"].as_bool() {
        Some(false) => lines.push("It is not in doubt, so confirming it changes nothing.".into()),
        Some(true) => {
            lines.push(format!("If you confirm it:\n  {CLAIMS_OPEN}\n  {}", erasures(report)));
        }
        None => lines.push(format!("If you confirm it:\n  {CLAIMS_OPEN}\n  {IMMEDIATE_ERASURES}")),
    }
    lines.join("\n")
}

fn erasures(report: &Value) -> String {
    let expired = count(number(report, "expired_paths"), "path");
    match (number(report, "expired_paths"), number(report, "erased_in")) {
        (0, _) => "No path has expired by then.".into(),
        (_, 0) => format!("The shares of {expired} that expired by then are erased at once."),
        (_, delay) => format!(
            "The shares of {expired} that expired by then will be erased in {}, unless the clock \
             is set back before that.",
            time_left(delay)
        ),
    }
}

fn number(report: &Value, name: &str) -> u64 {
    report[name].as_u64().unwrap_or(0)
}
