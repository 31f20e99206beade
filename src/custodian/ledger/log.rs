//! The `log` table, and proofs from its stored hashes.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Result, ensure};

use super::head::Head;
use super::{Db, Value, values};
use crate::custodian::keyring::keys::{Keys, Tag};
use crate::custodian::policy::Position;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::Entry;
use crate::protocol::merkle::{self, Frontier, Node, Span};
use crate::protocol::receipt::Receipt;
use crate::protocol::{Hash, Hex, PublicKey, json};

const DAMAGED: &str = "the ledger's log is damaged; run `ctdap doctor`";

/// An entry that is in the head's tree and not yet in the table.
pub struct Appended {
    pub position: Position,
    pub text: String,
    /// The subtrees that end with it, from its leaf up.
    pub hashes: Vec<Hash>,
    columns: Vec<Value>,
}

/// Gives `entry` its index and times, and adds it to the tree. `previous` is its path's last entry.
pub fn append(head: &mut Head, entry: &mut Entry, previous: Position) -> Appended {
    let position = head.position();
    (entry.index, entry.time, entry.served_ms) =
        (position.index(), head.clock.wall, Some(head.clock.served_ms));
    let text = json::line_of_about(1536, entry);
    let path = entry.path_id.map_or(Vec::new(), |id| id.0.into());
    let columns = values![position, entry.time, entry.event.as_str(), path, previous];
    Appended { position, hashes: head.tree.push(merkle::leaf_hash(text.as_bytes())), text, columns }
}

/// `checkpoint` is the one that these entries' receipts will have.
pub async fn write(
    db: &mut Db,
    entries: &[Appended],
    checkpoint: Checkpoint,
    keys: &Keys,
) -> Result<()> {
    let mac = checkpoint_mac(checkpoint, keys);
    let row = |entry: &Appended| {
        let hashes: Vec<u8> = entry.hashes.iter().flat_map(|hash| hash.0).collect();
        let rest = values![entry.text.as_str(), hashes, checkpoint.size, mac];
        entry.columns.iter().cloned().chain(rest).collect()
    };
    db.insert("log", entries.iter().map(row).collect(), "").await
}

/// The receipt that an entry was first given, byte for byte.
pub async fn receipt(db: &mut Db, position: Position, keys: &Keys) -> Result<Receipt> {
    let mut rows = db
        .fetch("SELECT entry, tree_size, tree_mac FROM log WHERE pos = ?", values![position])
        .await?;
    let row = rows.first_mut().context(DAMAGED)?;
    let (text, size, mac) = (row.text()?, row.number()?, row.bytes()?);
    let (generation, index) = (position.generation(), position.index());
    ensure!(index < size && size < 1 << 40, DAMAGED);
    let proof = hashes(db, generation, &merkle::inclusion_spans(index, size)).await?;
    let root = merkle::root_from_inclusion(merkle::leaf_hash(text.as_bytes()), index, size, &proof)
        .context(DAMAGED)?;
    // The stored hashes are not authenticated, so nothing made from them is signed on trust.
    let checkpoint = Checkpoint { generation, size, root };
    ensure!(
        bool::from(subtle::ConstantTimeEq::ct_eq(&checkpoint_mac(checkpoint, keys)[..], &mac)),
        DAMAGED
    );
    Ok(Receipt::new(text, index, &proof, &checkpoint.sign(&keys.identity)))
}

pub async fn consistency(db: &mut Db, generation: u64, from: u64, to: u64) -> Result<Vec<Hash>> {
    hashes(db, generation, &merkle::consistency_spans(from, to)).await
}

/// Whether the log at `head` is at least as far as `mark`, and came by way of it.
pub async fn extends(db: &mut Db, head: &Head, mark: Checkpoint) -> Result<bool> {
    if mark.generation < head.generation {
        return Ok(head
            .previous
            .is_some_and(|known| (mark.generation, mark.size) <= (known.generation, known.size)));
    }
    if mark.generation > head.generation || mark.size > head.tree.size() {
        return Ok(false);
    }
    let proof = consistency(db, head.generation, mark.size, head.tree.size()).await?;
    Ok(merkle::is_consistent(mark.tree(), head.checkpoint().tree(), &proof))
}

/// Rebuilds the current generation's tree from its entries, and compares every stored hash.
pub async fn verify(db: &mut Db, head: &Head) -> Result<()> {
    let mut tree = Frontier::default();
    loop {
        let from = Position::new(head.generation, tree.size());
        let rows = db
            .fetch(
                "SELECT entry, hashes FROM log WHERE pos >= ? ORDER BY pos LIMIT 2000",
                values![from],
            )
            .await?;
        if rows.is_empty() {
            ensure!(
                tree == head.tree,
                "the log does not match its head: entries were changed or dropped"
            );
            return Ok(());
        }
        for mut row in rows {
            let hashes = tree.push(merkle::leaf_hash(row.text()?.as_bytes()));
            let sound = hashes.iter().flat_map(|hash| hash.0).eq(row.bytes()?);
            ensure!(sound, "the log is damaged at entry {}", tree.size() - 1);
        }
    }
}

/// The stored checkpoints that verify, with their notes, oldest first.
pub async fn checkpoints(db: &mut Db, identity: &PublicKey) -> Result<Vec<(Checkpoint, String)>> {
    let rows = db.fetch("SELECT note FROM checkpoints ORDER BY generation", values![]).await?;
    let notes = rows.into_iter().filter_map(|mut row| row.text().ok());
    Ok(notes.filter_map(|note| Some((Checkpoint::verify(&note, identity).ok()?, note))).collect())
}

pub async fn store_checkpoint(db: &mut Db, checkpoint: Checkpoint, keys: &Keys) -> Result<()> {
    let row = values![checkpoint.generation, checkpoint.sign(&keys.identity)];
    db.insert(
        "checkpoints",
        vec![row],
        "ON CONFLICT (generation) DO UPDATE SET note = excluded.note",
    )
    .await
}

async fn hashes(db: &mut Db, generation: u64, spans: &[Span]) -> Result<Vec<Hash>> {
    let wanted: BTreeSet<_> = spans
        .iter()
        .flat_map(Span::nodes)
        .map(|node| Position::new(generation, node.last))
        .collect();
    let mut stored = HashMap::new();
    for mut row in db
        .fetch_in(
            "SELECT pos, hashes FROM log WHERE pos IN",
            wanted.into_iter().map(Value::from).collect(),
        )
        .await?
    {
        stored.insert(Position(row.number()?).index(), row.bytes()?);
    }
    let node = |node: Node| {
        stored.get(&node.last)?.as_chunks().0.get(node.level as usize).copied().map(Hex)
    };
    spans.iter().map(|span| span.hash(node).context(DAMAGED)).collect()
}

fn checkpoint_mac(checkpoint: Checkpoint, keys: &Keys) -> Tag {
    keys.mac(
        "checkpoint",
        &[&checkpoint.generation.to_be_bytes(), &checkpoint.size.to_be_bytes(), &checkpoint.root.0],
    )
}
