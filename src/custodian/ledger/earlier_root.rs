//! The root that the log had when it was shorter.

use anyhow::{Result, ensure};

use super::db::Db;
use super::log;
use crate::protocol::Hash;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::merkle::{self, Span};

/// The root over the first `size` entries of the log that has come to `current`, and so has at
/// least as many. It fails if the stored hashes are damaged, so damage never passes for a fork.
pub async fn prove(db: &mut Db, current: Checkpoint, size: u64) -> Result<Hash> {
    let root = log::span_hashes(db, current.generation, &[Span(0..size)]).await?[0];
    let proof = log::consistency(db, current.generation, size, current.size).await?;
    ensure!(merkle::is_consistent((size, root), current.tree(), &proof), "the log is damaged");
    Ok(root)
}
