//! `ctdap move`.

use clap::Args;
use serde_json::json;

use super::credential::ShareFiles;
use super::options::FolderFlags;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::custodian::keyring::mirrors::Sharing;
use crate::custodian::ledger::Location;
use crate::custodian::relocate::relocate;

/// Move a stopped custodian from SQLite to PostgreSQL, with the same identity and an unbroken log
#[derive(Args)]
#[command(after_help = example!(
    "ctdap move --data ./data --to postgres://ctdap@db.example.org/ctdap"
))]
pub struct Move {
    /// An empty PostgreSQL database
    #[arg(long, value_name = "URL")]
    to: String,
    #[command(flatten)]
    folder_flags: FolderFlags,
    #[command(flatten)]
    shares: ShareFiles,
}

impl Move {
    /// Moves the ledger, and says how to name it from then on.
    pub async fn run(self, out: &Output) -> Outcome {
        let (folder, credential) = self.folder_flags.open_with_credential(self.shares)?;
        let to = Location::parse(&self.to, folder.settings.database_password_file.as_deref())?;
        let credential = credential.get(&folder.mirrors(Sharing::Exclusive)?.master.lock)?;
        out.step("copying the ledger, and checking the copy");
        let rows = relocate(folder, &to, &credential).await?;
        let words = format!(
            "Moved {rows} rows. From now on, give every command --database with that URL. The \
             old ledger's name now ends in .moved."
        );
        out.result(&json!({"rows": rows}), words).map(|()| Exit::Done)
    }
}
