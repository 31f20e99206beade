//! `ctdap doctor`.

use clap::Args;
use serde_json::json;

use super::credential::ShareFiles;
use super::options::FolderFlags;
use crate::cli::output::{Output, table};
use crate::cli::{Exit, Outcome, ask};
use crate::custodian::doctor::{Verdict, examine};

/// Check a custodian's folder, beside a running daemon or not. Exits 1 if anything has failed
#[derive(Args)]
#[command(after_help = example!("ctdap doctor --data ./data"))]
pub struct Doctor {
    #[command(flatten)]
    folder_flags: FolderFlags,
    #[command(flatten)]
    shares: ShareFiles,
}

impl Doctor {
    /// Runs the checks. Those that need the credential are left out if it cannot be had.
    pub async fn run(self, out: &Output) -> Outcome {
        let (folder, credential) = self.folder_flags.open_with_credential(self.shares)?;
        let findings = examine(&folder, |lock| {
            if ask::has_terminal() {
                credential.get(lock).map(Some)
            } else {
                credential.get_if_at_hand(lock)
            }
        })
        .await;
        let is_sound = findings.iter().all(|finding| finding.verdict != Verdict::Failed);
        let rows = findings.iter().map(|finding| {
            let verdict = match finding.verdict {
                Verdict::Ok => "ok",
                Verdict::Warning => "warning",
                Verdict::Failed => "FAILED",
            };
            [verdict.into(), finding.check.into(), finding.detail.clone()]
        });
        let words = table(["RESULT", "CHECK", "DETAIL"], rows);
        out.result(&json!({"ok": is_sound, "findings": findings}), words)?;
        Ok(Exit::done_if(is_sound))
    }
}
