//! `ctdap backup`.

use std::path::PathBuf;

use clap::Args;

use super::credential::{Shares, Source};
use super::options::Site;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::custodian::backup::backup;
use crate::custodian::keyring::mirrors::Sharing;
use crate::system::human::count;

/// Write an archive and its one-time key, while the daemon serves. Exits 1 unless it would restore whole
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
    #[command(flatten)]
    shares: Shares,
}

impl Backup {
    pub async fn run(self, out: &Output) -> Outcome {
        let (folder, passphrase_file) = self.site.open()?;
        let source = Source {
            settings: &folder.settings,
            passphrase_file: passphrase_file.as_deref(),
            shares: &self.shares,
        };
        let master = folder.mirrors(Sharing::Shared)?.master;
        let keys = source
            .get_if_at_hand(&master.lock)
            .and_then(|credential| credential.map(|it| master.unlock(&it)).transpose());
        let keys = keys.unwrap_or_else(|error| {
            out.warn(format!(
                "going on without the credential, which a restore will need: {error:#}"
            ));
            None
        });
        out.step("writing the archive, checking it, and reading it back");
        let report = backup(&folder, &self.out, &self.key_out, keys.as_deref()).await?;
        let mut words = format!(
            "Backup {} has {} and a log of {}, in {} bytes. It read back whole.",
            report.id,
            count(report.paths, "path"),
            report.log_entries,
            report.bytes
        );
        if !report.flaws.is_empty() {
            words += &format!(
                "\nBut {}.\nKeep the older backups and their keys. `ctdap doctor` says more, and `ctdap mend` may repair it.",
                report.flaws.join("; and ")
            );
        } else if report.unchecked_paths > 0 {
            words += &format!(
                "\nBut the shares of {} were NOT checked, because only an older ctdap has written them.\n\
                 Keep the older backups' keys. Start the daemon once, or give the credential, and back up again.",
                count(report.unchecked_paths, "path")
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
