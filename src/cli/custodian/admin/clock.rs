//! `ctdap admin confirm-clock`.
//!
//! On the custodian's own host, this machine's clock is the one in question. Only the person who
//! reads the date can vouch for it.

use anyhow::ensure;
use reqwest::Method;
use serde_json::{Value, json};

use super::Api;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome, ask};
use crate::system::clock;
use crate::system::human::{count, instant, time_left};

pub fn confirm(out: &Output, api: &Api, yes: bool) -> Outcome {
    // A daemon of the first release has no such route, and gives the time with its health.
    let report = api.call(Method::GET, "clock", None);
    let shown = report.or_else(|_| api.call(Method::GET, "health", None))?;
    out.note(preview(&shown));
    if !yes && ask::has_terminal() {
        ensure!(
            ask::agrees("Is that the true date and time, by a clock other than this machine's?")?,
            "nothing was confirmed; set the custodian's clock right, and run this again"
        );
    }
    let report = api.call(Method::POST, "clock/confirm", Some(json!({"time": clock::now()})))?;
    let mut words = format!("Confirmed that it is {}.", instant(number(&report, "time")));
    if number(&report, "expired_paths") > 0 {
        words += &format!("\n{}", erasures(&report));
    }
    out.result(&report, words).map(|()| Exit::Done)
}

fn preview(report: &Value) -> String {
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
            lines.push(format!("If you confirm it:\n  {OPENINGS}\n  {}", erasures(report)));
        }
        None => lines.push(format!("If you confirm it:\n  {OPENINGS}\n  {AT_ONCE}")),
    }
    lines.join("\n")
}

const OPENINGS: &str = "Every path whose not_before has passed by then can be claimed at once.";
const AT_ONCE: &str = "The share of every path that has expired by then is erased at once.";

fn erasures(report: &Value) -> String {
    let expired = count(number(report, "expired_paths"), "path");
    match (number(report, "expired_paths"), number(report, "erased_in")) {
        (0, _) => "No path has expired by then.".into(),
        (_, 0) => format!("The shares of {expired} that expired by then are erased at once."),
        (_, delay) => format!(
            "The shares of {expired} that expired by then will be erased in {}, unless the clock is \
             set back before that.",
            time_left(delay)
        ),
    }
}

fn number(report: &Value, name: &str) -> u64 {
    report[name].as_u64().unwrap_or(0)
}
