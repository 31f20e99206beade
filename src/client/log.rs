//! Checking each checkpoint against the last, so that a custodian cannot rewrite its log unseen.

use super::{Custodian, Failure, ensure};
use crate::protocol::Hash;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::merkle::is_consistent;
use crate::protocol::message::ConsistencyProof;
use crate::protocol::refusal::Code;

const REWRITTEN: &str = "its log contradicts the checkpoint that it signed before";

impl Custodian {
    /// The current checkpoint, which must extend the last one seen.
    pub fn checkpoint(&mut self) -> Result<Checkpoint, Failure> {
        let note = self.get("/v1/log/checkpoint")?;
        let current = Checkpoint::verify(&String::from_utf8_lossy(&note), &self.identity)?;
        if let Some(known) = self.memory.checkpoint() {
            ensure(
                (current.generation, current.size) >= (known.generation, known.size),
                "its log is shorter than it was",
            )?;
            if current.generation == known.generation {
                self.check_extends(known, current)?;
            }
        }
        self.memory.keep_checkpoint(current);
        Ok(current)
    }

    pub fn consistency(&mut self, from: u64, to: u64) -> Result<Vec<Hash>, Failure> {
        let body = self.get(&format!("/v1/log/consistency?from={from}&to={to}"))?;
        let proof = serde_json::from_slice::<ConsistencyProof>(&body);
        Ok(proof
            .map_err(|_| Failure::Untrusted("its consistency proof is malformed".into()))?
            .proof)
    }

    /// Checks a receipt's checkpoint. One for an earlier entry may be older than the last one seen.
    pub(super) fn follow_log(
        &mut self,
        seen: Checkpoint,
        is_new_entry: bool,
    ) -> Result<(), Failure> {
        match self.memory.checkpoint() {
            Some(known) if seen.generation < known.generation => {
                ensure(
                    !is_new_entry,
                    "it writes to a generation of its log that a restore had ended",
                )?;
                return self.checkpoint().map(drop);
            }
            Some(known) if seen.generation == known.generation => {
                let (old, new) =
                    if known.size <= seen.size { (known, seen) } else { (seen, known) };
                if let Err(failure) = self.check_extends(old, new) {
                    // Proofs come from the current generation only, which a restore may have changed.
                    let restored =
                        !is_new_entry && self.checkpoint()?.generation > known.generation;
                    return if restored { Ok(()) } else { Err(failure) };
                }
            }
            _ => {}
        }
        self.memory.keep_checkpoint(seen);
        Ok(())
    }

    fn check_extends(&mut self, old: Checkpoint, new: Checkpoint) -> Result<(), Failure> {
        let proof = match old.size {
            size if size == 0 || size == new.size => Vec::new(),
            size => self.consistency(size, new.size).map_err(|failure| match failure.code() {
                Some(Code::Malformed) => Failure::Untrusted(REWRITTEN.into()),
                _ => failure,
            })?,
        };
        ensure(is_consistent(old.tree(), new.tree(), &proof), REWRITTEN)
    }
}
