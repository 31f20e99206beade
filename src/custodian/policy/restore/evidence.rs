//! What a restore knows of the custodian as a whole, and which of it can be believed.

use crate::custodian::policy::clock::{Clock, LONGEST_OUTAGE};
use crate::custodian::policy::marks::Mark;
use crate::custodian::policy::position::Position;
use crate::protocol::checkpoint::Checkpoint;

/// Every witness to how far the custodian had come, and what the operator says of them.
#[derive(Clone, Debug)]
pub struct Evidence {
    /// The ledger that is being restored.
    pub ledger: RestoredLedger,
    /// The keyring's marks.
    pub marks: Vec<Mark>,
    /// The end of the export that is replayed.
    pub export: Option<ExportEnd>,
    /// How far the ledger that is being replaced had come.
    pub replaced: Option<Position>,
    /// Whether the keyring is a backup's, or the operator says that it was put back.
    pub keyring_is_a_copy: bool,
    /// The operator says that the clock was wrong, or that the machine was put back, clock and all.
    pub is_clock_suspect: bool,
    /// The operator says that the custodian last ran with a clock that was ahead, and it did.
    pub was_clock_ahead: bool,
    /// The least number that the new generation may have.
    pub least_generation: Option<u64>,
    /// The least time that the new generation may begin at.
    pub least_time: u64,
}

/// Where the ledger that is being restored had come to.
#[derive(Clone, Copy, Debug)]
pub struct RestoredLedger {
    /// Its furthest checkpoint that is authentic.
    pub checkpoint: Checkpoint,
    /// Its clock.
    pub clock: Clock,
    /// Whether its head was damaged, so that `clock` comes from its last entry.
    pub is_head_rebuilt: bool,
    /// How many tokens it knows to have been revoked.
    pub tokens_revoked: u64,
    /// How many backups it knows to have been made.
    pub backups_made: u64,
    /// How many releases it knows of, over all paths.
    pub releases: u64,
}

/// Where a replayed export ends.
#[derive(Clone, Copy, Debug)]
pub struct ExportEnd {
    /// Its last checkpoint.
    pub checkpoint: Option<Checkpoint>,
    /// Served time at its end.
    pub served_ms: u64,
    /// The wall clock at its end.
    pub wall: u64,
    /// Whether that clock was in doubt.
    pub is_clock_in_doubt: bool,
}

/// What one witness says of the custodian's two clocks.
struct ClockWitness {
    served_ms: u64,
    wall: u64,
    is_unsettled: bool,
}

impl RestoredLedger {
    /// Where its next entry would have stood.
    pub fn position(&self) -> Position {
        Position::after(self.checkpoint)
    }
}

impl Evidence {
    /// The keyring's newest mark, unless something shows that the keyring is not the live one.
    pub fn live_mark(&self) -> Option<&Mark> {
        if self.keyring_is_a_copy {
            return None;
        }
        let furthest = Some(self.ledger.position()).max(self.replaced).max(self.exported());
        let newest = self.marks.iter().max_by_key(|mark| (mark.position(), mark.counts_since))?;
        (Some(newest.position()) >= furthest).then_some(newest)
    }

    /// How many releases the keyring's notes must tell of, beyond the ledger's, for every release
    /// to be known. It is `None` if the notes cannot show that, whatever they say.
    ///
    /// A release's mark is synced before its reply, and its note only at the next tick. So after a
    /// power cut the notes may lack one, and they are held against the mark's total.
    pub fn releases_to_find_in_notes(&self) -> Option<u64> {
        let mark = self.live_mark()?;
        if self.ledger.position() == mark.position() {
            return Some(0);
        }
        // The first release kept no total. And notes tell nothing of what an earlier restore lost.
        if mark.counts_since == 0 || self.ledger.checkpoint.generation < mark.counts_since {
            return None;
        }
        Some(mark.releases.saturating_sub(self.ledger.releases))
    }

    /// The furthest checkpoint that any witness has.
    pub(super) fn furthest_checkpoint(&self) -> Checkpoint {
        let marked = self.marks.iter().map(|mark| mark.checkpoint);
        let exported = self.export.and_then(|export| export.checkpoint);
        let all = marked.chain(exported).chain([self.ledger.checkpoint]);
        all.max_by_key(|checkpoint| Position::after(*checkpoint)).unwrap_or(self.ledger.checkpoint)
    }

    /// Whether a witness that came further than the ledger saw the clock in doubt.
    pub(super) fn shows_a_later_doubt(&self) -> bool {
        let restored = self.ledger.position();
        let by_mark = Mark::latest(&self.marks)
            .is_some_and(|mark| mark.is_clock_unsettled && mark.position() > restored);
        let by_export = self.export.is_some_and(|export| export.is_clock_in_doubt)
            && self.exported() > Some(restored);
        by_mark || by_export
    }

    /// The most seconds that can have been served after the ledger, if the clocks can be believed.
    /// No path whose wait is longer can have released in them.
    pub(super) fn longest_lost_time(&self, now: u64) -> Option<u64> {
        // A keyring that was put back unannounced may have come with its machine's clock.
        let is_put_back = self.live_mark().is_none() && !self.keyring_is_a_copy;
        // What a restore in between made `uncertain` is forgotten, and must not become certain.
        let furthest = Position::after(self.furthest_checkpoint());
        let furthest = furthest.max(self.replaced.unwrap_or_default());
        let was_restored_since = furthest.generation() > self.ledger.checkpoint.generation;
        if self.is_clock_suspect || is_put_back || was_restored_since {
            return None;
        }

        // The clock may have been set back since the ledger, so each later witness is asked too.
        let mut longest = 0;
        for witness in self.clock_witnesses() {
            if witness.is_unsettled || Clock::is_behind(now, witness.wall) {
                return None;
            }
            let served_before = (witness.served_ms - self.ledger.clock.served_ms).div_ceil(1000);
            let time_since = now.saturating_sub(witness.wall);
            longest = longest.max(served_before + time_since);
        }
        // A clock that was trusted may still have been ahead, by as much as an outage can hide.
        Some(longest + LONGEST_OUTAGE)
    }

    /// The ledger's clock, and those of the witnesses that served for longer.
    fn clock_witnesses(&self) -> Vec<ClockWitness> {
        let clock = self.ledger.clock;
        let marked = self.marks.iter().map(|mark| ClockWitness {
            served_ms: mark.served_ms,
            wall: mark.wall,
            is_unsettled: mark.is_clock_unsettled,
        });
        let exported = self.export.map(|export| ClockWitness {
            served_ms: export.served_ms,
            wall: export.wall,
            is_unsettled: export.is_clock_in_doubt,
        });
        let mut witnesses: Vec<_> = marked.chain(exported).collect();
        witnesses.retain(|witness| witness.served_ms > clock.served_ms);
        witnesses.push(ClockWitness {
            served_ms: clock.served_ms,
            wall: clock.wall,
            is_unsettled: clock.is_unsettled(),
        });
        witnesses
    }

    /// Where the entry after the export's last would have stood.
    fn exported(&self) -> Option<Position> {
        self.export?.checkpoint.map(Position::after)
    }
}
