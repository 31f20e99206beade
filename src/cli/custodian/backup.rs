//! `ctdap backup`.

use std::path::PathBuf;

use clap::Args;

use super::credential::ShareFiles;
use super::options::FolderFlags;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::custodian::backup::{BackupReport, backup};
use crate::custodian::keyring::mirrors::Sharing;
use crate::system::human::count;

/// Write an archive and its one-time key, while the daemon serves. Exits 1 unless it would restore
/// whole
#[derive(Args)]
#[command(after_help = example!(
    "ctdap backup --data ./data --out /archives/monday.ctdap --key-out /keys/monday.key"
))]
pub struct Backup {
    /// The archive, a new file. Keep it for ever
    #[arg(long, value_name = "ARCHIVE")]
    out: PathBuf,
    /// Its key, a new file. Keep only the newest, away from the archives
    #[arg(long, value_name = "FILE")]
    key_out: PathBuf,
    #[command(flatten)]
    folder_flags: FolderFlags,
    #[command(flatten)]
    shares: ShareFiles,
}

impl Backup {
    /// Makes the backup, and says whether the older ones are still needed.
    pub async fn run(self, out: &Output) -> Outcome {
        let (folder, credential) = self.folder_flags.open_with_credential(self.shares)?;
        let master = folder.mirrors(Sharing::Shared)?.master;
        let keys = credential.unlock_if_at_hand(&master).unwrap_or_else(|error| {
            out.warn(format!(
                "going on without the credential, which a restore will need: {error:#}"
            ));
            None
        });
        out.step("writing the archive, checking it, and reading it back");
        let report = backup(&folder, &self.out, &self.key_out, keys.as_deref()).await?;
        out.result(&report, describe(&report))?;
        Ok(Exit::done_if(report.flaws.is_empty()))
    }
}

fn describe(report: &BackupReport) -> String {
    let mut words = format!(
        "Backup {} has {} and a log of {}, in {} bytes. It read back whole.",
        report.id,
        count(report.paths, "path"),
        report.log_entries,
        report.bytes
    );
    if !report.flaws.is_empty() {
        words += &format!(
            "\nBut {}.\nKeep the older backups and their keys. `ctdap doctor` says more, and \
             `ctdap mend` may repair it.",
            report.flaws.join("; and ")
        );
    } else if report.unchecked_paths > 0 {
        words += &format!(
            "\nBut the shares of {} were NOT checked, because only an older ctdap has written \
             them.\nKeep the older backups' keys. Start the daemon once, or give the credential, \
             and back up again.",
            count(report.unchecked_paths, "path")
        );
    } else if !report.older_keys.is_empty() {
        words += "\nAn older key can bring back shares that were erased since. Destroy each, then \
                  record that:";
        for id in &report.older_keys {
            words += &format!("\n  ctdap admin key-destroyed {id}");
        }
    }
    words
}
