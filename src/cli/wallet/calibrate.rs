//! `ctdap calibrate`.

use std::time::Duration;

use clap::Args;
use serde_json::json;

use crate::cli::output::{Output, table};
use crate::cli::{Exit, Outcome};
use crate::wallet::{Calibration, calibrate};

/// Time the four Argon2id profiles on this machine. Choose one that the recipient's can bear too
#[derive(Args)]
#[command(after_help = example!("ctdap calibrate"))]
pub struct Calibrate {}

impl Calibrate {
    /// Times each profile, and shows the times as a table.
    pub fn run(self, out: &Output) -> Outcome {
        out.step("timing the profiles");
        let calibrations = calibrate();
        let profiles: Vec<_> = calibrations.iter().map(to_json).collect();
        let words =
            table(["PROFILE", "MEMORY", "TO OPEN", "TO SEAL"], calibrations.iter().map(row));
        out.result(&json!({"profiles": profiles}), words)?;
        Ok(Exit::Done)
    }
}

fn to_json(calibration: &Calibration) -> serde_json::Value {
    json!({
        "profile": calibration.profile,
        "memory_mib": calibration.memory_mib,
        "open_ms": calibration.to_open.map(|time| time.as_millis()),
        "seal_ms": calibration.to_seal.map(|time| time.as_millis()),
    })
}

fn row(calibration: &Calibration) -> [String; 4] {
    let shown = |time: Option<Duration>| match time {
        Some(time) => format!("{} ms", time.as_millis()),
        None => "too little memory".into(),
    };
    [
        calibration.profile.to_string(),
        format!("{} MiB", calibration.memory_mib),
        shown(calibration.to_open),
        shown(calibration.to_seal),
    ]
}
