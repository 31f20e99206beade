//! `ctdap audit export`.

use std::io::BufWriter;
use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::credential::ShareFiles;
use super::options::FolderFlags;
use super::runtime::block_on;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::custodian::export::{Exported, export};
use crate::system::files::{self, Access, Staged};

/// Write the log with its conditions, beside a running daemon or not. The conditions hold owners'
/// statements
#[derive(Args)]
#[command(after_help = example!("ctdap audit export --data ./data --out log.jsonl"))]
pub struct Export {
    /// A new file [default: standard output]
    #[arg(long, value_name = "FILE", required_if_eq("json", "true"))]
    out: Option<PathBuf>,
    #[command(flatten)]
    folder_flags: FolderFlags,
    #[command(flatten)]
    shares: ShareFiles,
}

impl Export {
    /// Writes the export, and fails if the log in it is damaged.
    pub fn run(self, out: &Output) -> Outcome {
        let (folder, credential) = self.folder_flags.open_with_credential(self.shares)?;
        block_on(async {
            let credential = |lock: &_| credential.get(lock);
            let Some(file) = &self.out else {
                let exported =
                    export(&folder, BufWriter::new(std::io::stdout()), credential).await?;
                return Ok(conclude(out, &exported));
            };
            files::refuse_existing(file)?;
            let staged = Staged::new(file, Access::Secret)?;
            let exported = export(&folder, BufWriter::new(staged.file()), credential).await?;
            staged.create()?;
            let entries = exported.entries;
            out.result(
                &json!({"file": file, "entries": entries, "identity": folder.profile.identity}),
                format!("Wrote a log of {entries} to {}.", file.display()),
            )?;
            Ok(conclude(out, &exported))
        })
    }
}

/// Warns of the damage that the export met, and gives the exit status.
fn conclude(out: &Output, exported: &Exported) -> Exit {
    let of_condition = exported.has_damaged_condition.then_some("a path's condition is damaged");
    for problem in exported.problem.as_deref().into_iter().chain(of_condition) {
        out.warn(format!(
            "{problem}, so the auditor cannot pass this export in full. Keep the older exports, \
             and run `ctdap mend`"
        ));
    }
    if let Some(rollback) = &exported.rollback {
        out.warn(format!("this export lacks what was lost, so do NOT replay it: {rollback}"));
    }
    Exit::done_if(exported.problem.is_none() && exported.rollback.is_none())
}
