//! `ctdap doctor`.

use clap::Args;
use serde_json::json;

use super::credential::{Shares, Source};
use super::options::Site;
use crate::cli::output::{Output, table};
use crate::cli::{Exit, Outcome, ask};
use crate::custodian::doctor::{Verdict, examine};

/// Check a custodian's folder, beside a running daemon or not. Exits 1 if anything has failed
#[derive(Args)]
#[command(after_help = example!("ctdap doctor --data ./data"))]
pub struct Doctor {
    #[command(flatten)]
    site: Site,
    #[command(flatten)]
    shares: Shares,
}

impl Doctor {
    pub async fn run(self, out: &Output) -> Outcome {
        let (folder, passphrase_file) = self.site.open()?;
        let source = Source {
            settings: &folder.settings,
            passphrase_file: passphrase_file.as_deref(),
            shares: &self.shares,
        };
        let findings = examine(&folder, |lock| {
            if ask::has_terminal() {
                source.get(lock).map(Some)
            } else {
                source.get_if_at_hand(lock)
            }
        })
        .await;
        let sound = findings.iter().all(|finding| finding.verdict != Verdict::Failed);
        let rows = findings.iter().map(|finding| {
            let verdict = match finding.verdict {
                Verdict::Ok => "ok",
                Verdict::Warning => "warning",
                Verdict::Failed => "FAILED",
            };
            [verdict.into(), finding.check.into(), finding.detail.clone()]
        });
        out.result(
            &json!({"ok": sound, "findings": findings}),
            table(["RESULT", "CHECK", "DETAIL"], rows),
        )
        .map(|()| Exit::done_if(sound))
    }
}
