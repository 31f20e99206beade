//! `ctdap audit export`.

use std::io::BufWriter;
use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::credential::{Shares, Source};
use super::options::Site;
use crate::cli::output::Output;
use crate::cli::{Exit, Outcome};
use crate::custodian::export::export;
use crate::system::files::{self, Access, Staged};

/// Write the log with its conditions, beside a running daemon or not. The conditions hold owners' statements
#[derive(Args)]
#[command(after_help = example!("ctdap audit export --data ./data --out log.jsonl"))]
pub struct Export {
    /// A new file [default: standard output]
    #[arg(long, value_name = "FILE", required_if_eq("json", "true"))]
    out: Option<PathBuf>,
    #[command(flatten)]
    site: Site,
    #[command(flatten)]
    shares: Shares,
}

impl Export {
    pub fn run(self, out: &Output) -> Outcome {
        let (folder, passphrase_file) = self.site.open()?;
        let source = Source {
            settings: &folder.settings,
            passphrase_file: passphrase_file.as_deref(),
            shares: &self.shares,
        };
        super::block_on(async {
            let Some(file) = &self.out else {
                return export(&folder, BufWriter::new(std::io::stdout()), |lock| source.get(lock))
                    .await
                    .map(|_| Exit::Done);
            };
            files::refuse_existing(file)?;
            let staged = Staged::new(file, Access::Secret)?;
            let entries =
                export(&folder, BufWriter::new(staged.file()), |lock| source.get(lock)).await?;
            staged.create()?;
            let (identity, words) = (
                folder.profile.identity,
                format!("Wrote a log of {entries} to {}.", file.display()),
            );
            out.result(&json!({"file": file, "entries": entries, "identity": identity}), words)
                .map(|()| Exit::Done)
        })
    }
}
