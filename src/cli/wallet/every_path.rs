//! The result of `veto`, `check-in` and `contact` with `--wallet`, path by path.

use serde_json::json;

use super::report;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::wallet::Delivery;

const NO_CUSTODIANS: &str =
    "It has no custodians, so nothing holds it: its kit and credential open it at any time.";

/// Shows what came of the instruction for each path. The command succeeds only if every path's is
/// confirmed, and none raises an alarm.
pub fn conclude(out: &Output, deliveries: &[Delivery]) -> Outcome {
    for error in deliveries.iter().filter_map(|delivery| delivery.unremembered.as_ref()) {
        report::warn_unremembered(out, error);
    }
    let paths: Vec<_> = deliveries.iter().map(to_json).collect();
    let mut lines: Vec<_> = deliveries.iter().map(describe).collect();
    if lines.is_empty() {
        lines.push("This wallet has no paths.".into());
    }
    out.result(&json!({"paths": paths}), lines.join("\n"))?;
    let is_done = |delivery: &Delivery| delivery.is_confirmed() && delivery.alarm.is_none();
    Ok(Exit::done_if(deliveries.iter().all(is_done)))
}

fn to_json(delivery: &Delivery) -> serde_json::Value {
    let report = delivery.report.as_ref().ok().and_then(Option::as_ref);
    let error = delivery.report.as_ref().err().map(ToString::to_string);
    json!({
        "name": delivery.label,
        "confirmed": delivery.is_confirmed(),
        "report": report,
        "error": error.as_ref().or(delivery.alarm.as_ref()),
    })
}

fn describe(delivery: &Delivery) -> String {
    let mut words = match &delivery.report {
        Ok(Some(replies)) => report::instruction(replies),
        Ok(None) => NO_CUSTODIANS.into(),
        Err(error) => error.to_string(),
    };
    if let Some(alarm) = &delivery.alarm {
        words += &format!("\nACT: {alarm}");
    }
    format!("{}\n  {}", delivery.label, words.replace('\n', "\n  "))
}
