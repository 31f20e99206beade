//! Reading and writing cells in every mirror's slot file.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::cell::{Cell, SIZE};
use super::keys::Keys;
use super::mirrors::Mirrors;
use crate::system::fault;

pub struct SlotFiles(Vec<(PathBuf, File)>);

impl SlotFiles {
    pub fn open(mirrors: &Mirrors, writable: bool) -> Result<Self> {
        let open = |folder: &PathBuf| {
            let path = mirrors.master.slot_file(folder);
            let file = File::options().read(true).write(writable).open(&path);
            Ok((
                path.clone(),
                file.with_context(|| format!("cannot open the keyring's {}", path.display()))?,
            ))
        };
        // A reader can do without a mirror's file; a writer would leave keys unerased in it.
        let present = |folder: &&PathBuf| writable || mirrors.master.slot_file(folder).exists();
        let files: Vec<_> =
            mirrors.folders().iter().filter(present).map(open).collect::<Result<_>>()?;
        ensure!(!files.is_empty(), "no mirror of the keyring has its slot file");
        Ok(Self(files))
    }

    /// The length of the longest copy.
    pub fn cells(&self) -> Result<u64> {
        self.0
            .iter()
            .try_fold(0, |most, (_, file)| Ok(most.max(file.metadata()?.len() / SIZE as u64)))
    }

    /// Each mirror's copy of `count` cells. What is missing or unreadable reads as zeros, which is
    /// damage, as long as one mirror can be read.
    pub fn read(&self, first: u64, count: u64) -> Result<Vec<Vec<u8>>> {
        let mut failures = Vec::new();
        let mut read = |(path, file): &(PathBuf, File)| {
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
            runs.iter().try_for_each(|(first, bytes)| write_at(mirror, *first, bytes))?;
            let synced = fault::point("keyring sync", || mirror.1.sync_data());
            synced.with_context(|| format!("cannot sync the keyring's {}", mirror.0.display()))?;
        }
        Ok(())
    }

    pub fn write_unsynced(&self, index: u64, cell: &Cell) -> Result<()> {
        write_at(&self.0[0], index, &cell.0)
    }

    /// Appends cells, or nothing: a full disk must not leave keys that only look durable.
    pub fn extend(&self, first: u64, cells: &[Cell]) -> Result<()> {
        // The ledger's lock already keeps daemons apart, unless one lost it while it was paused.
        let guard = &self.0[0].1;
        guard.lock().context("cannot lock the keyring")?;
        let extended = self.cells().and_then(|length| {
            if length > first + 1 {
                return Ok(());
            }
            self.write(&(first..).zip(cells.iter().cloned()).collect()).inspect_err(|_| {
                for (_, file) in &self.0 {
                    let _ = file.set_len(first * SIZE as u64);
                }
            })
        });
        guard.unlock()?;
        extended
    }

    pub fn check_present(&self) -> Result<()> {
        for (path, file) in &self.0 {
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

fn write_at((path, file): &(PathBuf, File), first: u64, bytes: &[u8]) -> Result<()> {
    let written = fault::point("keyring write", || file.write_all_at(bytes, first * SIZE as u64));
    written.with_context(|| format!("cannot write the keyring's {}", path.display()))
}
