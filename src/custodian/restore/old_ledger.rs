//! Where the ledger that is being restored had come to, even if its head is damaged.

use anyhow::{Context, Result};

use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::{Db, checkpoints, log};
use crate::custodian::policy::{Clock, Position};
use crate::protocol::checkpoint::Checkpoint;

/// The state from which a restore begins its new generation.
pub struct OldLedger {
    /// The ledger's head, or one that was made anew. Use `checkpoint` and not its `tree`, which in
    /// a new one is empty.
    pub head: Head,
    /// The furthest point of the log that is authentic.
    pub checkpoint: Checkpoint,
    /// Whether the stored head was damaged, or behind the log. Its counts are then unknown.
    pub is_head_rebuilt: bool,
}

impl OldLedger {
    /// Takes the furthest of the head, the last receipt in the log, and the last signed checkpoint.
    /// It fails if none of the three is authentic.
    pub async fn read(db: &mut Db, keys: &Keys) -> Result<Self> {
        let head = Head::read_if_sound(db, Some(keys)).await?;
        let proven = log::last_proven(db, Position(u64::MAX), keys).await?;
        let signed = checkpoints::verified(db, &keys.identity.public()).await?.pop();
        let candidates = [
            signed.map(|signed| signed.checkpoint),
            proven.as_ref().map(|proven| proven.checkpoint),
            head.as_ref().map(Head::checkpoint),
        ];
        let furthest = candidates.into_iter().flatten().max_by_key(|it| Position::after(*it));
        let checkpoint =
            furthest.context("nothing in this ledger is authentic; use an earlier backup")?;
        if let Some(head) = head.filter(|head| head.checkpoint() == checkpoint) {
            return Ok(Self { head, checkpoint, is_head_rebuilt: false });
        }

        let last = proven.map(|proven| proven.entry).unwrap_or_default();
        let head = Head {
            generation: checkpoint.generation,
            clock: Clock::in_doubt(last.time, last.served_ms.unwrap_or(0)),
            ..Head::new(last.time)
        };
        Ok(Self { head, checkpoint, is_head_rebuilt: true })
    }

    /// Where its next entry would have stood.
    pub fn position(&self) -> Position {
        Position::after(self.checkpoint)
    }
}
