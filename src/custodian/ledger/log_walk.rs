//! Rebuilds one generation's tree from its rows, and pins any damage to the row that has it.
//!
//! A row has its entry's text and that text's hash. If only one of the two is damaged, the other
//! still leads to the generation's root.

use std::collections::BTreeMap;

use anyhow::Result;

use super::db::Db;
use super::log::checkpoint_mac;
use super::log_row::{Heading, ROWS_PER_PAGE, StoredEntry};
use crate::audit::format::needs_second_format;
use crate::custodian::keyring::keys::Keys;
use crate::custodian::policy::Position;
use crate::protocol::Hash;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::merkle::{Frontier, leaf_hash};

/// What was found in a generation that adds up to its root.
#[derive(Default)]
pub(super) struct GenerationCheck {
    /// Entries whose text is damaged, each with its true hash.
    pub lost: BTreeMap<Position, Hash>,
    /// Rows that can be put right from what is here.
    pub corrections: Vec<Correction>,
    /// Rows whose first receipt cannot be made again.
    pub bad_receipts: Vec<Position>,
    /// Whether any entry is one that the first format of export cannot carry.
    pub needs_second_format: bool,
}

/// What a row of the log should hold.
pub(super) struct Correction {
    /// Which row. It may be missing altogether.
    pub position: Position,
    /// The entry's text, or `None` if that is lost.
    pub text: Option<String>,
    /// The roots of the subtrees that end with it, end to end.
    pub hashes: Vec<u8>,
}

struct Walk<'a> {
    /// The checkpoint that the generation must add up to.
    target: Checkpoint,
    keys: Option<&'a Keys>,
    /// The tree of the rows so far.
    tree: Frontier,
    /// Rows whose checkpoint's MAC can be checked only once the tree has grown, by that size.
    pending_receipts: BTreeMap<u64, Vec<PendingReceipt>>,
    check: GenerationCheck,
}

struct PendingReceipt {
    position: Position,
    stored_mac: Vec<u8>,
}

/// Checks the generation that ends at `target`, as if its entries had the texts in `replacements`.
/// Gives `None` if it does not add up. Receipts are checked only with `keys`.
pub(super) async fn check_generation(
    db: &mut Db,
    target: Checkpoint,
    keys: Option<&Keys>,
    replacements: &BTreeMap<Position, String>,
) -> Result<Option<GenerationCheck>> {
    let mut walk = Walk {
        target,
        keys,
        tree: Frontier::default(),
        pending_receipts: BTreeMap::new(),
        check: GenerationCheck::default(),
    };
    for first in (0..target.size).step_by(ROWS_PER_PAGE as usize) {
        let start = Position::new(target.generation, first);
        let end = Position::new(target.generation, target.size.min(first + ROWS_PER_PAGE));
        let mut page = StoredEntry::read_range(db, start..end).await?;
        for (position, text) in replacements.range(start..end) {
            let row = page.entry(*position).or_default();
            row.text.clone_from(text);
            row.is_replaced = true;
        }
        let lacks_rows = page.len() as u64 != end.0 - start.0;
        if lacks_rows {
            return Ok(None);
        }
        let rows: Vec<_> = page.into_values().collect();
        for pair in rows.chunks(2) {
            walk.add_pair(pair);
        }
    }
    Ok((walk.tree.root() == target.root).then_some(walk.check))
}

impl Walk<'_> {
    /// Adds two sibling leaves, or the generation's last leaf if that has no sibling.
    fn add_pair(&mut self, pair: &[StoredEntry]) {
        let of_texts: Vec<_> = pair.iter().map(|row| leaf_hash(row.text.as_bytes())).collect();
        let leaves = self.true_leaves(pair, &of_texts);
        for ((row, leaf), of_text) in pair.iter().zip(leaves).zip(of_texts) {
            let position = Position::new(self.target.generation, self.tree.size());
            self.add_leaf(position, row, leaf, of_text);
            self.check_receipts(position, row);
        }
    }

    /// Decides for each row whether to believe its text or its stored hash, if the two differ.
    /// Where no choice fits it believes the texts, and the generation's root has the last word.
    fn true_leaves(&self, pair: &[StoredEntry], of_texts: &[Hash]) -> Vec<Hash> {
        let stored: Vec<_> =
            pair.iter().zip(of_texts).map(|(row, leaf)| row.hash(0).unwrap_or(*leaf)).collect();
        if stored == of_texts {
            return stored;
        }
        // Bit n of a choice says to believe the stored hash of leaf n, and not its text.
        for choice in 0..1usize << pair.len() {
            let pick = |n: usize| if choice >> n & 1 == 1 { stored[n] } else { of_texts[n] };
            let leaves: Vec<_> = (0..pair.len()).map(pick).collect();
            if self.fits(&leaves, pair) {
                return leaves;
            }
        }
        of_texts.to_vec()
    }

    /// Whether these leaves give their stored parent, or the root.
    fn fits(&self, leaves: &[Hash], pair: &[StoredEntry]) -> bool {
        let mut tree = self.tree.clone();
        let mut parent = None;
        for leaf in leaves {
            parent = tree.push(*leaf).get(1).copied();
        }
        let stored_parent = pair.get(1).and_then(|right| right.hash(1));
        (parent.is_some() && parent == stored_parent) || tree.root() == self.target.root
    }

    /// Adds a row's true `leaf` to the tree, and records where the row disagrees with it.
    fn add_leaf(&mut self, position: Position, row: &StoredEntry, leaf: Hash, of_text: Hash) {
        let hashes: Vec<u8> = self.tree.push(leaf).iter().flat_map(|hash| hash.0).collect();
        let is_text_sound = leaf == of_text;
        let mut needs_correction = hashes != row.hashes;
        if is_text_sound {
            needs_correction |=
                row.is_replaced || Heading::of(&row.text).into_columns() != row.heading;
            self.check.needs_second_format |= needs_second_format(&row.text);
        } else {
            self.check.lost.insert(position, leaf);
        }
        if needs_correction {
            let text = is_text_sound.then(|| row.text.clone());
            self.check.corrections.push(Correction { position, text, hashes });
        }
    }

    /// Puts the row that was just added on the waiting list, and checks every receipt that was
    /// given when the tree had its present size.
    fn check_receipts(&mut self, position: Position, row: &StoredEntry) {
        let Some(keys) = self.keys else { return };
        let size = self.tree.size();
        if (size..=self.target.size).contains(&row.tree_size) {
            let receipt = PendingReceipt { position, stored_mac: row.tree_mac.clone() };
            self.pending_receipts.entry(row.tree_size).or_default().push(receipt);
        } else {
            self.check.bad_receipts.push(position);
        }
        if let Some(due) = self.pending_receipts.remove(&size) {
            let here = Checkpoint { size, root: self.tree.root(), ..self.target };
            let mac = checkpoint_mac(here, keys);
            let bad = due.into_iter().filter(|receipt| receipt.stored_mac != mac);
            self.check.bad_receipts.extend(bad.map(|receipt| receipt.position));
        }
    }
}
