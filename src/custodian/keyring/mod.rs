//! The keyring: one erasable key for each share, in fixed slots that are overwritten in place.
//!
//! Deleting from a database erases nothing, so the ledger holds shares only sealed under these
//! keys. The keyring also remembers what an older copy of the ledger would have forgotten:
//!
//! - a *mark* says how far the log had come when a daemon last replied to anyone;
//! - a *note* says when one path last changed;
//! - a *tombstone* stands where an erased key was.
//!
//! Each copy of the keyring is a *mirror*. Changes are staged in memory, and [`Keyring::flush`]
//! makes them durable in one mirror after another.
//!
//! The mirrors also hold the private halves of the cards' keys, which `enrolment_keys` sees to, and
//! may hold two small files: `winding_down` and `peer_mark`.

pub mod cell;
mod checksummed;
mod enrolment_file;
pub mod enrolment_keys;
mod hsm;
pub mod keys;
pub mod lock;
pub mod master;
mod mirror_folder;
pub mod mirrors;
pub mod peer_mark;
pub mod seats;
mod slot_state;
pub mod slots;
mod small_file;
pub mod winding_down;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use anyhow::Result;

use self::cell::{Cell, Content, Mark, Note, SeatedMark};
use self::keys::{Keys, ShareKey};
use self::mirrors::Mirrors;
use self::peer_mark::PeerMark;
pub use self::slot_state::{Slot, SlotKey};
use self::slots::SlotFiles;
use crate::protocol::PathId;
use crate::protocol::entry::Cause;
use crate::system::rng;

/// How many slots are made at a time. A debug build is slow at it, and its tests should see growth.
const SLOTS_PER_BLOCK: u64 = if cfg!(debug_assertions) { 32 } else { 1024 };

/// What a mark's cell holds until a daemon takes its seat.
const UNWRITTEN: Cell = Cell([0; cell::SIZE]);

/// An unsealed keyring, open for writing. The ledger's lock keeps several daemons' writes apart.
pub struct Keyring {
    /// The folders that hold the keyring. They stay locked for as long as it is open.
    pub mirrors: Mirrors,
    /// How many cells were mended from another mirror, since the caller last reset this count.
    pub repairs: u64,
    files: SlotFiles,
    keys: Arc<Keys>,
    /// Which pair of cells takes this daemon's marks.
    seat: u64,
    /// The sequence number of the last mark that this daemon has staged there.
    last_mark: Option<u64>,
    /// What the next flush writes, by cell index.
    staged: BTreeMap<u64, Cell>,
    /// Cells of a flush that failed. After a failed sync the page cache may show what the disk
    /// lacks, so they are written again.
    unsynced: Vec<u64>,
    /// Cells that are written, and that the next full flush must sync or else count as `unsynced`.
    deferred: Vec<u64>,
    /// The marks as they were last read.
    marks: Vec<SeatedMark>,
    /// The bytes that `marks` came from, so that unchanged marks are not authenticated again.
    mark_bytes: Vec<Vec<u8>>,
}

impl Keyring {
    /// Opens every mirror's slot file for writing, and takes a seat for this daemon's marks.
    pub fn open(mut mirrors: Mirrors, keys: Arc<Keys>) -> Result<Self> {
        let files = mirrors.writable_slots()?;
        let seat = mirrors.take_seat()?;
        Ok(Self {
            mirrors,
            repairs: 0,
            files,
            keys,
            seat,
            last_mark: None,
            staged: BTreeMap::new(),
            unsynced: Vec::new(),
            deferred: Vec::new(),
            marks: Vec::new(),
            mark_bytes: Vec::new(),
        })
    }

    /// Takes the mirrors' locks and a seat anew, since a network volume may have dropped them.
    pub fn lock_again(&mut self) -> Result<()> {
        self.mirrors.lock_again()?;
        self.last_mark = None;
        self.seat = self.mirrors.take_seat()?;
        Ok(())
    }

    /// Which pair of cells takes this daemon's marks.
    pub fn seat(&self) -> u64 {
        self.seat
    }

    /// The sequence number of the last mark that this daemon has staged at its seat.
    pub fn last_mark(&self) -> Option<u64> {
        self.last_mark
    }

    /// The first mirror that has yet to come as far as one of `marks`, each of which is a seat and
    /// a sequence number. A cell that is damaged or cannot be read is not taken for an old one.
    ///
    /// Zeros are what a separate copy has, and also what a lost block leaves. So they count only in
    /// the seats of `newcomers`, whose marks have never been found here.
    pub fn mirror_that_lacks(&self, marks: &[(u64, u64)], newcomers: &[u64]) -> Option<&Path> {
        if marks.is_empty() {
            return None;
        }
        for (mirror, copy) in self.mirrors.folders().iter().zip(self.files.mark_cells()) {
            let Ok(copy) = copy else { continue };
            let copies = [copy];
            let is_lacking = |&(seat, sequence): &(u64, u64)| {
                let index = cell::mark_index(seat, sequence);
                match Cell::best(index, &copies, index as usize, None) {
                    Some(found) => found.rank() < sequence,
                    None => {
                        newcomers.contains(&seat)
                            && seat < cell::SEATS
                            && UNWRITTEN.is_at(&copies[0], index as usize)
                    }
                }
            };
            if marks.iter().any(is_lacking) {
                return Some(mirror);
            }
        }
        None
    }

    /// How many slots have been made, used or not.
    pub fn capacity(&self) -> Result<u64> {
        Ok(cell::slots_in(self.files.cells()?))
    }

    /// Fails if a mirror's slot file was removed or replaced since it was opened.
    pub fn check_present(&self) -> Result<()> {
        self.files.check_present()
    }

    /// Starts a batch. It drops what a batch that did not commit had staged, and stages again
    /// whatever a failed flush may have left off the disk.
    pub fn begin(&mut self) -> Result<()> {
        self.staged.clear();
        for &index in &self.unsynced {
            let copies = self.files.read(index, 1)?;
            if let Some(best) = Cell::best(index, &copies, 0, Some(&self.keys)) {
                self.staged.insert(index, best);
            }
        }
        Ok(())
    }

    /// Reads a slot from every mirror, and stages the repair of any that is behind or damaged.
    pub fn slot(&mut self, slot: u64) -> Result<Slot> {
        let copies = self.files.read(cell::key_index(slot), 2)?;
        let key = self.merge(cell::key_index(slot), &copies, 0);
        let note = self.merge(cell::note_index(slot), &copies, 1);
        Ok(Slot::decode(slot, key, note, &self.keys))
    }

    /// Every daemon's marks. A ledger that does not extend them all has been rolled back.
    pub fn marks(&mut self) -> Result<Vec<Mark>> {
        let copies = self.files.read(0, cell::MARK_CELLS)?;
        if copies != self.mark_bytes {
            self.marks = cell::marks(&copies, Some(&self.keys));
            self.mark_bytes = copies;
        }
        Ok(self.marks.iter().map(|seated| seated.mark).collect())
    }

    /// The checkpoints by which a peer has shown a rollback of ledger and keyring together.
    pub fn peer_marks(&self) -> Result<Vec<PeerMark>> {
        PeerMark::read(self.mirrors.folders(), &self.mirrors.master.identity)
    }

    /// Makes the mirrors agree on every cell. Only stretches that differ are authenticated.
    pub fn reconcile(&mut self) -> Result<()> {
        const CELLS_PER_READ: u64 = 8192;
        if self.mirrors.folders().len() < 2 {
            return Ok(());
        }
        for first in (0..self.files.cells()?).step_by(CELLS_PER_READ as usize) {
            let copies = self.files.read(first, CELLS_PER_READ)?;
            if copies.iter().any(|copy| *copy != copies[0]) {
                for offset in 0..CELLS_PER_READ {
                    self.merge(first + offset, &copies, offset as usize);
                }
                self.flush()?;
            }
        }
        Ok(())
    }

    /// Reserves the first sound, unused slot from `next` on, and moves `next` past it. Gives the
    /// slot's number and its key. Slots on the way that are damaged or half used are burnt.
    pub fn allocate(&mut self, next: &mut u64, path_id: PathId) -> Result<(u64, ShareKey)> {
        loop {
            let slot = *next;
            *next += 1;
            match self.slot(slot)? {
                Slot { key: SlotKey::Live(key), note: Some(Note::Blank) } => {
                    self.reserve(slot, path_id)?;
                    return Ok((slot, key));
                }
                Slot { key: SlotKey::Erased(..) | SlotKey::Burnt, .. } => {}
                Slot { note: Some(Note::Enrolled(_)), .. } => {}
                _ if slot >= self.capacity()? => {
                    self.grow(slot)?;
                    *next = slot;
                }
                _ => self.burn(slot),
            }
        }
    }

    /// Makes a block of slots with fresh keys, from slot `first` on. It is durable on return.
    pub fn grow(&mut self, first: u64) -> Result<()> {
        let mut cells = Vec::new();
        for slot in first..first + SLOTS_PER_BLOCK {
            let key = Content::Key(self.keys.wrap(slot, &ShareKey::random(&mut rng())));
            cells.push(Cell::new(cell::key_index(slot), &key, &self.keys));
            cells.push(Cell::new(cell::note_index(slot), &Content::Note(Note::Blank), &self.keys));
        }
        self.files.extend(cell::key_index(first), &cells)
    }

    /// Stages a tombstone over a slot's key. Once that is flushed, its share never opens again.
    pub fn erase(&mut self, slot: u64, path_id: PathId, cause: Cause) {
        self.stage(cell::key_index(slot), &Content::Erased(path_id, cause));
    }

    /// Stages the end of a slot that no enrolled path uses, so that no path ever will.
    pub fn burn(&mut self, slot: u64) {
        self.stage(cell::key_index(slot), &Content::Burnt);
        // The note's cell is burnt too, so that a run of slots is one write.
        self.stage(cell::note_index(slot), &Content::Burnt);
    }

    /// Stages a slot's note.
    pub fn note(&mut self, slot: u64, note: Note) {
        self.stage(cell::note_index(slot), &Content::Note(note));
    }

    /// Stages this daemon's mark, as the successor of those that [`Self::marks`] last read. The
    /// seat's two cells take turns, so a torn write leaves the mark before.
    pub fn mark(&mut self, mark: Mark) {
        let own = self.marks.iter().filter(|seated| seated.seat == self.seat);
        let sequence = own.map(|seated| seated.sequence + 1).max().unwrap_or(0);
        self.last_mark = Some(sequence);
        self.stage(cell::mark_index(self.seat, sequence), &Content::Mark(sequence, mark));
    }

    /// Writes and syncs all that is staged. A crash in here leaves some mirrors ahead of others,
    /// and the next read takes the newer cell.
    pub fn flush(&mut self) -> Result<()> {
        let staged = std::mem::take(&mut self.staged);
        if !staged.is_empty() {
            self.unsynced = staged.keys().copied().chain(self.deferred.drain(..)).collect();
            self.files.write(&staged)?;
            self.unsynced.clear();
        }
        Ok(())
    }

    /// Writes all that is staged, but syncs only the mark, and leaves the notes for the next
    /// [`Self::flush`] to sync. They lie all over the file, and syncing them would take longer than
    /// the rest of a batch.
    ///
    /// It is a full flush if anything else is staged, after a failed flush, and outside Linux.
    pub fn flush_mark(&mut self) -> Result<()> {
        let is_note_or_mark =
            |cell: &Cell| matches!(cell.content(), Some(Content::Note(_) | Content::Mark(..)));
        let can_defer = cfg!(target_os = "linux")
            && self.unsynced.is_empty()
            && self.staged.values().all(is_note_or_mark);
        if !can_defer {
            return self.flush();
        }
        let staged = std::mem::take(&mut self.staged);
        self.unsynced = std::mem::take(&mut self.deferred);
        self.unsynced.extend(staged.keys());
        self.files.write_syncing_marks(&staged)?;
        self.deferred = std::mem::take(&mut self.unsynced);
        Ok(())
    }

    /// Flushes the tombstones and burnt slots, and leaves the notes and marks staged. An erasure
    /// that a restore has learnt of is true whether or not that restore commits; a note is not.
    pub fn flush_erasures(&mut self) -> Result<()> {
        let is_final = |_: &u64, cell: &mut Cell| {
            matches!(cell.content(), Some(Content::Erased(..) | Content::Burnt))
        };
        self.files.write(&self.staged.extract_if(.., is_final).collect())
    }

    /// Writes the reservation at once, ahead of the ledger. If the batch fails, the database may
    /// keep traces of a share under this slot's key, and the reservation stops the key's reuse.
    fn reserve(&mut self, slot: u64, path_id: PathId) -> Result<()> {
        let index = cell::note_index(slot);
        let reservation = Cell::new(index, &Content::Note(Note::Reserved(path_id)), &self.keys);
        self.files.write_unsynced(index, &reservation)?;
        self.staged.remove(&index);
        Ok(())
    }

    /// Cell `index` as it is staged, or else the best of `copies`, in which it stands at `offset`.
    /// If any mirror has something else, the best is staged as a repair.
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

    fn stage(&mut self, index: u64, content: &Content) {
        self.staged.insert(index, Cell::new(index, content, &self.keys));
    }
}
