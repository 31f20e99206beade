//! `ctdap audit`.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use serde_json::json;

use super::outcome::{Exit, Outcome};
use super::output::Output;
use crate::audit::{self, Report, witness};
use crate::protocol::PublicKey;
use crate::protocol::card::SignedCard;
use crate::protocol::receipt::Proven;
use crate::system::{files, human};

/// Export a custodian's log, or check an export or a receipt
#[derive(Subcommand)]
#[command(after_help = example!(
    "ctdap audit export --data ./data --out log.jsonl",
    "ctdap audit verify log.jsonl --identity data/card.json"
))]
pub enum Audit {
    #[cfg(feature = "custodian")]
    Export(Box<super::custodian::Export>),
    Verify(Verify),
}

impl Audit {
    /// Runs the chosen subcommand.
    pub fn run(self, out: &Output) -> Outcome {
        match self {
            #[cfg(feature = "custodian")]
            Self::Export(command) => command.run(out),
            Self::Verify(command) => command.run(out),
        }
    }
}

/// Check an export entry by entry, or one receipt, with only the custodian's identity
#[derive(Args)]
#[command(after_help = example!(
    "ctdap audit verify log.jsonl --identity card.json --witness receipt.json"
))]
pub struct Verify {
    /// An export; or a receipt, alone or in a reply or a command's --json output
    file: PathBuf,
    /// The custodian's identity as ed25519:…, or its card.json
    #[arg(long)]
    identity: String,
    /// A receipt or checkpoint from elsewhere, which the export must contain
    #[arg(long, value_name = "FILE")]
    witness: Vec<PathBuf>,
}

impl Verify {
    fn run(self, out: &Output) -> Outcome {
        let identity = self.identity()?;
        let unreadable = files::failed("read", &self.file);
        let mut file = BufReader::new(File::open(&self.file).map_err(&unreadable)?);
        if witness::looks_like_receipt(file.fill_buf().map_err(&unreadable)?) {
            self.verify_receipt(&identity, out)?;
        } else {
            self.verify_export(file, &identity, out)?;
        }
        Ok(Exit::Done)
    }

    fn identity(&self) -> Result<PublicKey> {
        if self.identity.starts_with("ed25519:") {
            return self.identity.parse().context("--identity");
        }
        Ok(files::read_json::<SignedCard>(Path::new(&self.identity))?.identity)
    }

    fn verify_receipt(&self, identity: &PublicKey, out: &Output) -> Result<()> {
        ensure!(self.witness.is_empty(), "--witness goes with an export, and this is a receipt");
        let Proven { entry, checkpoint } = witness::read_receipt(&self.file, identity)?;
        let event = &entry.event;
        let path = entry.path_id.map_or(String::new(), |id| format!(" path {id}"));
        let time = human::instant(entry.time);
        let releases = human::count(entry.releases, "release");
        let words = format!(
            "The receipt is good: entry {} of generation {} says {event}{path} at {time}, \
             after {releases}.",
            entry.index, checkpoint.generation
        );
        out.result(&json!({"entry": entry, "checkpoint": checkpoint}), words)
    }

    fn verify_export(
        &self,
        export: impl BufRead,
        identity: &PublicKey,
        out: &Output,
    ) -> Result<()> {
        let mut witnessed = Vec::new();
        for file in &self.witness {
            witnessed.push(witness::read_checkpoint(file, identity)?);
        }
        out.step("checking the log");
        let report = audit::verify(export, identity, &witnessed)
            .with_context(|| self.file.display().to_string())?;
        out.result(&report, describe(&report))
    }
}

fn describe(report: &Report) -> String {
    let entries = report.entries;
    let mut words = if report.checked_in_full {
        format!(
            "The log is sound: each of its {entries} entries is signed for, and allowed by its \
             condition."
        )
    } else {
        let why = match report.has_lost_parts {
            true => "has lost a part of it",
            false => "has deleted statements, without which a path's rules cannot be read",
        };
        format!(
            "No fault was found in the log's {entries} entries, but it could NOT be checked in \
             full: the custodian {why}."
        )
    };
    for (event, count) in &report.events {
        words += &format!("\n  {count:>8} {event}");
    }
    for end in &report.checkpoints {
        words += &format!(
            "\nGeneration {} ends at size {}, root {}",
            end.generation, end.size, end.root
        );
    }
    for note in &report.notes {
        words += &format!("\nNote: {note}");
    }
    for id in &report.unchecked_paths {
        let why = match report.deleted_statements.binary_search(id) {
            Ok(_) => "whose statement was deleted",
            Err(_) => "which is lost",
        };
        words += &format!("\nNot checked against its condition, {why}: path {id}");
    }
    words
}
