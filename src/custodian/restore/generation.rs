//! The head that a restore begins with, which must be behind nothing that is known of the past.

use anyhow::{Result, ensure};

use crate::audit;
use crate::custodian::keyring::cell::Mark;
use crate::custodian::ledger::head::Head;
use crate::custodian::policy::{Clock, Position};
use crate::protocol::merkle::Frontier;
use crate::protocol::transcript::SKEW;
use crate::system::clock::Reading;
use crate::system::human::instant;

/// What the ledger, the keyring and an export each say of how far the custodian had come.
pub struct Past<'a> {
    pub head: &'a Head,
    pub marks: &'a [Mark],
    pub replay: Option<&'a audit::Report>,
}

impl Past<'_> {
    pub fn next_generation(
        &self,
        least: Option<u64>,
        now: Reading,
        clock_was_ahead: bool,
    ) -> Result<Head> {
        let last_ran = if clock_was_ahead { now.wall } else { self.last_ran() };
        ensure!(
            !Clock::is_behind(now.wall, last_ran),
            "this machine's clock says {}, but the custodian last ran at {}. A restore under a \
             clock that is behind would revive what was spent or vetoed in between. Set the \
             clock, or if it is right, add --clock-was-ahead",
            instant(now.wall),
            instant(last_ran)
        );

        let marked = self.marks.iter().map(|mark| mark.checkpoint);
        let exported = self.replay.and_then(|replay| replay.checkpoints.last().copied());
        let previous = (marked.chain(exported).chain([self.head.checkpoint()]))
            .max_by_key(|checkpoint| (checkpoint.generation, checkpoint.size))
            .unwrap_or(self.head.checkpoint());
        let generation = least.unwrap_or(0).max(previous.generation + 1);
        ensure!(generation <= Position::MAX_GENERATION, "--generation is too high");

        let mut head = Head {
            generation,
            tree: Frontier::default(),
            previous: Some(previous),
            void_until: Some(now.wall.max(last_ran) + SKEW),
            ..self.head.clone()
        };
        for mark in self.marks {
            head.clock.served_ms = head.clock.served_ms.max(mark.served_ms);
            head.tokens_revoked = head.tokens_revoked.max(mark.tokens_revoked);
            head.backups_made = head.backups_made.max(mark.backups_made);
        }
        head.clock.advance(None, now, false);
        Ok(head)
    }

    /// The latest time that a veto in this ledger can count from, which is later than its last
    /// commit if its clock was set back.
    pub fn latest_veto(&self) -> u64 {
        self.head.clock.latest().max(self.head.confirmed.map_or(0, |(_, until)| until))
    }

    /// The clock of whichever knows most of the log. An older mark's may have been set right since.
    fn last_ran(&self) -> u64 {
        let marked = self.marks.iter().map(|mark| (mark.position(), mark.wall));
        let exported = self.replay.and_then(|replay| {
            let last = replay.checkpoints.last()?;
            Some((Position::new(last.generation, last.size), replay.time))
        });
        let ledger = (self.head.position(), self.head.clock.latest());
        marked.chain(exported).fold(ledger, Ord::max).1
    }
}
