//! The keyring: one erasable key for each share, in fixed slots that are overwritten in place.
//!
//! Deleting from a database erases nothing, so the ledger holds shares only sealed under these
//! keys. Changes are staged, and [`Keyring::flush`] makes them durable in one mirror after another.

pub mod cell;
mod hsm;
pub mod keys;
pub mod lock;
pub mod master;
pub mod mirrors;
pub mod slots;

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;

use self::cell::{Cell, Content, Mark, Note, SEATS};
use self::keys::{Keys, ShareKey};
use self::mirrors::Mirrors;
use self::slots::SlotFiles;
use crate::protocol::PathId;
use crate::protocol::entry::Cause;
use crate::system::rng;

/// How many slots are made at a time. A debug build is slow at it, and its tests should see growth.
const BLOCK: u64 = if cfg!(debug_assertions) { 32 } else { 1024 };

pub enum SlotKey {
    Live(ShareKey),
    Erased(PathId, Cause),
    /// Given up before any enrolment was answered from it.
    Burnt,
    /// No mirror has an authentic copy. This is never taken for an erasure.
    Damaged,
}

pub struct Slot {
    pub key: SlotKey,
    /// `None` if damaged.
    pub note: Option<Note>,
}

pub struct Keyring {
    pub mirrors: Mirrors,
    files: SlotFiles,
    keys: Arc<Keys>,
    seat: u64,
    staged: BTreeMap<u64, Cell>,
    /// Cells of a flush that failed. After a failed sync the page cache may show what the disk
    /// lacks, so they are written again.
    unsynced: Vec<u64>,
    /// Cells that are written, and that the next full flush must sync or else count as `unsynced`.
    deferred: Vec<u64>,
    /// Each with its seat and its count.
    marks: Vec<(u64, u64, Mark)>,
    /// What `marks` was read from.
    mark_bytes: Vec<Vec<u8>>,
    /// Cells mended from another mirror since this was opened.
    pub repairs: u64,
}

impl Keyring {
    pub fn open(mut mirrors: Mirrors, keys: Arc<Keys>) -> Result<Self> {
        let files = SlotFiles::open(&mirrors, true)?;
        let seat = mirrors.take_seat(SEATS)?;
        let (staged, unsynced, deferred, marks, mark_bytes) = Default::default();
        Ok(Self {
            mirrors,
            files,
            keys,
            seat,
            staged,
            unsynced,
            deferred,
            marks,
            mark_bytes,
            repairs: 0,
        })
    }

    pub fn capacity(&self) -> Result<u64> {
        Ok(cell::slots_in(self.files.cells()?))
    }

    /// Forgets what a batch that did not commit had staged.
    pub fn begin(&mut self) -> Result<()> {
        self.staged.clear();
        for index in self.unsynced.clone() {
            if let Some(best) = Cell::best(index, &self.files.read(index, 1)?, 0, Some(&self.keys))
            {
                self.staged.insert(index, best);
            }
        }
        Ok(())
    }

    /// Reads a slot from every mirror, and stages the repair of any that is behind or damaged.
    pub fn slot(&mut self, slot: u64) -> Result<Slot> {
        let first = cell::key_index(slot);
        let copies = self.files.read(first, 2)?;
        let (key, note) = (self.merge(first, &copies, 0), self.merge(first + 1, &copies, 1));
        Ok(Slot::decode(slot, key, note, &self.keys))
    }

    fn merge(&mut self, index: u64, copies: &[Vec<u8>], offset: usize) -> Option<Cell> {
        if let Some(staged) = self.staged.get(&index) {
            return Some(staged.clone());
        }
        let best = Cell::best(index, copies, offset, Some(&self.keys))?;
        if copies.iter().any(|copy| !best.is_at(copy, offset)) {
            self.repairs += 1;
            self.staged.insert(index, best.clone());
        }
        Some(best)
    }

    /// Makes the mirrors agree on every cell. Only cells that differ are authenticated.
    pub fn reconcile(&mut self) -> Result<()> {
        const STEP: u64 = 8192;
        if self.mirrors.folders().len() < 2 {
            return Ok(());
        }
        for first in (0..self.files.cells()?).step_by(STEP as usize) {
            let copies = self.files.read(first, STEP)?;
            if copies.iter().any(|copy| *copy != copies[0]) {
                for offset in 0..STEP {
                    self.merge(first + offset, &copies, offset as usize);
                }
                self.flush()?;
            }
        }
        Ok(())
    }

    /// Takes the first sound, unused slot from `next` on, and moves `next` past it.
    pub fn allocate(&mut self, next: &mut u64, path_id: PathId) -> Result<(u64, ShareKey)> {
        loop {
            let slot = *next;
            *next += 1;
            match self.slot(slot)? {
                Slot { key: SlotKey::Live(key), note: Some(Note::Blank) } => {
                    // Written now, ahead of the ledger. If the batch fails, the database may keep
                    // traces of a share under this key, and the note stops the key's reuse.
                    let index = cell::key_index(slot) + 1;
                    let reserved =
                        Cell::new(index, &Content::Note(Note::Reserved(path_id)), &self.keys);
                    self.files.write_unsynced(index, &reserved)?;
                    self.staged.remove(&index);
                    return Ok((slot, key));
                }
                Slot { key: SlotKey::Erased(..) | SlotKey::Burnt, .. } => {}
                Slot { note: Some(Note::Held(_)), .. } => {}
                _ if slot >= self.capacity()? => {
                    self.grow(slot)?;
                    *next = slot;
                }
                _ => self.burn(slot),
            }
        }
    }

    /// Makes a block of slots from `first` on. It is durable before any is used.
    pub fn grow(&mut self, first: u64) -> Result<()> {
        let mut cells = Vec::new();
        for slot in first..first + BLOCK {
            let wrapped = self.keys.wrap(slot, &ShareKey::random(&mut rng()));
            let index = cell::key_index(slot);
            cells.push(Cell::new(index, &Content::Key(wrapped), &self.keys));
            cells.push(Cell::new(index + 1, &Content::Note(Note::Blank), &self.keys));
        }
        self.files.extend(cell::key_index(first), &cells)
    }

    pub fn erase(&mut self, slot: u64, path_id: PathId, cause: Cause) {
        self.stage(cell::key_index(slot), &Content::Erased(path_id, cause));
    }

    /// The note is written too, so that a run of slots is one write.
    pub fn burn(&mut self, slot: u64) {
        self.stage(cell::key_index(slot), &Content::Burnt);
        self.stage(cell::key_index(slot) + 1, &Content::Burnt);
    }

    pub fn note(&mut self, slot: u64, note: Note) {
        self.stage(cell::key_index(slot) + 1, &Content::Note(note));
    }

    /// Every daemon's marks of how far the log had come.
    pub fn marks(&mut self) -> Result<Vec<Mark>> {
        let copies = self.files.read(cell::mark_index(0), 2 * SEATS)?;
        if copies != self.mark_bytes {
            (self.marks, self.mark_bytes) = (cell::marks(&copies, Some(&self.keys)), copies);
        }
        Ok(self.marks.iter().map(|(.., mark)| *mark).collect())
    }

    /// Stages this daemon's mark. Its two cells take turns, so a torn write leaves the one before.
    pub fn mark(&mut self, mark: Mark) {
        let own = self.marks.iter().filter(|(seat, ..)| *seat == self.seat);
        let count = own.map(|(_, count, _)| count + 1).max().unwrap_or(0);
        self.stage(cell::mark_index(self.seat) + count % 2, &Content::Mark(count, mark));
    }

    fn stage(&mut self, index: u64, content: &Content) {
        self.staged.insert(index, Cell::new(index, content, &self.keys));
    }

    /// A crash in here leaves some mirrors ahead of others; the next read takes the newer cell.
    pub fn flush(&mut self) -> Result<()> {
        let staged = std::mem::take(&mut self.staged);
        if !staged.is_empty() {
            self.unsynced = staged.keys().copied().chain(self.deferred.drain(..)).collect();
            self.files.write(&staged)?;
            self.unsynced.clear();
        }
        Ok(())
    }

    /// The same, but that notes are written and left for the next [`Self::flush`] to sync. They lie
    /// all over the file, and syncing them would take longer than the rest of a batch.
    pub fn flush_mark(&mut self) -> Result<()> {
        let can_wait =
            |cell: &Cell| matches!(cell.content(), Some(Content::Note(_) | Content::Mark(..)));
        if !cfg!(target_os = "linux")
            || !self.unsynced.is_empty()
            || !self.staged.values().all(can_wait)
        {
            return self.flush();
        }
        let staged = std::mem::take(&mut self.staged);
        self.unsynced = std::mem::take(&mut self.deferred);
        self.unsynced.extend(staged.keys());
        self.files.write_syncing_marks(&staged)?;
        self.deferred = std::mem::take(&mut self.unsynced);
        Ok(())
    }

    /// Flushes the erasures, and leaves the notes and marks staged. An erasure that a restore
    /// has learnt of is true whether or not that restore commits; a note is not.
    pub fn flush_erasures(&mut self) -> Result<()> {
        let is_final = |_: &u64, cell: &mut Cell| {
            matches!(cell.content(), Some(Content::Erased(..) | Content::Burnt))
        };
        self.files.write(&self.staged.extract_if(.., is_final).collect())
    }

    /// Fails if a mirror was removed or replaced under the open file.
    pub fn check_present(&self) -> Result<()> {
        self.files.check_present()
    }
}

impl Slot {
    pub fn decode(slot: u64, key: Option<Cell>, note: Option<Cell>, keys: &Keys) -> Self {
        let key = match key.and_then(|cell| cell.content()) {
            Some(Content::Key(wrapped)) => {
                keys.unwrap(slot, &wrapped).map_or(SlotKey::Damaged, SlotKey::Live)
            }
            Some(Content::Erased(path_id, cause)) => SlotKey::Erased(path_id, cause),
            Some(Content::Burnt) => SlotKey::Burnt,
            _ => SlotKey::Damaged,
        };
        let note = match note.and_then(|cell| cell.content()) {
            Some(Content::Note(note)) => Some(note),
            _ => None,
        };
        Self { key, note }
    }
}
