//! Reads an export, and checks that it is the log that the custodian signed. What the entries say
//! is for an [`EntryVisitor`] to judge.

use std::io::{BufRead, Read};

use serde_json::Value;

use super::format::{self, Line};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::merkle::{Frontier, leaf_hash};
use crate::protocol::{Hash, PublicKey};
use crate::{Error, ErrorKind, Result};

/// A line holds one entry and one condition, each from a request of at most 64 KiB.
const MAX_LINE_BYTES: u64 = 512 * 1024;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// Whatever is shown an export's entries in turn. It must act on none of them until [`read`] has
/// succeeded, since only then are they known to be signed for.
pub trait EntryVisitor {
    /// A generation begins, which will end at `signed`.
    fn generation(&mut self, _signed: Checkpoint) {}

    /// Takes in the next entry; an error ends the reading. `condition` is whatever stood beside it
    /// in the export, which no signature covers.
    fn entry(&mut self, generation: u64, entry: &Entry, condition: Option<Value>) -> Result<()>;

    /// The export lacks this entry. A whole generation is lost at index 0.
    fn lost(&mut self, _generation: u64, _index: u64) {}
}

/// Reads an export to its end, and gives each generation's checkpoint. `witnessed` are checkpoints
/// from elsewhere, which it must contain.
pub fn read(
    export: impl BufRead,
    identity: &PublicKey,
    witnessed: &[Checkpoint],
    visitor: &mut impl EntryVisitor,
) -> Result<Vec<Checkpoint>> {
    let mut reader = Reader {
        identity: *identity,
        visitor,
        generation: 0,
        open: None,
        checkpoints: Vec::new(),
        leaves: 0,
        unmatched_witnesses: witnessed
            .iter()
            .filter(|checkpoint| checkpoint.size > 0)
            .copied()
            .collect(),
        has_ended: false,
    };
    each_line(export, |number, line| reader.line(number, line))?;
    if !reader.has_ended {
        return Err(Error::untrusted("the export is cut short: its last line is missing"));
    }
    if let Some(Checkpoint { generation, size, .. }) = reader.unmatched_witnesses.first() {
        return Err(Error::untrusted(format!(
            "the export does not contain the log that the custodian signed at generation \
             {generation}, size {size}"
        )));
    }
    Ok(reader.checkpoints)
}

/// Calls `each` with the number and bytes of the first line, and of every other that is not blank.
pub fn each_line(
    mut export: impl BufRead,
    mut each: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    let mut text = Vec::new();
    for number in 1.. {
        text.clear();
        let read = export.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut text);
        if read.map_err(|error| Error::new(ErrorKind::Io, error.to_string()))? == 0 {
            break;
        }
        let line = text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&text).trim_ascii();
        if !line.is_empty() || number == 1 {
            each(number, line).map_err(|error| error.within(format!("line {number}")))?;
        }
    }
    Ok(())
}

struct Reader<'f, F> {
    identity: PublicKey,
    visitor: &'f mut F,
    /// The last generation that began, or 0.
    generation: u64,
    /// That generation's checkpoint, and its tree so far.
    open: Option<(Checkpoint, Frontier)>,
    checkpoints: Vec<Checkpoint>,
    /// How many entries have been read, lost ones included, in all generations.
    leaves: u64,
    /// The witnessed checkpoints that the log has not passed through yet.
    unmatched_witnesses: Vec<Checkpoint>,
    has_ended: bool,
}

impl<F: EntryVisitor> Reader<'_, F> {
    fn line(&mut self, number: u64, text: &[u8]) -> Result<()> {
        if self.has_ended {
            return Err(Error::untrusted("comes after the end"));
        }
        let line = Line::parse(text)?;
        if (number == 1) != matches!(line, Line::Header { .. }) {
            return Err(Error::input("an export has one header, on its first line"));
        }
        match line {
            Line::Header { format, identity } => {
                format::check_header(&format, &identity, &self.identity)?
            }
            Line::Checkpoint { checkpoint } => {
                self.close_generation()?;
                let signed = Checkpoint::verify(&checkpoint, &self.identity)?;
                self.begin_generation(signed.generation)?;
                self.visitor.generation(signed);
                self.checkpoints.push(signed);
                self.open = Some((signed, Frontier::default()));
            }
            Line::LostGeneration { lost_generation } => {
                self.close_generation()?;
                self.begin_generation(lost_generation)?;
                self.visitor.lost(lost_generation, 0);
            }
            Line::Entry { entry, condition } => self.entry(&entry, condition)?,
            Line::LostEntry { lost_entry } => {
                let index = self.add_leaf(lost_entry)?;
                self.visitor.lost(self.generation, index);
            }
            Line::End { entries } => {
                self.close_generation()?;
                if entries != self.leaves || self.generation == 0 {
                    return Err(Error::untrusted("entries or checkpoints were dropped"));
                }
                self.has_ended = true;
            }
        }
        Ok(())
    }

    fn entry(&mut self, text: &str, condition: Option<Value>) -> Result<()> {
        let index = self.add_leaf(leaf_hash(text.as_bytes()))?;
        let entry = Entry::parse(text)?;
        if entry.index != index {
            return Err(Error::untrusted(format!(
                "entry {} stands where entry {index} belongs: one was dropped or moved",
                entry.index
            )));
        }
        let is_restore = entry.event() == Some(Event::Restored);
        let must_be_restore = index == 0 && self.generation > 1;
        let visited = if is_restore == must_be_restore {
            self.visitor.entry(self.generation, &entry, condition)
        } else {
            Err(Error::untrusted(
                "each generation after the first begins with its one `restored` entry",
            ))
        };
        visited.map_err(|error| error.within(format!("entry {index}")))
    }

    /// Appends a leaf to the open generation's tree, and gives its index.
    fn add_leaf(&mut self, leaf: Hash) -> Result<u64> {
        let Some((signed, tree)) = &mut self.open else {
            return Err(Error::untrusted("no checkpoint comes before this entry"));
        };
        tree.push(leaf);
        self.leaves += 1;
        self.unmatched_witnesses.retain(|seen| {
            (seen.generation, seen.size) != (signed.generation, tree.size())
                || seen.root != tree.root()
        });
        Ok(tree.size() - 1)
    }

    fn begin_generation(&mut self, generation: u64) -> Result<()> {
        if generation <= self.generation || (self.generation == 0 && generation != 1) {
            return Err(Error::untrusted("a generation is missing or out of order"));
        }
        self.generation = generation;
        Ok(())
    }

    /// Fails unless the entries of the open generation, if there is one, add up to its checkpoint.
    fn close_generation(&mut self) -> Result<()> {
        let problem = match self.open.take() {
            Some((signed, tree)) if signed.size != tree.size() => {
                format!("has {} entries, and its checkpoint is for {}", tree.size(), signed.size)
            }
            Some((signed, tree)) if signed.root != tree.root() => {
                "does not match its signed root: an entry was changed".into()
            }
            Some((signed, _)) if signed.size == 0 && signed.generation > 1 => {
                "lacks its `restored` entry".into()
            }
            _ => return Ok(()),
        };
        Err(Error::untrusted(format!("the log before this line {problem}")))
    }
}
