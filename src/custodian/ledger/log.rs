//! The `log` table: appending entries, reading them, and making proofs from their stored hashes.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use subtle::ConstantTimeEq;

use super::db::Db;
use super::head::Head;
use super::value::{Row, Value, values};
use crate::custodian::keyring::keys::{Keys, Tag};
use crate::custodian::policy::Position;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::{Entry, Event};
use crate::protocol::merkle::{self, Node, Span};
use crate::protocol::receipt::Receipt;
use crate::protocol::{Hash, Hex, PathId, json};

const DAMAGED: &str = "the ledger's log is damaged; run `ctdap doctor`";
/// Room that is made for an entry's text, so that the usual one is written without growing it.
const USUAL_ENTRY_BYTES: usize = 1536;
/// A position has 40 bits for the index, so no generation's tree is this large.
const TREE_SIZE_LIMIT: u64 = 1 << 40;

/// An entry that is in the head's tree, and is ready for [`write()`].
pub struct AppendedEntry {
    /// Its generation and its index.
    pub position: Position,
    /// The bytes that the tree has hashed, and that its receipt carries.
    pub text: String,
    /// The roots of the subtrees that end with it, from its leaf up.
    pub hashes: Vec<Hash>,
    /// The row's `pos`, `time`, `event`, `path` and `prev`.
    first_columns: Vec<Value>,
}

/// An entry that the MAC in its row vouches for.
pub struct ProvenEntry {
    /// The checkpoint of its first receipt.
    pub checkpoint: Checkpoint,
    /// What it says.
    pub entry: Entry,
}

/// One row of the log, as an export reads it. Nothing in it is authenticated.
pub struct ExportRow {
    /// Its generation and its index.
    pub position: Position,
    /// An error if a column has the wrong type. That matters only if the caller needs the entry.
    pub content: Result<EntryWithCondition>,
}

/// An entry, with what its path's row says.
pub struct EntryWithCondition {
    /// The entry's text.
    pub text: String,
    /// Whether it records a refusal.
    pub is_refusal: bool,
    /// The condition's text. Empty if the entry is about no path, or about one with no row.
    pub condition: String,
    /// Whether an operator has deleted the statement from that condition.
    pub is_statement_deleted: bool,
    /// Whether its path is lost, or has no row.
    pub is_path_lost: bool,
}

/// An entry's text, and its way up to the checkpoint of its first receipt.
struct InclusionProof {
    text: String,
    hashes: Vec<Hash>,
    checkpoint: Checkpoint,
}

/// Gives `entry` its index and its times, and adds it to the head's tree. `previous` is its path's
/// last entry. Nothing is written yet.
pub fn append(head: &mut Head, entry: &mut Entry, previous: Position) -> AppendedEntry {
    let position = head.position();
    entry.index = position.index();
    entry.time = head.clock.wall;
    entry.served_ms = Some(head.clock.served_ms);
    let text = json::line_of_about(USUAL_ENTRY_BYTES, entry);
    let hashes = head.tree.push(merkle::leaf_hash(text.as_bytes()));
    let first_columns =
        values![position, entry.time, entry.event.as_str(), entry.path_id, previous];
    AppendedEntry { position, text, hashes, first_columns }
}

/// Stores appended entries. `checkpoint` is the one that their receipts will have: each row keeps
/// its size and its MAC, so that the same receipt can be made again.
pub async fn write(
    db: &mut Db,
    entries: &[AppendedEntry],
    checkpoint: Checkpoint,
    keys: &Keys,
) -> Result<()> {
    let mac = checkpoint_mac(checkpoint, keys);
    let row = |entry: &AppendedEntry| {
        let hashes: Vec<u8> = entry.hashes.iter().flat_map(|hash| hash.0).collect();
        let rest = values![entry.text.as_str(), hashes, checkpoint.size, mac];
        entry.first_columns.iter().cloned().chain(rest).collect()
    };
    db.insert("log", entries.iter().map(row).collect(), "").await
}

/// The receipt that an entry was first given, byte for byte. It fails if the log is damaged there.
pub async fn receipt(db: &mut Db, position: Position, keys: &Keys) -> Result<Receipt> {
    let InclusionProof { text, hashes, checkpoint } = prove(db, position, keys).await?;
    Ok(Receipt::new(text, position.index(), &hashes, &checkpoint.sign(&keys.identity)))
}

/// Of the last 64 entries below `end`, the last that can be proven. Its checkpoint stands in for a
/// head or a stored checkpoint that is damaged.
pub async fn last_proven(db: &mut Db, end: Position, keys: &Keys) -> Result<Option<ProvenEntry>> {
    let sql = "SELECT pos FROM log WHERE pos < ? ORDER BY pos DESC LIMIT 64";
    for mut row in db.fetch(sql, values![end]).await? {
        if let Ok(proof) = prove(db, Position(row.number()?), keys).await {
            let entry = Entry::parse(&proof.text)?;
            return Ok(Some(ProvenEntry { checkpoint: proof.checkpoint, entry }));
        }
    }
    Ok(None)
}

/// The proof that a generation's tree of size `to` extends its tree of size `from`. It is made from
/// stored hashes, which only the proof's verification vouches for.
pub async fn consistency(db: &mut Db, generation: u64, from: u64, to: u64) -> Result<Vec<Hash>> {
    span_hashes(db, generation, &merkle::consistency_spans(from, to)).await
}

/// Whether the log at `head` is at least as far as `earlier`, and came by way of it. A checkpoint
/// of an older generation need only be no further than what the last restore knew of.
pub async fn extends(db: &mut Db, head: &Head, earlier: Checkpoint) -> Result<bool> {
    if earlier.generation < head.generation {
        let Some(known) = head.previous else { return Ok(false) };
        return Ok((earlier.generation, earlier.size) <= (known.generation, known.size));
    }
    if earlier.generation > head.generation || earlier.size > head.tree.size() {
        return Ok(false);
    }
    let proof = consistency(db, head.generation, earlier.size, head.tree.size()).await?;
    Ok(merkle::is_consistent(earlier.tree(), head.checkpoint().tree(), &proof))
}

/// Calls `each` with every readable entry about one of `paths`, oldest first. It reads the whole
/// log, and authenticates nothing.
pub async fn each_about(
    db: &mut Db,
    paths: &HashSet<PathId>,
    mut each: impl FnMut(Position, Entry),
) -> Result<()> {
    if paths.is_empty() {
        return Ok(());
    }
    let sql = "SELECT pos, path, entry FROM log WHERE pos >= ? ORDER BY pos LIMIT 2048";
    let mut next_page = Some(0);
    while let Some(first) = next_page.take() {
        for mut row in db.fetch(sql, values![first]).await? {
            let position = Position(row.number()?);
            // A damaged position at the top of the databases' range would be read for ever.
            next_page = Some(position.0 + 1).filter(|next| *next < i64::MAX as u64);
            if row.array().is_ok_and(|id| paths.contains(&PathId(id)))
                && let Ok(entry) = Entry::parse(&row.text().unwrap_or_default())
            {
                each(position, entry);
            }
        }
    }
    Ok(())
}

/// Whether the log has an entry about a path after `position`, other than a refusal.
pub async fn has_change_after(db: &mut Db, id: PathId, position: Position) -> Result<bool> {
    let sql = "SELECT pos FROM log WHERE pos > ? AND path = ? AND event <> 'refused' LIMIT 1";
    Ok(!db.fetch(sql, values![position, id]).await?.is_empty())
}

/// Whether the log has an entry of `event` at `position` or later.
pub async fn has_event_from(db: &mut Db, event: Event, position: Position) -> Result<bool> {
    let sql = "SELECT pos FROM log WHERE pos >= ? AND event = ? LIMIT 1";
    Ok(!db.fetch(sql, values![position, event.name()]).await?.is_empty())
}

/// The entries at `positions`, in order, each with its path's condition.
pub async fn rows_for_export(db: &mut Db, positions: Range<Position>) -> Result<Vec<ExportRow>> {
    let sql = "SELECT pos, entry, event, coalesce(condition, ''), \
        CAST(CASE WHEN standing = 'revoked' AND state LIKE '%\"statement_deleted\":%' \
        THEN 1 ELSE 0 END AS BIGINT), coalesce(standing, 'lost') \
        FROM log LEFT JOIN paths ON id = path WHERE pos >= ? AND pos < ? ORDER BY pos";
    let mut rows = Vec::new();
    for mut row in db.fetch(sql, values![positions.start, positions.end]).await? {
        let position = Position(row.number()?);
        rows.push(ExportRow { position, content: read_entry_with_condition(row) });
    }
    Ok(rows)
}

/// The root of each span of a generation's leaves, from the stored hashes.
pub(super) async fn span_hashes(db: &mut Db, generation: u64, spans: &[Span]) -> Result<Vec<Hash>> {
    // A subtree's hash is stored in the row of its last leaf.
    let nodes = spans.iter().flat_map(Span::nodes);
    let positions: BTreeSet<_> = nodes.map(|node| Position::new(generation, node.last)).collect();
    let positions = positions.into_iter().map(Value::from).collect();
    let mut hashes_by_index = HashMap::new();
    for mut row in db.fetch_in("SELECT pos, hashes FROM log WHERE pos IN", positions).await? {
        let position = Position(row.number()?);
        hashes_by_index.insert(position.index(), row.bytes()?);
    }
    let hash_of = |node: Node| {
        let (levels, _) = hashes_by_index.get(&node.last)?.as_chunks();
        levels.get(node.level as usize).copied().map(Hex)
    };
    spans.iter().map(|span| span.hash(hash_of).context(DAMAGED)).collect()
}

/// What a row's `tree_mac` holds, if its first receipt had `checkpoint`.
pub(super) fn checkpoint_mac(checkpoint: Checkpoint, keys: &Keys) -> Tag {
    let Checkpoint { generation, size, root } = checkpoint;
    keys.mac("checkpoint", &[&generation.to_be_bytes(), &size.to_be_bytes(), &root.0])
}

async fn prove(db: &mut Db, position: Position, keys: &Keys) -> Result<InclusionProof> {
    let sql = "SELECT entry, tree_size, tree_mac FROM log WHERE pos = ?";
    let mut rows = db.fetch(sql, values![position]).await?;
    let row = rows.first_mut().context(DAMAGED)?;
    let text = row.text()?;
    let size = row.number()?;
    let stored_mac = row.bytes()?;

    let generation = position.generation();
    let index = position.index();
    ensure!(index < size && size < TREE_SIZE_LIMIT, DAMAGED);
    let hashes = span_hashes(db, generation, &merkle::inclusion_spans(index, size)).await?;
    let leaf = merkle::leaf_hash(text.as_bytes());
    let root = merkle::root_from_inclusion(leaf, index, size, &hashes).context(DAMAGED)?;

    // The stored hashes are not authenticated, so nothing made from them is signed on trust.
    let checkpoint = Checkpoint { generation, size, root };
    let is_authentic = checkpoint_mac(checkpoint, keys)[..].ct_eq(&stored_mac);
    ensure!(bool::from(is_authentic), DAMAGED);
    Ok(InclusionProof { text, hashes, checkpoint })
}

fn read_entry_with_condition(mut row: Row) -> Result<EntryWithCondition> {
    Ok(EntryWithCondition {
        text: row.text()?,
        is_refusal: row.text()? == Event::Refused.name(),
        condition: row.text().unwrap_or_default(),
        is_statement_deleted: row.number()? != 0,
        is_path_lost: row.text().is_ok_and(|standing| standing == "lost"),
    })
}
