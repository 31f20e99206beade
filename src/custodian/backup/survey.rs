//! Whether the ledger and the keyring that a backup copied are enough to restore every path.
//!
//! It goes by checksums, since a backup has no key.

use anyhow::Result;

use crate::custodian::keyring::cell::{self, Cell, Content};
use crate::custodian::keyring::slots::SlotFiles;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::{Db, values};
use crate::custodian::policy::Position;
use crate::system::human::count;

pub struct Survey {
    /// How far the log had come, by the keyring's marks.
    marked: Position,
    /// For each slot, whether it has its key or its erasure.
    sound: Vec<bool>,
}

impl Survey {
    /// Before the ledger's snapshot is taken, so that no sound ledger is behind the marks.
    pub fn begin(slots: &SlotFiles) -> Result<Self> {
        let marked = slots.marks(None)?.into_iter().map(|mark| mark.position());
        Ok(Self { marked: marked.max().unwrap_or_default(), sound: Vec::new() })
    }

    /// Takes the keyring's cells, in order.
    pub fn take_in(&mut self, first: u64, cells: &[Option<Cell>]) {
        for (index, cell) in (first..).zip(cells) {
            if index == cell::key_index(self.slots()) {
                let content = cell.as_ref().and_then(Cell::content);
                self.sound.push(matches!(content, Some(Content::Key(_) | Content::Erased(..))));
            }
        }
    }

    pub fn slots(&self) -> u64 {
        self.sound.len() as u64
    }

    pub async fn flaws(&self, snapshot: &mut Db, head: &Head) -> Result<Vec<String>> {
        let (mut keyless, mut after) = (0_u64, Some(Vec::new()));
        while let Some(id) = after.take() {
            let sql = "SELECT id, slot FROM paths WHERE id > ? AND standing IN ('live', 'suspended') ORDER BY id LIMIT 4096";
            for mut row in snapshot.fetch(sql, values![id]).await? {
                after = Some(row.bytes()?);
                keyless += u64::from(self.sound.get(row.number()? as usize) != Some(&true));
            }
        }
        let flaws = [
            (keyless > 0).then(|| {
                format!("the keyring has no sound key for {}", count(keyless, "live path"))
            }),
            (head.position() < self.marked).then(|| "the ledger was rolled back".into()),
        ];
        Ok(flaws.into_iter().flatten().collect())
    }
}
