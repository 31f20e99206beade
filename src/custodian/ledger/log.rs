//! The `log` table, and proofs from its stored hashes.

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::{Context, Result, ensure};

use super::head::Head;
use super::{Db, Value, values};
use crate::custodian::keyring::keys::{Keys, Tag};
use crate::custodian::policy::Position;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::Entry;
use crate::protocol::merkle::{self, Node, Span};
use crate::protocol::receipt::Receipt;
use crate::protocol::{Hash, Hex, PathId, PublicKey, json};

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
    let (text, proof, checkpoint) = prove(db, position, keys).await?;
    Ok(Receipt::new(text, position.index(), &proof, &checkpoint.sign(&keys.identity)))
}

/// The last entry below `end` that proves itself, with the checkpoint of its receipt. It stands in
/// for a head or a stored checkpoint that is damaged.
pub async fn last_proven(
    db: &mut Db,
    end: Position,
    keys: &Keys,
) -> Result<Option<(Checkpoint, Entry)>> {
    let sql = "SELECT pos FROM log WHERE pos < ? ORDER BY pos DESC LIMIT 64";
    for mut row in db.fetch(sql, values![end]).await? {
        if let Ok((text, _, checkpoint)) = prove(db, Position(row.number()?), keys).await {
            return Ok(Some((checkpoint, Entry::parse(&text)?)));
        }
    }
    Ok(None)
}

/// An entry's text, and its proof up to the checkpoint of its first receipt.
async fn prove(
    db: &mut Db,
    position: Position,
    keys: &Keys,
) -> Result<(String, Vec<Hash>, Checkpoint)> {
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
    Ok((text, proof, checkpoint))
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

/// Calls `each` with every entry about one of `paths`, oldest first. It reads the whole log.
pub async fn each_about(
    db: &mut Db,
    paths: &HashSet<PathId>,
    mut each: impl FnMut(Position, Entry),
) -> Result<()> {
    let mut from = Some(0).filter(|_| !paths.is_empty());
    while let Some(first) = from.take() {
        let sql = "SELECT pos, path, entry FROM log WHERE pos >= ? ORDER BY pos LIMIT 2048";
        for mut row in db.fetch(sql, values![first]).await? {
            let position = Position(row.number()?);
            from = Some(position.0 + 1).filter(|next| *next < i64::MAX as u64);
            if row.array().is_ok_and(|id| paths.contains(&PathId(id)))
                && let Ok(entry) = Entry::parse(&row.text().unwrap_or_default())
            {
                each(position, entry);
            }
        }
    }
    Ok(())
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

pub(super) async fn hashes(db: &mut Db, generation: u64, spans: &[Span]) -> Result<Vec<Hash>> {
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

pub(super) fn checkpoint_mac(checkpoint: Checkpoint, keys: &Keys) -> Tag {
    keys.mac(
        "checkpoint",
        &[&checkpoint.generation.to_be_bytes(), &checkpoint.size.to_be_bytes(), &checkpoint.root.0],
    )
}
