//! `ctdap mend`.

use std::path::PathBuf;

use clap::Args;

use super::credential::ShareFiles;
use super::options::FolderFlags;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::custodian::keyring::mirrors::Sharing;
use crate::custodian::mend::{MendReport, mend};
use crate::system::human::count;

/// Repair damaged log entries and paths from older archives or exports, beside a running daemon or
/// not. Exits 1 if damage is left
#[derive(Args)]
#[command(after_help = example!("ctdap mend monday.ctdap tuesday.jsonl --data ./data"))]
pub struct Mend {
    /// From before the damage. An archive's key is not needed. With none, only what the ledger
    /// holds twice is repaired
    #[arg(value_name = "ARCHIVE_OR_EXPORT")]
    copies: Vec<PathBuf>,
    #[command(flatten)]
    folder_flags: FolderFlags,
    #[command(flatten)]
    shares: ShareFiles,
}

impl Mend {
    /// Mends what it can, and says what is left and what to try next.
    pub async fn run(self, out: &Output) -> Outcome {
        let (folder, credential) = self.folder_flags.open_with_credential(self.shares)?;
        let master = folder.mirrors(Sharing::Shared)?.master;
        let keys = master.unlock(&credential.get(&master.lock)?)?;
        out.step("checking the ledger, and mending it");
        let report = mend(&folder, &self.copies, &keys).await?;
        for problem in &report.unread {
            out.warn(format!("only the start was read of {problem}"));
        }
        out.result(&report, describe(&report)).map(|()| Exit::done_if(report.is_complete()))
    }
}

fn describe(report: &MendReport) -> String {
    let rows = count(report.entries, "row");
    let mut lines =
        vec![format!("Mended {rows} of the log, and {}.", count(report.paths.len(), "path"))];
    lines.extend(report.paths.iter().map(|id| format!("  {id}")));
    if report.is_complete() {
        lines.push(
            "No damage is left. `ctdap admin scrub` clears the alerts; then back up again.".into(),
        );
    }
    if !report.problems.is_empty() {
        lines.push("Still damaged:".into());
        lines.extend(report.problems.iter().map(|problem| format!("  {problem}")));
        lines.push(
            "Try an older archive. If none has it, `ctdap restore` rebuilds what it can, and goes \
             on without the rest."
                .into(),
        );
    }
    lines.extend(report.unvouched.iter().map(|range| {
        format!("Still missing, since a restore went on without it: {range}. Try an older archive.")
    }));
    if report.lost_paths > 0 {
        let paths = count(report.lost_paths, "path");
        lines.push(format!("An earlier restore lost {paths}: see `ctdap admin paths`."));
    }
    if !report.restorable.is_empty() {
        lines.push(format!(
            "For {}, the share is sound and the state is not. Stop the daemons, and run `ctdap \
             restore`, with --mend-from for each file that you gave here:",
            count(report.restorable.len(), "path")
        ));
        lines.extend(report.restorable.iter().map(|id| format!("  {id}")));
    }
    lines.join("\n")
}
