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
use crate::custodian::ledger::paths::{self, Authentic, Stored};
use crate::custodian::policy::Position;
use crate::protocol::{PathId, PublicKey};
use crate::system::human::count;

/// How many paths a flaw names.
const NAMED: usize = 3;

pub struct Survey<'a> {
    slots: &'a SlotFiles,
    identity: PublicKey,
    keys: Option<&'a Keys>,
    /// How far the log had come, by the keyring's marks.
    marked: Position,
    /// For each slot, whether the copy has its key or its erasure, and whether it has its note.
    has_key: Vec<bool>,
    has_note: Vec<bool>,
}

#[derive(Default)]
pub struct Findings {
    /// What a restore would lose, or could not vouch for.
    pub flaws: Vec<String>,
    /// Rows of the first release, which only a key can check.
    pub unchecked: u64,
}

impl<'a> Survey<'a> {
    /// Before the ledger's snapshot is taken, so that no sound ledger is behind the marks.
    pub fn begin(
        slots: &'a SlotFiles,
        identity: PublicKey,
        keys: Option<&'a Keys>,
    ) -> Result<Self> {
        let marked = slots.marks(keys)?.into_iter().map(|mark| mark.position()).max();
        let marked = marked.unwrap_or_default();
        Ok(Self { slots, identity, keys, marked, has_key: Vec::new(), has_note: Vec::new() })
    }

    /// Takes the keyring's cells as they were copied, in order.
    pub fn take_in(&mut self, first: u64, cells: &[Option<Cell>]) {
        for (index, cell) in (first..).zip(cells).filter(|(index, _)| *index >= cell::key_index(0))
        {
            let content = cell.as_ref().and_then(Cell::content);
            if index == cell::key_index(self.slots()) {
                self.has_key.push(matches!(content, Some(Content::Key(_) | Content::Erased(..))));
            } else {
                self.has_note.push(matches!(content, Some(Content::Note(_))));
            }
        }
    }

    pub fn slots(&self) -> u64 {
        self.has_key.len() as u64
    }

    /// `head` is the snapshot's, or `None` if that is damaged.
    pub async fn examine(&self, snapshot: &mut Db, head: Option<&Head>) -> Result<Findings> {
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
        let mut keyless = Vec::new();
        let mut noteless = Vec::new();
        let mut after = None;
        loop {
            let rows = paths::page(snapshot, after, 512).await?;
            let Some(last) = rows.last() else { break };
            after = Some(last.id);
            for row in rows {
                let is_sound = self.is_sound(&row, head)?;
                findings.unchecked += u64::from(is_sound.is_none());
                let has = |cells: &[bool]| cells.get(row.slot as usize) == Some(&true);
                if is_sound == Some(false) {
                    damaged.push(row.id);
                } else if row.is_lost() || row.sealed.is_empty() {
                    continue;
                } else if !has(&self.has_key) {
                    keyless.push(row.id);
                } else if !has(&self.has_note) {
                    noteless.push(row.id);
                }
            }
        }
        // Slots beyond the head's were given out after the snapshot.
        let missing = paths::missing(snapshot, self.slots, head.next_slot, self.keys).await?;
        let missing: Vec<_> = missing.into_iter().map(|(_, guard)| guard.path_id).collect();
        findings.flaws.extend(flaw("the ledger has a damaged row for", "path", &damaged));
        findings.flaws.extend(flaw("the ledger has no row for", "path", &missing));
        findings.flaws.extend(flaw("the keyring has no sound key for", "live path", &keyless));
        findings.flaws.extend(flaw("the keyring has no sound note of", "live path", &noteless));
        Ok(())
    }

    /// `None` if there is no telling.
    fn is_sound(&self, row: &Stored, head: &Head) -> Result<Option<bool>> {
        let Some(keys) = self.keys else { return Ok(row.looks_sound(head)) };
        Ok(Some(match row.authenticate(head.generation, keys) {
            None => false,
            Some(Authentic::Path(path)) if path.state.revoked.is_none() => {
                match self.slots.slot(path.slot, keys)?.key {
                    SlotKey::Live(key) => {
                        key.unseal(&path.sealed, &path.id, &path.condition_hash).is_some()
                    }
                    // Erased since the snapshot, or else reported as the keyring's flaw.
                    _ => true,
                }
            }
            Some(_) => true,
        }))
    }
}

fn flaw(opening: &str, thing: &str, paths: &[PathId]) -> Option<String> {
    let named: Vec<_> = paths.iter().take(NAMED).map(PathId::to_string).collect();
    let more = if paths.len() > NAMED { ", …" } else { "" };
    (!paths.is_empty())
        .then(|| format!("{opening} {} ({}{more})", count(paths.len(), thing), named.join(", ")))
}
