//! Reading and writing cells in every mirror's slot file.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use rustix::fs::OFlags;

use super::cell::{self, Cell, Content, MARK_CELLS, Mark, Note, PathNote, SIZE};
use super::keys::Keys;
use super::slot_state::{Slot, SlotKey};
use crate::system::volume::{self, SharedFile};
use crate::system::{fault, files};

/// The open slot file of each mirror: at least one.
pub struct SlotFiles(Vec<SlotFile>);

/// What a slot file is opened for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    /// As a backup or a check does, beside a running daemon.
    ReadOnly,
    /// As the writer does.
    ReadWrite,
}

impl SlotFiles {
    /// Opens all of these files, or fails.
    pub(super) fn open_all(paths: impl IntoIterator<Item = PathBuf>, mode: Mode) -> Result<Self> {
        let files = paths.into_iter().map(|path| SlotFile::open(path, mode));
        let files = files.collect::<Result<Vec<_>>>()?;
        ensure!(!files.is_empty(), "no mirror of the keyring has its slot file");
        Ok(Self(files))
    }

    /// How many cells the longest copy has.
    pub fn cells(&self) -> Result<u64> {
        let mut longest = 0;
        for mirror in &self.0 {
            longest = longest.max(mirror.explain("read", mirror.file.length())? / SIZE as u64);
        }
        Ok(longest)
    }

    /// Each mirror's copy of `count` cells, from index `first` on. What is missing or unreadable
    /// reads as zeros, which is damage. It fails only if no mirror can be read.
    pub fn read(&self, first: u64, count: u64) -> Result<Vec<Vec<u8>>> {
        let mut copies = Vec::with_capacity(self.0.len());
        let mut failures = Vec::new();
        for mirror in &self.0 {
            let mut bytes = vec![0; count as usize * SIZE];
            failures.extend(mirror.read_into(&mut bytes, first).err());
            copies.push(bytes);
        }
        if failures.len() == copies.len() { Err(failures.remove(0)) } else { Ok(copies) }
    }

    /// Every daemon's sound marks. Without `keys`, only their checksums vouch for them.
    pub fn marks(&self, keys: Option<&Keys>) -> Result<Vec<Mark>> {
        let copies = self.read(0, MARK_CELLS)?;
        Ok(cell::marks(&copies, keys).into_iter().map(|seated| seated.mark).collect())
    }

    /// Each mirror's own copy of the cells for marks, or why it cannot be read.
    pub(super) fn mark_cells(&self) -> impl Iterator<Item = Result<Vec<u8>>> {
        self.0.iter().map(|mirror| {
            let mut bytes = vec![0; MARK_CELLS as usize * SIZE];
            mirror.read_into(&mut bytes, 0).map(|()| bytes)
        })
    }

    /// One slot, for a reader that mends nothing. One beyond the file's end is damaged.
    pub fn slot(&self, slot: u64, keys: &Keys) -> Result<Slot> {
        if slot >= cell::slots_in(self.cells()?) {
            return Ok(Slot { key: SlotKey::Damaged, note: None });
        }
        let copies = self.read(cell::key_index(slot), 2)?;
        let key = Cell::best(cell::key_index(slot), &copies, 0, Some(keys));
        let note = Cell::best(cell::note_index(slot), &copies, 1, Some(keys));
        Ok(Slot::decode(slot, key, note, keys))
    }

    /// The notes of enrolled paths in the slots below `end`, each after its slot's number. They
    /// come a page at a time, so that a large keyring is never in memory at once.
    pub fn path_notes(
        &self,
        end: u64,
        keys: Option<&Keys>,
    ) -> Result<impl Iterator<Item = Result<Vec<(u64, PathNote)>>>> {
        const SLOTS_PER_PAGE: u64 = 1024;
        let end = end.min(cell::slots_in(self.cells()?));
        let read_page = move |first: u64| {
            let copies = self.read(cell::key_index(first), 2 * SLOTS_PER_PAGE)?;
            let mut notes = Vec::new();
            for slot in first..end.min(first + SLOTS_PER_PAGE) {
                let index = cell::note_index(slot);
                let offset = (index - cell::key_index(first)) as usize;
                let best = Cell::best(index, &copies, offset, keys);
                if let Some(Content::Note(Note::Enrolled(note))) = best.and_then(|it| it.content())
                {
                    notes.push((slot, note));
                }
            }
            Ok(notes)
        };
        Ok((0..end).step_by(SLOTS_PER_PAGE as usize).map(read_page))
    }

    /// Goes through the whole file, as the mirrors together know it. `each` gets the index of a
    /// run's first cell, and the best copy of each cell in the run, or `None` if none is sound.
    pub fn merged(
        &self,
        keys: Option<&Keys>,
        mut each: impl FnMut(u64, Vec<Option<Cell>>) -> Result<()>,
    ) -> Result<()> {
        const CELLS_PER_RUN: u64 = 4096;
        let cells = self.cells()?;
        for first in (0..cells).step_by(CELLS_PER_RUN as usize) {
            let count = CELLS_PER_RUN.min(cells - first);
            let copies = self.read(first, count)?;
            let best = |offset| Cell::best(first + offset, &copies, offset as usize, keys);
            each(first, (0..count).map(best).collect())?;
        }
        Ok(())
    }

    /// Whether the slot file at `path`, if there is one, has a slot that is further on than here.
    pub(super) fn is_behind(&self, path: &Path) -> Result<bool> {
        if !path.exists() {
            return Ok(false);
        }
        let other = Self::open_all([path.into()], Mode::ReadOnly)?;
        let mut is_behind = false;
        other.merged(None, |first, their_cells| {
            let copies = self.read(first, their_cells.len() as u64)?;
            for (offset, theirs) in their_cells.iter().enumerate() {
                let index = first + offset as u64;
                let ours = Cell::best(index, &copies, offset, None);
                let outranks = theirs.as_ref().map(Cell::rank) > ours.as_ref().map(Cell::rank);
                is_behind |= index >= MARK_CELLS && outranks;
            }
            Ok(())
        })?;
        Ok(is_behind)
    }

    /// Writes cells at their indexes. One mirror is synced before the next is touched, so that a
    /// power cut tears at most one.
    pub(super) fn write(&self, cells: &BTreeMap<u64, Cell>) -> Result<()> {
        let runs = Run::gather(cells);
        for mirror in &self.0 {
            for run in &runs {
                mirror.write(run.first, &run.bytes)?;
            }
            mirror.sync()?;
        }
        Ok(())
    }

    /// Writes cells to every mirror, the marks last, and makes only the marks durable.
    pub(super) fn write_syncing_marks(&self, cells: &BTreeMap<u64, Cell>) -> Result<()> {
        for mirror in &self.0 {
            for (&index, cell) in cells.iter().rev() {
                if index < MARK_CELLS {
                    mirror.write_durably(index, cell)?;
                } else {
                    mirror.write(index, &cell.0)?;
                }
            }
        }
        Ok(())
    }

    /// Writes a cell to the first mirror only, and does not sync. It outlasts the process, but
    /// perhaps not a power cut.
    pub(super) fn write_unsynced(&self, index: u64, cell: &Cell) -> Result<()> {
        self.0[0].write(index, &cell.0)
    }

    /// Appends cells at index `first`, unless another daemon already has. It appends all or none:
    /// a full disk must not leave keys that only look durable.
    pub(super) fn extend(&self, first: u64, cells: &[Cell]) -> Result<()> {
        // The ledger's lock already keeps daemons apart, unless one lost it while it was paused.
        let locked = self.0[0].file.file();
        locked.lock().context("cannot lock the keyring")?;
        let extended = self.extend_locked(first, cells);
        locked.unlock()?;
        extended
    }

    fn extend_locked(&self, first: u64, cells: &[Cell]) -> Result<()> {
        if self.cells()? > first + 1 {
            return Ok(());
        }
        let written = self.write(&(first..).zip(cells.iter().cloned()).collect());
        if written.is_err() {
            for mirror in &self.0 {
                let _ = mirror.file.file().set_len(byte_offset(first));
            }
        }
        written
    }

    /// Fails unless each open file is still the one at its path. An erasure in a file that was
    /// removed or replaced would reach no mirror.
    pub(super) fn check_present(&self) -> Result<()> {
        for SlotFile { file, .. } in &self.0 {
            if file.may_be_stale() {
                volume::refresh_only(files::parent(file.path()));
            }
            if !file.is_at_its_path()? {
                let missing = anyhow!("a mirror of the keyring is missing");
                return Err(missing.context(file.path().display().to_string()));
            }
        }
        Ok(())
    }
}

/// One mirror's slot file.
struct SlotFile {
    file: SharedFile,
    /// The same file with `O_DSYNC`: a write through it is durable, and syncs nothing else.
    durable: SharedFile,
}

impl SlotFile {
    fn open(path: PathBuf, mode: Mode) -> Result<Self> {
        let access = if mode == Mode::ReadWrite { OFlags::RDWR } else { OFlags::RDONLY };
        let open_with = |flags: OFlags| {
            SharedFile::open(&path, flags)
                .with_context(|| format!("cannot open the keyring's {}", path.display()))
        };
        Ok(Self { file: open_with(access)?, durable: open_with(access | OFlags::DSYNC)? })
    }

    /// Fills `bytes` from cell `first` on, as far as the file goes.
    fn read_into(&self, bytes: &mut [u8], first: u64) -> Result<()> {
        self.explain("read", self.file.read_at(bytes, byte_offset(first)))
    }

    fn write(&self, first: u64, bytes: &[u8]) -> Result<()> {
        let write = || self.file.write_at(bytes, byte_offset(first));
        self.explain("write", fault::point("keyring write", write))
    }

    fn write_durably(&self, index: u64, cell: &Cell) -> Result<()> {
        let write = || self.durable.write_at(&cell.0, byte_offset(index));
        self.explain("sync", fault::point("keyring sync", write))
    }

    fn sync(&self) -> Result<()> {
        self.explain("sync", fault::point("keyring sync", || self.file.file().sync_data()))
    }

    fn explain<T>(&self, verb: &str, result: io::Result<T>) -> Result<T> {
        let path = self.file.path();
        result.with_context(|| format!("cannot {verb} the keyring's {}", path.display()))
    }
}

/// Neighbouring cells, which take one write.
struct Run {
    first: u64,
    bytes: Vec<u8>,
}

impl Run {
    fn gather(cells: &BTreeMap<u64, Cell>) -> Vec<Self> {
        let mut runs: Vec<Self> = Vec::new();
        for (&index, cell) in cells {
            match runs.last_mut() {
                Some(run) if run.end() == index => run.bytes.extend(cell.0),
                _ => runs.push(Self { first: index, bytes: cell.0.to_vec() }),
            }
        }
        runs
    }

    fn end(&self) -> u64 {
        self.first + (self.bytes.len() / SIZE) as u64
    }
}

fn byte_offset(index: u64) -> u64 {
    index * SIZE as u64
}
