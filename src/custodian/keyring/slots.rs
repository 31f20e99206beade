//! Reading and writing cells in every mirror's slot file.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rustix::fs::OFlags;

use super::cell::{self, Cell, Content, Guard, Mark, Note, SIZE};
use super::keys::Keys;
use super::mirrors::Mirrors;
use super::{Slot, SlotKey};
use crate::system::fault;

pub struct SlotFiles(Vec<SlotFile>);

struct SlotFile {
    path: PathBuf,
    file: File,
    /// The same file with `O_DSYNC`: a write through it is durable, and syncs nothing else.
    direct: File,
}

impl SlotFile {
    fn open(path: PathBuf, writable: bool) -> Result<Self> {
        let open = |flags: OFlags| {
            let file = File::options()
                .read(true)
                .write(writable)
                .custom_flags(flags.bits() as i32)
                .open(&path);
            file.with_context(|| format!("cannot open the keyring's {}", path.display()))
        };
        Ok(Self { file: open(OFlags::empty())?, direct: open(OFlags::DSYNC)?, path })
    }

    fn write(&self, first: u64, bytes: &[u8]) -> Result<()> {
        self.attempt("write", || self.file.write_all_at(bytes, first * SIZE as u64))
    }

    fn attempt(&self, verb: &str, operation: impl FnOnce() -> std::io::Result<()>) -> Result<()> {
        let done =
            fault::point(if verb == "sync" { "keyring sync" } else { "keyring write" }, operation);
        done.with_context(|| format!("cannot {verb} the keyring's {}", self.path.display()))
    }
}

impl SlotFiles {
    pub fn open(mirrors: &Mirrors, writable: bool) -> Result<Self> {
        let open = |folder: &PathBuf| SlotFile::open(mirrors.master.slot_file(folder), writable);
        // A reader can do without a mirror's file; a writer would leave keys unerased in it.
        let present = |folder: &&PathBuf| writable || mirrors.master.slot_file(folder).exists();
        let files: Vec<_> =
            mirrors.folders().iter().filter(present).map(open).collect::<Result<_>>()?;
        ensure!(!files.is_empty(), "no mirror of the keyring has its slot file");
        Ok(Self(files))
    }

    /// The length of the longest copy.
    pub fn cells(&self) -> Result<u64> {
        self.0.iter().try_fold(0, |most, SlotFile { file, .. }| {
            Ok(most.max(file.metadata()?.len() / SIZE as u64))
        })
    }

    /// Each mirror's copy of `count` cells. What is missing or unreadable reads as zeros, which is
    /// damage, as long as one mirror can be read.
    pub fn read(&self, first: u64, count: u64) -> Result<Vec<Vec<u8>>> {
        let mut failures = Vec::new();
        let mut read = |SlotFile { path, file, .. }: &SlotFile| {
            let (mut bytes, mut filled) = (vec![0; count as usize * SIZE], 0);
            while filled < bytes.len() {
                match file.read_at(&mut bytes[filled..], first * SIZE as u64 + filled as u64) {
                    Ok(0) => break,
                    Ok(more) => filled += more,
                    Err(error) => {
                        failures.push(
                            anyhow::Error::from(error)
                                .context(format!("cannot read the keyring's {}", path.display())),
                        );
                        break;
                    }
                }
            }
            bytes
        };
        let copies: Vec<_> = self.0.iter().map(&mut read).collect();
        if failures.len() == copies.len() { Err(failures.remove(0)) } else { Ok(copies) }
    }

    /// Every daemon's sound marks. Without `keys`, only their checksums vouch for them.
    pub fn marks(&self, keys: Option<&Keys>) -> Result<Vec<Mark>> {
        let copies = self.read(0, cell::key_index(0))?;
        Ok(cell::marks(&copies, keys).into_iter().map(|(.., mark)| mark).collect())
    }

    /// One slot, for a reader that mends nothing. One beyond the file's end is damaged.
    pub fn slot(&self, slot: u64, keys: &Keys) -> Result<Slot> {
        if slot >= cell::slots_in(self.cells()?) {
            return Ok(Slot { key: SlotKey::Damaged, note: None });
        }
        let index = cell::key_index(slot);
        let copies = self.read(index, 2)?;
        let [key, note] = [0, 1].map(|n| Cell::best(index + n, &copies, n as usize, Some(keys)));
        Ok(Slot::decode(slot, key, note, keys))
    }

    /// The paths that slots below `end` have notes of, each with its slot, a page at a time.
    pub fn guards(
        &self,
        end: u64,
        keys: Option<&Keys>,
    ) -> Result<impl Iterator<Item = Result<Vec<(u64, Guard)>>>> {
        const PAGE: u64 = 1024;
        let end = end.min(cell::slots_in(self.cells()?));
        Ok((0..end).step_by(PAGE as usize).map(move |first| {
            let copies = self.read(cell::key_index(first), 2 * PAGE)?;
            let guard = |slot: u64| {
                let offset = 2 * (slot - first) as usize + 1;
                match Cell::best(cell::key_index(slot) + 1, &copies, offset, keys)?.content()? {
                    Content::Note(Note::Held(guard)) => Some((slot, guard)),
                    _ => None,
                }
            };
            Ok((first..end.min(first + PAGE)).filter_map(guard).collect())
        }))
    }

    /// Calls `each` with runs of cells as the mirrors together know them, from the first to the last.
    pub fn merged(
        &self,
        keys: Option<&Keys>,
        mut each: impl FnMut(u64, Vec<Option<Cell>>) -> Result<()>,
    ) -> Result<()> {
        const STEP: u64 = 4096;
        let cells = self.cells()?;
        for first in (0..cells).step_by(STEP as usize) {
            let count = STEP.min(cells - first);
            let copies = self.read(first, count)?;
            each(
                first,
                (0..count).map(|n| Cell::best(first + n, &copies, n as usize, keys)).collect(),
            )?;
        }
        Ok(())
    }

    /// Whether the slot file at `path`, if there is one, has a slot that is further on than here.
    pub fn is_behind(&self, path: &Path) -> Result<bool> {
        if !path.exists() {
            return Ok(false);
        }
        let mut behind = false;
        Self(vec![SlotFile::open(path.into(), false)?]).merged(None, |first, theirs| {
            let ours = self.read(first, theirs.len() as u64)?;
            behind |= (first..).zip(theirs).any(|(index, theirs)| {
                let own = Cell::best(index, &ours, (index - first) as usize, None);
                index >= cell::key_index(0)
                    && theirs.map(|cell| cell.rank()) > own.map(|cell| cell.rank())
            });
            Ok(())
        })?;
        Ok(behind)
    }

    /// Writes and syncs one mirror before it touches the next, so that a power cut tears at most one.
    pub fn write(&self, cells: &BTreeMap<u64, Cell>) -> Result<()> {
        let mut runs: Vec<(u64, Vec<u8>)> = Vec::new();
        for (index, cell) in cells {
            match runs.last_mut() {
                Some((first, bytes)) if *first + (bytes.len() / SIZE) as u64 == *index => {
                    bytes.extend(cell.0)
                }
                _ => runs.push((*index, cell.0.to_vec())),
            }
        }
        for mirror in &self.0 {
            runs.iter().try_for_each(|(first, bytes)| mirror.write(*first, bytes))?;
            mirror.attempt("sync", || mirror.file.sync_data())?;
        }
        Ok(())
    }

    pub fn write_syncing_marks(&self, cells: &BTreeMap<u64, Cell>) -> Result<()> {
        for mirror in &self.0 {
            for (index, cell) in cells.iter().rev() {
                if *index >= cell::key_index(0) {
                    mirror.write(*index, &cell.0)?;
                } else {
                    mirror.attempt("sync", || {
                        mirror.direct.write_all_at(&cell.0, index * SIZE as u64)
                    })?;
                }
            }
        }
        Ok(())
    }

    pub fn write_unsynced(&self, index: u64, cell: &Cell) -> Result<()> {
        self.0[0].write(index, &cell.0)
    }

    /// Appends cells, or nothing: a full disk must not leave keys that only look durable.
    pub fn extend(&self, first: u64, cells: &[Cell]) -> Result<()> {
        // The ledger's lock already keeps daemons apart, unless one lost it while it was paused.
        let guard = &self.0[0].file;
        guard.lock().context("cannot lock the keyring")?;
        let extended = self.cells().and_then(|length| {
            if length > first + 1 {
                return Ok(());
            }
            self.write(&(first..).zip(cells.iter().cloned()).collect()).inspect_err(|_| {
                for SlotFile { file, .. } in &self.0 {
                    let _ = file.set_len(first * SIZE as u64);
                }
            })
        });
        guard.unlock()?;
        extended
    }

    pub fn check_present(&self) -> Result<()> {
        for SlotFile { path, file, .. } in &self.0 {
            let (named, open) = (path.metadata().ok(), file.metadata()?);
            let same =
                named.is_some_and(|named| (named.dev(), named.ino()) == (open.dev(), open.ino()));
            same.then_some(())
                .context("a mirror of the keyring is missing")
                .with_context(|| path.display().to_string())?;
        }
        Ok(())
    }
}
