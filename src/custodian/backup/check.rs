//! Whether the ledger and the keyring that a backup copied would restore whole.
//!
//! It checks what a restore will: the head, every row, the whole log and the keyring's cells. With
//! no key it goes by checksums, which show damage and not forgery.

use anyhow::Result;

use crate::custodian::keyring::SlotKey;
use crate::custodian::keyring::cell::{self, Cell, Content};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::keyring::slots::SlotFiles;
use crate::custodian::ledger::Db;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::log_check::{LogCheck, Reference};
use crate::custodian::ledger::paths::{self, AuthenticRow, StoredPath};
use crate::custodian::path_check::damaged_notes;
use crate::custodian::policy::Position;
use crate::protocol::{PathId, PublicKey};
use crate::system::human::count;

/// How many paths one flaw names, at most.
const MAX_NAMED_PATHS: usize = 3;

/// The check of one backup. It is begun before the copying, sees the keyring's cells go by, and at
/// the end examines the ledger's snapshot against them.
pub(super) struct BackupCheck<'a> {
    slots: &'a SlotFiles,
    identity: PublicKey,
    keys: Option<&'a Keys>,
    /// How far the log had come, by the keyring's marks.
    marked: Position,
    /// For each slot, whether the copy has its key or its tombstone.
    has_key: Vec<bool>,
    /// For each slot, whether the copy has its note.
    has_note: Vec<bool>,
}

/// What the check of a backup found.
#[derive(Default)]
pub(super) struct Findings {
    /// What a restore would lose, or could not vouch for, each in words.
    pub flaws: Vec<String>,
    /// How many rows have no checksum yet, so that only a key could have checked them.
    pub unchecked_paths: u64,
}

impl<'a> BackupCheck<'a> {
    /// Reads the keyring's marks. Call it before the ledger's snapshot is taken, so that a sound
    /// ledger is never behind them.
    pub(super) fn begin(
        slots: &'a SlotFiles,
        identity: PublicKey,
        keys: Option<&'a Keys>,
    ) -> Result<Self> {
        let marks = slots.marks(keys)?;
        let marked = marks.iter().map(|mark| mark.position()).max().unwrap_or_default();
        Ok(Self { slots, identity, keys, marked, has_key: Vec::new(), has_note: Vec::new() })
    }

    /// Takes the keyring's cells as they were copied, in order, from the one with index `first`.
    pub(super) fn record_cells(&mut self, first: u64, cells: &[Option<Cell>]) {
        for (index, cell) in (first..).zip(cells) {
            if index < cell::MARK_CELLS {
                continue;
            }
            let content = cell.as_ref().and_then(Cell::content);
            if index == cell::key_index(self.slots_copied()) {
                self.has_key.push(matches!(content, Some(Content::Key(_) | Content::Erased(..))));
            } else {
                self.has_note.push(matches!(content, Some(Content::Note(_))));
            }
        }
    }

    /// How many of the keyring's slots have gone by.
    pub(super) fn slots_copied(&self) -> u64 {
        self.has_key.len() as u64
    }

    /// Examines the snapshot that was copied. `head` is its head, or `None` if that is damaged.
    ///
    /// An error is one more flaw: an archive that cannot be checked is still better than none.
    pub(super) async fn examine(&self, snapshot: &mut Db, head: Option<&Head>) -> Findings {
        self.try_examine(snapshot, head).await.unwrap_or_else(|error| Findings {
            flaws: vec![format!("the ledger could not be checked: {error:#}")],
            unchecked_paths: 0,
        })
    }

    async fn try_examine(&self, snapshot: &mut Db, head: Option<&Head>) -> Result<Findings> {
        let mut findings = Findings::default();
        if !snapshot.is_intact().await? {
            findings.flaws.push("the ledger's file is damaged".into());
        }
        let Some(head) = head else {
            findings.flaws.push("the ledger's head is damaged, so nothing else was checked".into());
            return Ok(findings);
        };
        self.examine_paths(snapshot, head, &mut findings).await?;
        let reference =
            Reference { current: head.checkpoint(), identity: self.identity, keys: self.keys };
        let log = LogCheck::run(snapshot, reference).await?;
        findings.flaws.extend(log.damage(&head.unvouched).describe());
        if head.position() < self.marked {
            findings.flaws.push("the ledger was rolled back".into());
        }
        if self.marked == Position::default() {
            findings.flaws.push("the keyring has lost its marks".into());
        }
        Ok(findings)
    }

    async fn examine_paths(
        &self,
        snapshot: &mut Db,
        head: &Head,
        findings: &mut Findings,
    ) -> Result<()> {
        let mut damaged = Vec::new();
        let mut without_key = Vec::new();
        let mut without_note = Vec::new();
        let mut pages = paths::Pages::all();
        while let Some(rows) = pages.next(snapshot).await? {
            for row in rows {
                let is_sound = self.is_sound(&row, head)?;
                findings.unchecked_paths += u64::from(is_sound.is_none());
                let is_live = !row.is_lost() && !row.sealed.is_empty();
                let is_copied = |by_slot: &[bool]| by_slot.get(row.slot as usize) == Some(&true);
                if is_sound == Some(false) {
                    damaged.push(row.id);
                } else if is_live && !is_copied(&self.has_key) {
                    without_key.push(row.id);
                } else if is_live && !is_copied(&self.has_note) {
                    without_note.push(row.id);
                }
            }
        }
        // Slots beyond the head's were given out after the snapshot.
        let missing = paths::missing_rows(snapshot, self.slots, head.next_slot, self.keys).await?;
        let missing: Vec<_> = missing.into_iter().map(|row| row.path_id).collect();
        let notes = damaged_notes(snapshot, head).await?;
        let notes: Vec<_> = notes.into_iter().map(|damaged| damaged.id).collect();

        let flaws = &mut findings.flaws;
        flaws.extend(flaw("the ledger has a damaged row for", "path", &damaged));
        flaws.extend(flaw("the ledger has no row for", "path", &missing));
        flaws.extend(flaw("the ledger has no sound forwarding note for", "path", &notes));
        flaws.extend(flaw("the keyring has no sound key for", "live path", &without_key));
        flaws.extend(flaw("the keyring has no sound note of", "live path", &without_note));
        Ok(())
    }

    /// Whether a row is undamaged, or `None` if there is no telling.
    fn is_sound(&self, row: &StoredPath, head: &Head) -> Result<Option<bool>> {
        let Some(keys) = self.keys else { return Ok(row.looks_sound(head)) };
        let path = match row.authenticate(head.generation, keys) {
            None => return Ok(Some(false)),
            Some(AuthenticRow::Path(path)) if path.state.revoked.is_none() => path,
            // A revoked or lost path has no share to open.
            Some(_) => return Ok(Some(true)),
        };
        // With no key, it was erased since the snapshot, or is reported as the keyring's flaw.
        let SlotKey::Live(key) = self.slots.slot(path.slot, keys)?.key else {
            return Ok(Some(true));
        };
        Ok(Some(key.unseal(&path.sealed, &path.id, &path.condition_hash).is_some()))
    }
}

/// A sentence that counts `paths` and names the first of them, unless there are none.
fn flaw(opening: &str, noun: &str, paths: &[PathId]) -> Option<String> {
    if paths.is_empty() {
        return None;
    }
    let named: Vec<_> = paths.iter().take(MAX_NAMED_PATHS).map(PathId::to_string).collect();
    let more = if paths.len() > MAX_NAMED_PATHS { ", …" } else { "" };
    Some(format!("{opening} {} ({}{more})", count(paths.len(), noun), named.join(", ")))
}
