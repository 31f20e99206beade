//! What a scrub has found, while it runs and after.

use schemars::JsonSchema;
use serde::Serialize;

use crate::protocol::PathId;

const MAX_LISTED_PROBLEMS: usize = 100;

/// The scrub that this daemon is running, or its last one.
#[derive(Clone, Default, Serialize, JsonSchema)]
#[schemars(rename = "Scrub")]
pub struct ScrubReport {
    /// Whether it is under way, so that the figures may still grow.
    pub running: bool,
    /// How many paths it has looked at.
    pub checked: u64,
    /// How many cells and files of the keyring were mended from another mirror.
    pub repaired: u64,
    /// How many paths are damaged.
    pub damaged: u64,
    /// The first hundred of the damaged paths.
    pub problems: Vec<DamagedPath>,
    /// How many rows of the log are damaged.
    pub damaged_entries: u64,
    /// Where those rows are, in words.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_problem: Option<String>,
    /// When it ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finished: Option<u64>,
    /// Why it ended before it had looked at everything.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

/// A path that a scrub found damaged.
#[derive(Clone, Serialize, JsonSchema)]
pub struct DamagedPath {
    /// Which path it is.
    pub path_id: PathId,
    /// What is wrong with it.
    pub problem: &'static str,
}

impl ScrubReport {
    /// Counts a damaged path, and writes it to the daemon's diagnostics.
    pub(super) fn add_problem(&mut self, path_id: PathId, problem: &'static str) {
        tracing::error!(%path_id, problem, "the scrub found a damaged path");
        self.damaged += 1;
        if self.problems.len() < MAX_LISTED_PROBLEMS {
            self.problems.push(DamagedPath { path_id, problem });
        }
    }

    /// The figures in one line, for the log's entry.
    pub(super) fn summary(&self) -> String {
        let Self { checked, repaired, damaged, damaged_entries, .. } = *self;
        let mut summary = format!("{checked} checked, {repaired} repaired, {damaged} damaged");
        if damaged_entries > 0 {
            summary += &format!(", and {damaged_entries} in the log");
        }
        summary
    }
}
