//! `ctdap backup`.

use std::path::PathBuf;

use clap::Args;

use super::options::Site;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::custodian::backup::backup;
use crate::system::human::count;

/// Write an archive and its one-time key, while the daemon serves. It needs no credential
#[derive(Args)]
#[command(after_help = example!("ctdap backup --data ./data --out /archives/monday.ctdap --key-out /keys/monday.key"))]
pub struct Backup {
    /// The archive, a new file. Keep it for ever
    #[arg(long, value_name = "ARCHIVE")]
    out: PathBuf,
    /// Its key, a new file. Keep only the newest, away from the archives
    #[arg(long, value_name = "FILE")]
    key_out: PathBuf,
    #[command(flatten)]
    site: Site,
}

impl Backup {
    pub async fn run(self, out: &Output) -> Outcome {
        let (folder, _) = self.site.open()?;
        out.step("writing the archive, and reading it back");
        let report = backup(&folder, &self.out, &self.key_out).await?;
        let mut words = format!(
            "Backup {} has {} and a log of {}, in {} bytes. It read back whole.",
            report.id,
            count(report.paths, "path"),
            report.log_entries,
            report.bytes
        );
        if !report.flaws.is_empty() {
            words += &format!(
                "\nBut {}. Keep the older backups' keys, and run `ctdap doctor`.",
                report.flaws.join("; and ")
            );
        } else if !report.older_keys.is_empty() {
            words += "\nAn older key can bring back shares that were erased since. Destroy each, then record that:";
            words.extend(
                report.older_keys.iter().map(|id| format!("\n  ctdap admin key-destroyed {id}")),
            );
        }
        out.result(&report, words).map(|()| Exit::done_if(report.flaws.is_empty()))
    }
}
