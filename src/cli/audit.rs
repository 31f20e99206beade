//! `ctdap audit`.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::output::Output;
use super::{Exit, Outcome};
use crate::audit;
use crate::protocol::PublicKey;
use crate::protocol::card::SignedCard;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::receipt::{Proven, Receipt};
use crate::system::{files, human};

/// Export a custodian's log, or check an export or a receipt
#[derive(Subcommand)]
#[command(after_help = example!("ctdap audit export --data ./data --out log.jsonl", "ctdap audit verify log.jsonl --identity data/card.json"))]
pub enum Audit {
    #[cfg(feature = "custodian")]
    Export(Box<super::custodian::Export>),
    Verify(Verify),
}

impl Audit {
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
#[command(after_help = example!("ctdap audit verify log.jsonl --identity card.json --witness receipt.json"))]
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
        let identity = match self.identity.starts_with("ed25519:") {
            true => self.identity.parse().context("--identity")?,
            false => files::read_json::<SignedCard>(Path::new(&self.identity))?.identity,
        };
        let mut file =
            BufReader::new(File::open(&self.file).map_err(files::failed("read", &self.file))?);
        let start =
            String::from_utf8_lossy(file.fill_buf().map_err(files::failed("read", &self.file))?)
                .replace('\0', "");
        if start.contains("\"proof\"") && !start.contains("ctdap-export-") {
            ensure!(
                self.witness.is_empty(),
                "--witness goes with an export, and this is a receipt"
            );
            let Proven { entry, checkpoint } = receipt_in(&self.file, &identity)?;
            let path = entry.path_id.map_or(String::new(), |id| format!(" path {id}"));
            let (event, time, releases) =
                (&entry.event, human::instant(entry.time), human::count(entry.releases, "release"));
            let words = format!(
                "The receipt is good: entry {} of generation {} says {event}{path} at {time}, after {releases}.",
                entry.index, checkpoint.generation
            );
            return out
                .result(&json!({"entry": entry, "checkpoint": checkpoint}), words)
                .map(|()| Exit::Done);
        }

        let witnessed = self
            .witness
            .iter()
            .map(|file| witnessed(file, &identity))
            .collect::<Result<Vec<_>>>()?;
        out.step("checking the log");
        let report = audit::verify(file, &identity, &witnessed)
            .with_context(|| self.file.display().to_string())?;
        let entries = report.entries;
        let mut words = if report.checked_in_full {
            format!(
                "The log is sound: each of its {entries} entries is signed for, and allowed by its \
                 condition."
            )
        } else {
            format!(
                "No fault was found in the log's {entries} entries, but it could NOT be checked in \
                 full: the custodian has lost a part of it."
            )
        };
        words.extend(report.events.iter().map(|(event, count)| format!("\n  {count:>8} {event}")));
        words.extend(report.checkpoints.iter().map(|end| {
            format!("\nGeneration {} ends at size {}, root {}", end.generation, end.size, end.root)
        }));
        words.extend(report.notes.iter().map(|note| format!("\nNote: {note}")));
        words.extend(
            report
                .unchecked_paths
                .iter()
                .map(|id| format!("\nNot checked against its condition, which is lost: path {id}")),
        );
        out.result(&report, words).map(|()| Exit::Done)
    }
}

fn witnessed(file: &Path, identity: &PublicKey) -> Result<Checkpoint> {
    match files::read_text(file)? {
        note if note.starts_with("ctdap/") => {
            Checkpoint::verify(&note.replace("\r\n", "\n"), identity)
                .with_context(|| file.display().to_string())
        }
        _ => Ok(receipt_in(file, identity)?.checkpoint),
    }
}

fn receipt_in(file: &Path, identity: &PublicKey) -> Result<Proven> {
    let document: Value = files::read_json(file)?;
    let mut holders = document["holders"].as_array().into_iter().flatten();
    let holder = holders.find(|holder| holder["identity"] == json!(identity)).unwrap_or(&document);
    let receipt =
        serde_json::from_value::<Receipt>(holder.get("receipt").unwrap_or(holder).clone());
    let receipt = receipt
        .ok()
        .with_context(|| format!("{} holds no receipt from this custodian", file.display()))?;
    receipt.verify(identity).with_context(|| file.display().to_string())
}
