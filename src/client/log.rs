//! Checking each checkpoint against the last, so that a custodian cannot rewrite its log unseen.

use super::connection::Connection;
use super::failure::{Failure, ensure};
use crate::protocol::Hash;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::merkle::is_consistent;
use crate::protocol::message::ConsistencyProof;
use crate::protocol::refusal::Code;

const REWRITTEN: &str = "its log contradicts the checkpoint that it signed before";

/// Which entry a receipt is for.
#[derive(Clone, Copy, PartialEq)]
pub enum EntryAge {
    /// The one that records the request just sent.
    New,
    /// One from before, whose receipt may well be older than the last checkpoint seen.
    Earlier,
}

/// How a custodian's log compares with checkpoints that it showed to others.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Comparison {
    /// It extends each of them, or has begun a later generation.
    Consistent,
    /// It has signed two histories that cannot both be true.
    Contradiction,
    /// A checkpoint or a proof could not be had.
    Unknown,
}

/// Compares the current checkpoint with those that others `kept`, which the caller has read first.
pub fn compare(connection: &mut Connection, kept: &[Checkpoint]) -> Comparison {
    let Ok(current) = read_checkpoint(connection) else { return Comparison::Unknown };
    let comparisons: Vec<_> =
        kept.iter().map(|kept| compare_one(connection, *kept, current)).collect();
    let worst = [Comparison::Contradiction, Comparison::Unknown];
    worst.into_iter().find(|it| comparisons.contains(it)).unwrap_or(Comparison::Consistent)
}

fn compare_one(connection: &mut Connection, kept: Checkpoint, current: Checkpoint) -> Comparison {
    if kept.generation < current.generation {
        return Comparison::Consistent;
    }
    if kept.generation > current.generation || kept.size > current.size {
        return Comparison::Contradiction;
    }
    if kept.size == 0 || kept.size == current.size {
        let holds = is_consistent(kept.tree(), current.tree(), &[]);
        return if holds { Comparison::Consistent } else { Comparison::Contradiction };
    }
    match consistency(connection, kept.size, current.size) {
        Ok(proof) if is_consistent(kept.tree(), current.tree(), &proof) => Comparison::Consistent,
        // Proofs come from the current generation only, which a restore may just have changed.
        Ok(_) if read_checkpoint(connection).is_ok_and(|it| it.generation == kept.generation) => {
            Comparison::Contradiction
        }
        _ => Comparison::Unknown,
    }
}

fn read_checkpoint(connection: &mut Connection) -> Result<Checkpoint, Failure> {
    let body = connection.get("/v1/log/checkpoint")?;
    Ok(Checkpoint::verify(&String::from_utf8_lossy(&body), &connection.identity)?)
}

/// Fetches the current checkpoint, which must extend the last one seen, and remembers it.
pub fn current_checkpoint(connection: &mut Connection) -> Result<Checkpoint, Failure> {
    let current = read_checkpoint(connection)?;
    if let Some(known) = connection.memory.checkpoint() {
        ensure(
            (current.generation, current.size) >= (known.generation, known.size),
            "its log is shorter than it was",
        )?;
        if current.generation == known.generation {
            check_extends(connection, known, current)?;
        }
    }
    connection.memory.keep_checkpoint(current);
    Ok(current)
}

/// Checks a receipt's checkpoint against the last one seen, and remembers the newer.
pub fn follow(connection: &mut Connection, seen: Checkpoint, age: EntryAge) -> Result<(), Failure> {
    // Anyone may have signed either.
    if connection.is_disowned() {
        return Ok(());
    }
    match connection.memory.checkpoint() {
        Some(known) if seen.generation < known.generation => {
            ensure(
                age == EntryAge::Earlier,
                "it writes to a generation of its log that a restore had ended",
            )?;
            return current_checkpoint(connection).map(drop);
        }
        Some(known) if seen.generation == known.generation => {
            let extends = if known.size <= seen.size {
                check_extends(connection, known, seen)
            } else {
                check_extends(connection, seen, known)
            };
            if let Err(failure) = extends {
                // Proofs come from the current generation only, which a restore may have changed.
                let was_restored = age == EntryAge::Earlier
                    && current_checkpoint(connection)?.generation > known.generation;
                return if was_restored { Ok(()) } else { Err(failure) };
            }
        }
        _ => {}
    }
    connection.memory.keep_checkpoint(seen);
    Ok(())
}

/// Fetches the proof that the log of `to` entries extends that of `from`. It is not checked here.
pub fn consistency(connection: &mut Connection, from: u64, to: u64) -> Result<Vec<Hash>, Failure> {
    let body = connection.get(&format!("/v1/log/consistency?from={from}&to={to}"))?;
    match serde_json::from_slice::<ConsistencyProof>(&body) {
        Ok(parsed) => Ok(parsed.proof),
        Err(_) => Err(Failure::Untrusted("its consistency proof is malformed".into())),
    }
}

fn check_extends(
    connection: &mut Connection,
    old: Checkpoint,
    new: Checkpoint,
) -> Result<(), Failure> {
    let needs_proof = old.size != 0 && old.size != new.size;
    let proof =
        if needs_proof { consistency(connection, old.size, new.size) } else { Ok(Vec::new()) };
    // The custodian signed both sizes, so it has no ground to call the question malformed.
    let proof = proof.map_err(|failure| match failure.code() {
        Some(Code::Malformed) => Failure::Untrusted(REWRITTEN.into()),
        _ => failure,
    })?;
    ensure(is_consistent(old.tree(), new.tree(), &proof), REWRITTEN)
}
