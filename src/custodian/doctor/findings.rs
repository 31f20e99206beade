//! What `ctdap doctor` reports: a list of findings, each with a verdict.

use anyhow::Result;
use serde::Serialize;

/// How grave a finding is.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// It was checked, and nothing is wrong.
    Ok,
    /// The custodian can serve, but an operator should look.
    Warning,
    /// Something is damaged or missing, or could not be checked for an error.
    Failed,
}

/// One line of the report.
#[derive(Serialize)]
pub struct Finding {
    /// What was examined, such as `keyring`. Several findings may have the same.
    pub check: &'static str,
    /// How it stands.
    pub verdict: Verdict,
    /// What was found and, if there is something to do, what.
    pub detail: String,
}

/// The report so far, in the order of the checks.
#[derive(Default)]
pub(super) struct Findings(pub Vec<Finding>);

impl Findings {
    /// Records that a check has passed.
    pub(super) fn pass(&mut self, check: &'static str, detail: impl Into<String>) {
        self.add(check, Verdict::Ok, detail);
    }

    /// Records something that an operator should look at.
    pub(super) fn warn(&mut self, check: &'static str, detail: impl Into<String>) {
        self.add(check, Verdict::Warning, detail);
    }

    /// Records a failure, which makes the command exit 1.
    pub(super) fn fail(&mut self, check: &'static str, detail: impl Into<String>) {
        self.add(check, Verdict::Failed, detail);
    }

    /// Records a finding whose verdict the caller has worked out.
    pub(super) fn add(&mut self, check: &'static str, verdict: Verdict, detail: impl Into<String>) {
        self.0.push(Finding { check, verdict, detail: detail.into() });
    }

    /// Passes a value on, or records its error as a failure so that the other checks can go on.
    pub(super) fn require<T>(&mut self, check: &'static str, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.fail(check, format!("{error:#}"))).ok()
    }
}
