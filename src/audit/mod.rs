//! The auditor's side: checks an exported log with nothing but the custodian's identity.
//!
//! It shares no rule with the custodian's `policy`, so that one mistake cannot hide in both.

pub mod format;
mod rules;

use std::collections::BTreeMap;
use std::io::{BufRead, Read};

use serde::Serialize;

use self::format::Line;
pub use self::rules::PathRecord;
use self::rules::Rules;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::merkle::{Frontier, leaf_hash};
use crate::protocol::{PathId, PublicKey, json};
use crate::{Error, ErrorKind, Result};

/// A line holds one entry and one condition, each from a request of at most 64 KiB.
const MAX_LINE: u64 = 512 * 1024;

/// What a sound export holds.
#[derive(Debug, Serialize)]
pub struct Report {
    pub entries: u64,
    pub events: BTreeMap<String, u64>,
    /// One for each generation in the export.
    pub checkpoints: Vec<Checkpoint>,
    /// What is no fault, but limits what was shown.
    pub notes: Vec<String>,
    /// Of the last entry; if its clock was in doubt, no earlier than a time that was trusted.
    #[serde(skip)]
    pub time: u64,
    #[serde(skip)]
    pub paths: BTreeMap<PathId, PathRecord>,
}

/// Reads an export to its end. `witnessed` are checkpoints from elsewhere, which it must contain.
pub fn verify(
    mut export: impl BufRead,
    identity: &PublicKey,
    witnessed: &[Checkpoint],
) -> Result<Report> {
    let mut auditor = Auditor {
        identity: *identity,
        rules: Rules::new(*identity),
        tree: Frontier::default(),
        unmatched: witnessed.iter().filter(|checkpoint| checkpoint.size > 0).copied().collect(),
        report: Report {
            entries: 0,
            events: BTreeMap::new(),
            checkpoints: Vec::new(),
            notes: Vec::new(),
            time: 0,
            paths: BTreeMap::new(),
        },
    };
    let (mut text, mut ended) = (Vec::new(), false);
    for number in 1.. {
        text.clear();
        let read = export.by_ref().take(MAX_LINE).read_until(b'\n', &mut text);
        if read.map_err(|error| Error::new(ErrorKind::Io, error.to_string()))? == 0 {
            break;
        }
        let line = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&text).trim_ascii();
        if !line.is_empty() || number == 1 {
            let checked = if ended {
                Err(Error::untrusted("comes after the end"))
            } else {
                auditor.line(line, number == 1)
            };
            ended = checked.map_err(|error| error.within(format!("line {number}")))?;
        }
    }
    if !ended {
        return Err(Error::untrusted("the export is cut short: its last line is missing"));
    }
    if let Some(Checkpoint { generation, size, .. }) = auditor.unmatched.first() {
        return Err(Error::untrusted(format!(
            "the export does not contain the log that the custodian signed at generation {generation}, size {size}"
        )));
    }
    Ok(Report { paths: auditor.rules.into_paths(), ..auditor.report })
}

struct Auditor {
    identity: PublicKey,
    rules: Rules,
    tree: Frontier,
    unmatched: Vec<Checkpoint>,
    report: Report,
}

impl Auditor {
    /// Checks one line, and says whether it was the last.
    fn line(&mut self, text: &[u8], is_first: bool) -> Result<bool> {
        let line = Line::parse(text)?;
        if is_first != matches!(line, Line::Header { .. }) {
            return Err(Error::input("an export has one header, on its first line"));
        }
        match line {
            Line::Header { format, identity } => {
                json::check_format(&format, format::FORMAT)?;
                if identity != self.identity {
                    return Err(Error::untrusted(format!(
                        "this is the log of another custodian, {identity}"
                    )));
                }
            }
            Line::Checkpoint { checkpoint } => {
                self.close_generation()?;
                let checkpoint = Checkpoint::verify(&checkpoint, &self.identity)?;
                let before = self.report.checkpoints.last().map_or(0, |before| before.generation);
                if checkpoint.generation <= before || (before == 0 && checkpoint.generation != 1) {
                    return Err(Error::untrusted("a generation is missing or out of order"));
                }
                self.report.checkpoints.push(checkpoint);
                self.tree = Frontier::default();
            }
            Line::Entry { entry, condition } => self.entry(&entry, condition)?,
            Line::End { entries } => {
                self.close_generation()?;
                if entries != self.report.entries || self.report.checkpoints.is_empty() {
                    return Err(Error::untrusted("entries or checkpoints were dropped"));
                }
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn entry(&mut self, text: &str, condition: Option<serde_json::Value>) -> Result<()> {
        let signed = *self
            .report
            .checkpoints
            .last()
            .ok_or_else(|| Error::untrusted("no checkpoint comes before this entry"))?;
        let (entry, index) = (Entry::parse(text)?, self.tree.size());
        if entry.index != index {
            return Err(Error::untrusted(format!(
                "entry {} stands where entry {index} belongs: one was dropped or moved",
                entry.index
            )));
        }
        if (entry.event() == Some(Event::Restored)) != (index == 0 && signed.generation > 1) {
            return Err(Error::untrusted(
                "each generation after the first begins with its one `restored` entry",
            ));
        }
        if let Some(previous) = entry.previous {
            self.note_gap(previous);
        }
        self.tree.push(leaf_hash(text.as_bytes()));
        let tree = &self.tree;
        self.unmatched.retain(|seen| {
            (seen.generation, seen.size) != (signed.generation, tree.size())
                || seen.root != tree.root()
        });
        self.rules
            .check(&entry, signed.generation, condition)
            .map_err(|error| error.within(format!("entry {index}")))?;
        self.report.entries += 1;
        self.report.time = entry.time.max(self.rules.trusted_before_doubt().unwrap_or(0));
        let name = entry.event().map_or("other", Event::name);
        *self.report.events.entry(name.into()).or_default() += 1;
        Ok(())
    }

    fn note_gap(&mut self, previous: Checkpoint) {
        let Checkpoint { generation, size, .. } = previous;
        let here =
            self.report.checkpoints.iter().find(|checkpoint| checkpoint.generation == generation);
        let kept = here.map_or(0, |checkpoint| checkpoint.size);
        if kept < size {
            self.report.notes.push(format!(
                "a restore lost the end of generation {generation}: it had at least {size} entries, and {kept} are here"
            ));
        }
    }

    fn close_generation(&self) -> Result<()> {
        let problem = match self.report.checkpoints.last() {
            Some(signed) if signed.size != self.tree.size() => {
                format!(
                    "has {} entries, and its checkpoint is for {}",
                    self.tree.size(),
                    signed.size
                )
            }
            Some(signed) if signed.root != self.tree.root() => {
                "does not match its signed root: an entry was changed".into()
            }
            _ => return Ok(()),
        };
        Err(Error::untrusted(format!("the log before this line {problem}")))
    }
}
