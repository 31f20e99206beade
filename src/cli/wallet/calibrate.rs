//! `ctdap calibrate`.

use std::time::Instant;

use clap::Args;
use serde_json::json;

use crate::cli::output::{Output, table};
use crate::cli::{Exit, Outcome};
use crate::protocol::argon::{self, Costs, Profile};

/// Time the four Argon2id profiles on this machine. Choose one that the recipient's can bear too
#[derive(Args)]
#[command(after_help = example!("ctdap calibrate"))]
pub struct Calibrate {}

impl Calibrate {
    pub fn run(self, out: &Output) -> Outcome {
        out.step("timing the profiles");
        let (mut rows, mut profiles) = (Vec::new(), Vec::new());
        for profile in Profile::ALL {
            let (costs, began) = (Costs::from(*profile), Instant::now());
            let fast_ms =
                argon::fast(b"calibration", &[0; 16], costs).map(|_| began.elapsed().as_millis());
            let began = Instant::now();
            let reference_ms = argon::reference(b"calibration", &[0; 16], costs)
                .ok()
                .map(|_| began.elapsed().as_millis());
            // Sealing hashes twice: once more for the self-test.
            let (open_ms, seal_ms, memory_mib) =
                (fast_ms.or(reference_ms), reference_ms.map(|ms| 2 * ms), costs.memory_kib() >> 10);
            let shown =
                |ms: Option<u128>| ms.map_or("too little memory".into(), |ms| format!("{ms} ms"));
            rows.push([
                profile.to_string(),
                format!("{memory_mib} MiB"),
                shown(open_ms),
                shown(seal_ms),
            ]);
            profiles.push(json!({"profile": profile, "memory_mib": memory_mib, "open_ms": open_ms, "seal_ms": seal_ms}));
        }
        out.result(
            &json!({"profiles": profiles}),
            table(["PROFILE", "MEMORY", "TO OPEN", "TO SEAL"], rows),
        )
        .map(|()| Exit::Done)
    }
}
