//! How the log's next generation begins, and which tokens live on in it.

use super::evidence::Evidence;
use crate::custodian::policy::clock::Clock;
use crate::custodian::policy::peer::reach;
use crate::custodian::policy::token::Token;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::transcript::SKEW;
use crate::system::clock::Reading;

/// What the ledger's head holds as a restore begins a generation. No count is below any witness's.
#[derive(Clone, Copy, Debug)]
pub struct NewGeneration {
    /// The generation's number, which is above any that is known to have been used.
    pub number: u64,
    /// The last known checkpoint before it.
    pub previous: Checkpoint,
    /// The clock, which keeps any doubt that a witness had.
    pub clock: Clock,
    /// Transcripts dated up to this are void, since the record of their spending may be lost.
    pub void_until: u64,
    /// How many tokens were ever revoked.
    pub tokens_revoked: u64,
    /// How many backups were ever made.
    pub backups_made: u64,
    /// How many releases there ever were.
    pub releases: u64,
    /// The earliest generation from which the keyring's notes tell of every release.
    pub counts_since: u64,
    /// Whether every release is known, at least for paths whose own row and note are sound.
    pub counts_kept: bool,
    /// The most served seconds that the ledger can lack, if that is known.
    pub lost_time: Option<u64>,
    /// The clock of the ledger that is restored.
    pub old_clock: Clock,
}

impl NewGeneration {
    /// Names the checkpoint that a peer has `seen` as the one before it, if no other witness came
    /// as far. The log then admits to all that it has lost.
    pub fn following(self, seen: Option<Checkpoint>) -> Self {
        let further = seen.filter(|seen| reach(seen) > reach(&self.previous));
        Self { previous: further.unwrap_or(self.previous), ..self }
    }
}

/// Begins the next generation at the time `now`. `counts_kept` says that the notes had as many
/// releases as [`Evidence::releases_to_find_in_notes`] asks for.
pub fn next_generation(evidence: &Evidence, counts_kept: bool, now: Reading) -> NewGeneration {
    let ledger = &evidence.ledger;
    let previous = evidence.furthest_checkpoint();
    let number = evidence.least_generation.unwrap_or(0).max(previous.generation + 1);
    let counts_since = match evidence.live_mark() {
        Some(mark) if counts_kept && mark.counts_since > 0 => mark.counts_since,
        _ => number,
    };
    let mut next = NewGeneration {
        number,
        previous,
        clock: ledger.clock,
        void_until: void_until(evidence, now.wall),
        tokens_revoked: ledger.tokens_revoked,
        backups_made: ledger.backups_made,
        releases: ledger.releases,
        counts_since,
        counts_kept,
        lost_time: evidence.longest_lost_time(now.wall),
        old_clock: ledger.clock,
    };
    for mark in &evidence.marks {
        next.clock.served_ms = next.clock.served_ms.max(mark.served_ms);
        next.tokens_revoked = next.tokens_revoked.max(mark.tokens_revoked);
        next.backups_made = next.backups_made.max(mark.backups_made);
        next.releases = next.releases.max(mark.releases);
    }
    // Or the restore would believe a jump that the lost ledger had seen for what it was.
    if evidence.shows_a_later_doubt() {
        next.clock.doubt();
    }
    next.clock.advance(None, now, false);
    next
}

/// Whether `token` is still good after a restore. It is only if the live keyring shows that no
/// token has been revoked since the ledger. One with a quota also must have missed no enrolment.
pub fn token_survives(token: &Token, evidence: &Evidence, missed_enrolments: u64) -> bool {
    let is_keyring_live = !evidence.keyring_is_a_copy && !evidence.marks.is_empty();
    let known = evidence.ledger.tokens_revoked;
    let was_any_revoked = evidence.marks.iter().any(|mark| mark.tokens_revoked > known);
    let may_be_over_quota = token.quota.is_some() && missed_enrolments > 0;
    is_keyring_live && !was_any_revoked && !may_be_over_quota
}

fn void_until(evidence: &Evidence, now: u64) -> u64 {
    let mut latest = now.max(evidence.least_time);
    // The clock could not be checked against a damaged head, and the last entry stands in for that.
    if evidence.ledger.is_head_rebuilt && !evidence.was_clock_ahead {
        latest = latest.max(evidence.ledger.clock.wall);
    }
    latest + SKEW
}
