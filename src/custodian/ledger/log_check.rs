//! Reads the whole log, and finds what of it is damaged. A backup, a scrub, an export and a restore
//! all ask here, so that none passes what another would stumble over.
//!
//! A row has its entry's text and that text's hash. If only one of the two is damaged, the other
//! still leads to the generation's root, and the damage is pinned to that row.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde::Deserialize;

use super::log::{self, checkpoint_mac};
use super::{Db, Row, Value, values};
use crate::audit::format::needs_second_format;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::Position;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::EntryRange;
use crate::protocol::merkle::{Frontier, leaf_hash};
use crate::protocol::{Hash, Hex, PathId, PublicKey};

/// Rows read at a time. It is even, so that no pair of sibling leaves is split.
const PAGE: u64 = 1024;
/// Beyond this many, each generation's ranges of damaged entries are told as one.
const MAX_RANGES: usize = 100;

/// What to check the log against.
#[derive(Clone, Copy)]
pub struct Reference<'a> {
    /// Of the newest generation. The older ones have theirs stored.
    pub current: Checkpoint,
    pub identity: PublicKey,
    /// With these, the rows' own checkpoints are checked too.
    pub keys: Option<&'a Keys>,
}

#[derive(Default)]
pub struct LogCheck {
    /// Entries whose text is damaged, each with its true hash.
    pub lost: BTreeMap<Position, Hash>,
    /// Generations that do not add up to their root, so that none of their entries is vouched for.
    pub broken: Vec<EntryRange>,
    /// Rows that can be put right from what is here.
    pub corrections: Vec<Correction>,
    /// Rows whose first receipt can no longer be made.
    pub bad_receipts: Vec<Position>,
    /// Checkpoints of older generations whose signed copy is damaged.
    pub unsigned: Vec<Checkpoint>,
    pub needs_second_format: bool,
}

/// What a row should hold.
pub struct Correction {
    pub position: Position,
    /// `None` if that is lost.
    pub text: Option<String>,
    pub hashes: Vec<u8>,
}

/// The fields of an entry that its row repeats, for finding it.
#[derive(Deserialize)]
pub(super) struct Heading {
    time: u64,
    event: String,
    path_id: Option<PathId>,
}

#[derive(Default)]
struct StoredEntry {
    /// The columns of a [`Heading`].
    copies: Vec<Value>,
    text: String,
    hashes: Vec<u8>,
    tree_size: u64,
    tree_mac: Vec<u8>,
    /// Whether `text` is a replacement that is being tried.
    is_replaced: bool,
}

impl LogCheck {
    pub async fn run(db: &mut Db, reference: Reference<'_>) -> Result<Self> {
        Self::run_with(db, reference, &BTreeMap::new()).await
    }

    /// As if the entries had the texts in `replacements`. Those that fit come back as corrections.
    pub async fn run_with(
        db: &mut Db,
        reference: Reference<'_>,
        replacements: &BTreeMap<Position, String>,
    ) -> Result<Self> {
        let mut check = Self::default();
        for (generation, checkpoint) in check.generations(db, reference).await? {
            let found = match checkpoint {
                Some(checkpoint) => Walk::run(db, checkpoint, reference.keys, replacements).await?,
                None => None,
            };
            let Some(mut found) = found else {
                let last = checkpoint.map_or(0, |checkpoint| checkpoint.size.saturating_sub(1));
                check.broken.push(EntryRange { generation, first: 0, last });
                continue;
            };
            check.lost.append(&mut found.lost);
            check.corrections.append(&mut found.corrections);
            check.bad_receipts.append(&mut found.bad_receipts);
            check.needs_second_format |= found.needs_second_format;
        }
        Ok(check)
    }

    pub fn is_broken(&self, generation: u64) -> bool {
        self.broken.iter().any(|range| range.generation == generation)
    }

    pub fn vouches_for(&self, position: Position) -> bool {
        !self.lost.contains_key(&position) && !self.is_broken(position.generation())
    }

    /// The entries that nothing in this ledger can put right.
    pub fn unvouched(&self) -> Vec<EntryRange> {
        let mut ranges = ranges_of(self.lost.keys().copied());
        ranges.extend(&self.broken);
        ranges
    }

    /// What is still missing of the entries that a restore has `accepted` to be.
    pub fn still_missing(&self, accepted: &[EntryRange]) -> Vec<EntryRange> {
        let lost = self.lost.keys().copied();
        let mut ranges = ranges_of(lost.filter(|at| covers(accepted, only(*at))));
        ranges.extend(self.broken.iter().filter(|range| covers(accepted, **range)));
        ranges
    }

    /// Everything that is damaged, but for what a restore has `accepted`.
    pub fn damage(&self, accepted: &[EntryRange]) -> Damage {
        let lost = self.lost.keys().copied();
        let mut rows: BTreeSet<_> = lost.filter(|at| !covers(accepted, only(*at))).collect();
        rows.extend(self.corrections.iter().map(|correction| correction.position));
        rows.extend(&self.bad_receipts);
        let broken = self.broken.iter().copied();
        Damage {
            rows,
            broken: broken.filter(|range| !covers(accepted, *range)).collect(),
            unsigned: self.unsigned.iter().map(|checkpoint| checkpoint.generation).collect(),
        }
    }

    /// Every generation that the ledger has a trace of, with its checkpoint if that can be had.
    async fn generations(
        &mut self,
        db: &mut Db,
        reference: Reference<'_>,
    ) -> Result<BTreeMap<u64, Option<Checkpoint>>> {
        let current = reference.current;
        let mut generations = BTreeMap::from([(1, None)]);
        let mut next = Position::new(2, 0);
        let sql = "SELECT pos FROM log WHERE pos >= ? AND pos < ? ORDER BY pos LIMIT 1";
        let end = Position::new(current.generation, 0);
        while let Some(mut row) = db.fetch(sql, values![next, end]).await?.pop() {
            let generation = Position(row.number()?).generation();
            generations.insert(generation, None);
            next = Position::new(generation + 1, 0);
        }
        for (signed, _) in log::checkpoints(db, &reference.identity).await? {
            generations.insert(signed.generation, Some(signed));
        }
        generations.retain(|generation, _| *generation < current.generation);
        for (generation, checkpoint) in &mut generations {
            if let (None, Some(keys)) = (&checkpoint, reference.keys) {
                let proven = log::last_proven(db, Position::new(generation + 1, 0), keys).await?;
                *checkpoint = proven.map(|(it, _)| it).filter(|it| it.generation == *generation);
                self.unsigned.extend(*checkpoint);
            }
        }
        generations.insert(current.generation, Some(current));
        Ok(generations)
    }
}

/// Damage that an operator has yet to deal with.
pub struct Damage {
    rows: BTreeSet<Position>,
    broken: Vec<EntryRange>,
    /// Generations whose signed checkpoint is damaged.
    unsigned: Vec<u64>,
}

impl Damage {
    /// Damaged rows. A generation that does not add up counts as one, since it has at least that.
    pub fn count(&self) -> u64 {
        (self.rows.len() + self.broken.len() + self.unsigned.len()) as u64
    }

    /// In a sentence, if there is any.
    pub fn describe(&self) -> Option<String> {
        let rows =
            ranges_of(self.rows.iter().copied()).into_iter().map(|range| format!("at {range}"));
        let broken = self.broken.iter().map(|range| {
            format!(
                "in generation {}, where entries or their checkpoint are missing or changed",
                range.generation
            )
        });
        let unsigned =
            self.unsigned.iter().map(|it| format!("at the checkpoint of generation {it}"));
        let places: Vec<_> = rows.chain(broken).chain(unsigned).collect();
        (!places.is_empty()).then(|| format!("the log is damaged {}", places.join(", and ")))
    }
}

fn only(position: Position) -> EntryRange {
    let index = position.index();
    EntryRange { generation: position.generation(), first: index, last: index }
}

fn covers(ranges: &[EntryRange], part: EntryRange) -> bool {
    let EntryRange { generation, first, last } = part;
    ranges.iter().any(|it| it.contains(generation, first) && it.contains(generation, last))
}

/// `positions` are in order.
fn ranges_of(positions: impl Iterator<Item = Position>) -> Vec<EntryRange> {
    let mut ranges: Vec<EntryRange> = Vec::new();
    for position in positions {
        let generation = position.generation();
        let index = position.index();
        match ranges.last_mut() {
            Some(last) if last.generation == generation && last.last + 1 == index => {
                last.last = index
            }
            _ => ranges.push(only(position)),
        }
    }
    if ranges.len() <= MAX_RANGES {
        return ranges;
    }
    let generations = ranges.chunk_by(|one, next| one.generation == next.generation);
    generations.map(|all| EntryRange { last: all[all.len() - 1].last, ..all[0] }).collect()
}

/// The rebuilding of one generation's tree.
struct Walk<'a> {
    signed: Checkpoint,
    keys: Option<&'a Keys>,
    tree: Frontier,
    /// By the size of tree that they are for, the rows' checkpoint MACs that are still to be checked.
    receipts: BTreeMap<u64, Vec<(Position, Vec<u8>)>>,
    found: LogCheck,
}

impl<'a> Walk<'a> {
    /// `None` if the generation does not add up.
    async fn run(
        db: &mut Db,
        signed: Checkpoint,
        keys: Option<&'a Keys>,
        replacements: &BTreeMap<Position, String>,
    ) -> Result<Option<LogCheck>> {
        let mut walk = Self {
            signed,
            keys,
            tree: Frontier::default(),
            receipts: BTreeMap::new(),
            found: LogCheck::default(),
        };
        for first in (0..signed.size).step_by(PAGE as usize) {
            let from = Position::new(signed.generation, first);
            let end = Position::new(signed.generation, signed.size.min(first + PAGE));
            let mut page = read_page(db, from, end).await?;
            for (position, text) in replacements.range(from..end) {
                let row = page.entry(*position).or_default();
                row.text.clone_from(text);
                row.is_replaced = true;
            }
            if page.len() as u64 != end.0 - from.0 {
                return Ok(None);
            }
            let rows: Vec<_> = page.into_values().collect();
            rows.chunks(2).for_each(|pair| walk.take_pair(pair));
        }
        Ok((walk.tree.root() == signed.root).then_some(walk.found))
    }

    /// Takes two sibling leaves, or the generation's last leaf if that has no sibling.
    fn take_pair(&mut self, pair: &[StoredEntry]) {
        let from_text: Vec<_> = pair.iter().map(|row| leaf_hash(row.text.as_bytes())).collect();
        let stored: Vec<_> =
            pair.iter().zip(&from_text).map(|(row, leaf)| row.hash(0).unwrap_or(*leaf)).collect();
        let mut leaves = from_text.clone();
        if stored != from_text {
            // Bit n of a choice says to believe the stored hash of leaf n, and not its text.
            let pick = |choice: usize, n: usize| {
                if choice >> n & 1 == 1 { stored[n] } else { from_text[n] }
            };
            let mut choices = (0..1 << pair.len())
                .map(|choice| (0..pair.len()).map(|n| pick(choice, n)).collect::<Vec<_>>());
            leaves = choices.find(|leaves| self.fits(leaves, pair)).unwrap_or(leaves);
        }
        for ((row, leaf), from_text) in pair.iter().zip(leaves).zip(from_text) {
            self.take(row, leaf, leaf == from_text);
        }
    }

    /// Whether these leaves give their stored parent, or the root.
    fn fits(&self, leaves: &[Hash], pair: &[StoredEntry]) -> bool {
        let mut tree = self.tree.clone();
        let mut parent = None;
        for leaf in leaves {
            parent = tree.push(*leaf).get(1).copied();
        }
        let stored_parent = pair.get(1).and_then(|right| right.hash(1));
        (parent.is_some() && parent == stored_parent) || tree.root() == self.signed.root
    }

    fn take(&mut self, row: &StoredEntry, leaf: Hash, text_is_sound: bool) {
        let position = Position::new(self.signed.generation, self.tree.size());
        let hashes: Vec<u8> = self.tree.push(leaf).iter().flat_map(|hash| hash.0).collect();
        let mut is_miscopied = hashes != row.hashes;
        if text_is_sound {
            is_miscopied |= row.is_replaced || Heading::columns(&row.text) != row.copies;
            self.found.needs_second_format |= needs_second_format(&row.text);
        } else {
            self.found.lost.insert(position, leaf);
        }
        if is_miscopied {
            let text = text_is_sound.then(|| row.text.clone());
            self.found.corrections.push(Correction { position, text, hashes });
        }

        let Some(keys) = self.keys else { return };
        if (self.tree.size()..=self.signed.size).contains(&row.tree_size) {
            self.receipts.entry(row.tree_size).or_default().push((position, row.tree_mac.clone()));
        } else {
            self.found.bad_receipts.push(position);
        }
        if let Some(due) = self.receipts.remove(&self.tree.size()) {
            let here = Checkpoint { size: self.tree.size(), root: self.tree.root(), ..self.signed };
            let mac = checkpoint_mac(here, keys);
            let bad = due.into_iter().filter(|(_, stored)| *stored != mac);
            self.found.bad_receipts.extend(bad.map(|(position, _)| position));
        }
    }
}

impl Heading {
    /// The `time`, `event` and `path` of the row that has this text.
    pub(super) fn columns(text: &str) -> Vec<Value> {
        let Ok(Self { time, event, path_id }) = serde_json::from_str(text) else {
            return values![0, "", Vec::new()];
        };
        values![time, event, path_id.map_or(Vec::new(), |id| id.0.into())]
    }
}

impl StoredEntry {
    /// A column of the wrong type is damage like any other.
    fn read(mut row: Row) -> Self {
        Self {
            copies: row.0.by_ref().take(3).collect(),
            text: row.text().unwrap_or_default(),
            hashes: row.bytes().unwrap_or_default(),
            tree_size: row.number().unwrap_or_default(),
            tree_mac: row.bytes().unwrap_or_default(),
            is_replaced: false,
        }
    }

    /// The stored hash of the subtree of this level that ends here.
    fn hash(&self, level: usize) -> Option<Hash> {
        self.hashes.as_chunks().0.get(level).copied().map(Hex)
    }
}

async fn read_page(
    db: &mut Db,
    from: Position,
    end: Position,
) -> Result<BTreeMap<Position, StoredEntry>> {
    let sql = "SELECT pos, time, event, path, entry, hashes, tree_size, tree_mac FROM log \
        WHERE pos >= ? AND pos < ?";
    let rows = db.fetch(sql, values![from, end]).await?;
    rows.into_iter().map(|mut row| Ok((Position(row.number()?), StoredEntry::read(row)))).collect()
}

/// The hash of each entry's text as it is stored, for a generation that does not add up.
pub async fn leaves(db: &mut Db, range: EntryRange) -> Result<BTreeMap<Position, Hash>> {
    let mut leaves = BTreeMap::new();
    for first in (range.first..=range.last).step_by(PAGE as usize) {
        let from = Position::new(range.generation, first);
        let page = read_page(db, from, Position(from.0 + PAGE)).await?;
        leaves.extend(page.into_iter().map(|(at, row)| (at, leaf_hash(row.text.as_bytes()))));
    }
    Ok(leaves)
}
