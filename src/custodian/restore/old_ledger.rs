//! Where the ledger that is being restored had come to, even if its head is damaged.

use anyhow::{Context, Result};

use crate::custodian::keyring::keys::Keys;
use crate::custodian::ledger::head::Head;
use crate::custodian::ledger::{Db, log};
use crate::custodian::policy::{Clock, Position};
use crate::protocol::checkpoint::Checkpoint;

pub struct OldLedger {
    /// Its `tree` is not to be used: a head that was made anew has none.
    pub head: Head,
    pub checkpoint: Checkpoint,
    pub is_head_rebuilt: bool,
}

impl OldLedger {
    /// The log's last receipt and the stored checkpoints are authentic too, and the furthest counts.
    pub async fn read(db: &mut Db, keys: &Keys) -> Result<Self> {
        let head = Head::read_if_sound(db, Some(keys)).await?;
        let proven = log::last_proven(db, Position(u64::MAX), keys).await?;
        let signed = log::checkpoints(db, &keys.identity.public()).await?.pop();
        let checkpoints = [
            signed.map(|(checkpoint, _)| checkpoint),
            proven.as_ref().map(|(checkpoint, _)| *checkpoint),
            head.as_ref().map(Head::checkpoint),
        ];
        let checkpoint = checkpoints.into_iter().flatten().max_by_key(|it| Position::after(*it));
        let checkpoint =
            checkpoint.context("nothing in this ledger is authentic; use an earlier backup")?;
        if let Some(head) = head.filter(|head| head.checkpoint() == checkpoint) {
            return Ok(Self { head, checkpoint, is_head_rebuilt: false });
        }

        let last = proven.map(|(_, entry)| entry).unwrap_or_default();
        let head = Head {
            generation: checkpoint.generation,
            clock: Clock::in_doubt(last.time, last.served_ms.unwrap_or(0)),
            ..Head::new(last.time)
        };
        Ok(Self { head, checkpoint, is_head_rebuilt: true })
    }

    pub fn position(&self) -> Position {
        Position::after(self.checkpoint)
    }
}
