//! Reads the whole log, and finds what of it is damaged.
//!
//! A backup, a scrub, an export and a restore all ask here, so that none passes what another would
//! stumble over.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::db::Db;
pub use super::log_damage::LogDamage;
use super::log_damage::{covers, range_of_one, ranges_of};
use super::log_row::{ROWS_PER_PAGE, StoredEntry};
use super::log_walk::{Correction, check_generation};
use super::value::values;
use super::{checkpoints, log};
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::Position;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::EntryRange;
use crate::protocol::merkle::leaf_hash;
use crate::protocol::{Hash, PublicKey};

/// What to check the log against.
#[derive(Clone, Copy)]
pub struct Reference<'a> {
    /// The checkpoint of the newest generation. The older ones have theirs stored.
    pub current: Checkpoint,
    /// The custodian's public key, which must have signed those stored checkpoints.
    pub identity: PublicKey,
    /// With these, the checkpoint of each row's first receipt is checked too.
    pub keys: Option<&'a Keys>,
}

/// All that is wrong with a log. For a sound one, every list is empty.
#[derive(Default)]
pub struct LogCheck {
    /// Entries whose text is damaged, each with its true hash.
    pub lost: BTreeMap<Position, Hash>,
    /// Generations that do not add up to their root, so that none of their entries is vouched for.
    pub broken: Vec<EntryRange>,
    /// Whether any entry is one that the first format of export cannot carry.
    pub needs_second_format: bool,
    /// Rows that can be put right from what is here.
    pub(super) corrections: Vec<Correction>,
    /// Rows whose first receipt cannot be made again.
    pub(super) bad_receipts: Vec<Position>,
    /// Checkpoints of older generations whose signed copy is damaged.
    pub(super) unsigned: Vec<Checkpoint>,
}

impl<'a> Reference<'a> {
    /// The reference of a caller that has the custodian's keys.
    pub fn with_keys(current: Checkpoint, keys: &'a Keys) -> Self {
        Self { current, identity: keys.identity.public(), keys: Some(keys) }
    }
}

impl LogCheck {
    /// Checks every generation. Damage is no error: it fails only if the database does.
    pub async fn run(db: &mut Db, reference: Reference<'_>) -> Result<Self> {
        Self::run_with(db, reference, &BTreeMap::new()).await
    }

    /// Checks the log as if its entries had the texts in `replacements`. Those that fit become
    /// corrections, which a repair then writes.
    pub async fn run_with(
        db: &mut Db,
        reference: Reference<'_>,
        replacements: &BTreeMap<Position, String>,
    ) -> Result<Self> {
        let mut check = Self::default();
        for (generation, checkpoint) in check.find_generations(db, reference).await? {
            let walked = match checkpoint {
                Some(target) => check_generation(db, target, reference.keys, replacements).await?,
                None => None,
            };
            let Some(mut walked) = walked else {
                let last = checkpoint.map_or(0, |checkpoint| checkpoint.size.saturating_sub(1));
                check.broken.push(EntryRange { generation, first: 0, last });
                continue;
            };
            check.lost.append(&mut walked.lost);
            check.corrections.append(&mut walked.corrections);
            check.bad_receipts.append(&mut walked.bad_receipts);
            check.needs_second_format |= walked.needs_second_format;
        }
        Ok(check)
    }

    /// Whether the check found nothing against the text of the entry at `position`.
    pub fn vouches_for(&self, position: Position) -> bool {
        let is_broken = self.broken.iter().any(|range| range.generation == position.generation());
        !self.lost.contains_key(&position) && !is_broken
    }

    /// The entries that nothing in this ledger can put right.
    pub fn unvouched(&self) -> Vec<EntryRange> {
        let mut ranges = ranges_of(self.lost.keys().copied());
        ranges.extend(&self.broken);
        ranges
    }

    /// Of the entries whose loss a restore has `accepted`, those that have not been mended since.
    pub fn still_missing(&self, accepted: &[EntryRange]) -> Vec<EntryRange> {
        let lost = self.lost.keys().copied();
        let mut ranges = ranges_of(lost.filter(|at| covers(accepted, range_of_one(*at))));
        ranges.extend(self.broken.iter().filter(|range| covers(accepted, **range)));
        ranges
    }

    /// Everything that is damaged, but for the entries whose loss a restore has `accepted`.
    pub fn damage(&self, accepted: &[EntryRange]) -> LogDamage {
        let lost = self.lost.keys().copied();
        let mut rows: BTreeSet<_> =
            lost.filter(|at| !covers(accepted, range_of_one(*at))).collect();
        rows.extend(self.corrections.iter().map(|correction| correction.position));
        rows.extend(&self.bad_receipts);
        LogDamage {
            rows,
            broken: self.broken.iter().copied().filter(|range| !covers(accepted, *range)).collect(),
            unsigned: self.unsigned.iter().map(|checkpoint| checkpoint.generation).collect(),
        }
    }

    /// Every generation that the ledger has a trace of, with its checkpoint if that can be had.
    /// A checkpoint that had to be taken from a receipt is recorded as `unsigned`.
    async fn find_generations(
        &mut self,
        db: &mut Db,
        reference: Reference<'_>,
    ) -> Result<BTreeMap<u64, Option<Checkpoint>>> {
        let current = reference.current;
        let mut generations = BTreeMap::new();
        for generation in generations_with_rows(db, current.generation).await? {
            generations.insert(generation, None);
        }
        for stored in checkpoints::verified(db, &reference.identity).await? {
            generations.insert(stored.checkpoint.generation, Some(stored.checkpoint));
        }
        generations.retain(|generation, _| *generation < current.generation);
        for (generation, checkpoint) in &mut generations {
            if checkpoint.is_none()
                && let Some(keys) = reference.keys
            {
                *checkpoint = checkpoint_of_last_receipt(db, *generation, keys).await?;
                self.unsigned.extend(*checkpoint);
            }
        }
        generations.insert(current.generation, Some(current));
        Ok(generations)
    }
}

/// The hash of each entry's text as it is stored, for a generation that does not add up. Rows a
/// little past the range's end may come too.
pub async fn stored_leaves(db: &mut Db, range: EntryRange) -> Result<BTreeMap<Position, Hash>> {
    let mut leaves = BTreeMap::new();
    for first in (range.first..=range.last).step_by(ROWS_PER_PAGE as usize) {
        let start = Position::new(range.generation, first);
        let end = Position(start.0 + ROWS_PER_PAGE);
        for (position, row) in StoredEntry::read_range(db, start..end).await? {
            leaves.insert(position, leaf_hash(row.text.as_bytes()));
        }
    }
    Ok(leaves)
}

/// Generation 1, which every log has had, and each later one below `current` that has a row. A
/// restore may skip numbers.
async fn generations_with_rows(db: &mut Db, current: u64) -> Result<Vec<u64>> {
    let sql = "SELECT pos FROM log WHERE pos >= ? AND pos < ? ORDER BY pos LIMIT 1";
    let mut generations = vec![1];
    let mut next = Position::new(2, 0);
    let end = Position::new(current, 0);
    while let Some(mut row) = db.fetch(sql, values![next, end]).await?.pop() {
        let generation = Position(row.number()?).generation();
        generations.push(generation);
        next = Position::new(generation + 1, 0);
    }
    Ok(generations)
}

async fn checkpoint_of_last_receipt(
    db: &mut Db,
    generation: u64,
    keys: &Keys,
) -> Result<Option<Checkpoint>> {
    let proven = log::last_proven(db, Position::new(generation + 1, 0), keys).await?;
    let checkpoint = proven.map(|proven| proven.checkpoint);
    Ok(checkpoint.filter(|checkpoint| checkpoint.generation == generation))
}
