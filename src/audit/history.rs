//! What a log says of each path, whether or not its condition allowed it.
//!
//! A restore takes this from an export, and takes only what protects. So it needs the custodian's
//! signature and no rule: a log that the auditor refuses still has its revocations.

use std::collections::{BTreeMap, BTreeSet};
use std::io::BufRead;

use serde_json::Value;

use super::clock::LogClock;
use super::reader::{self, EntryVisitor};
use crate::Result;
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::{Cause, Entry, Event, Via};
use crate::protocol::{ConditionHash, PathId, PublicKey};

/// A guardian or supervisor. `None` is the e-mail link, or the custodian's operators.
pub type Party = Option<PublicKey>;

/// How one path stands after its last entry.
#[derive(Clone, Debug, Default)]
pub struct PathHistory {
    /// The generation and index of its last entry, not counting refusals.
    pub last: (u64, u64),
    /// The hash of the condition that its transcripts were signed for.
    pub condition_hash: Option<ConditionHash>,
    /// The share has left at least this many times.
    pub releases: u64,
    /// Why the share was erased, if it was.
    pub revoked: Option<Cause>,
    /// Whether an operator has deleted its statement since.
    pub is_statement_deleted: bool,
    /// The generation and index of the entry that stored its last forwarding note.
    pub last_forwarded: Option<(u64, u64)>,
    /// Those whose suspension stands.
    pub suspended_by: BTreeSet<Party>,
    /// Those who have vetoed since the owner's last sign of life.
    pub vetoes_used: BTreeSet<Party>,
    /// Served time when a claim opened that nobody has closed. It may have lapsed.
    pub claim_opened_ms: Option<u64>,
    owner: Option<PublicKey>,
}

impl PathHistory {
    /// Takes in an entry about the path. Without the condition, every veto of the owner's passes
    /// for a sign of life.
    pub fn follow(&mut self, generation: u64, entry: &Entry) {
        let signer = entry.transcripts.first().map(|first| first.signer);
        let is_sign_of_life = signer.is_some() && signer == self.owner;
        self.follow_knowing(generation, entry, is_sign_of_life);
    }

    /// As [`Self::follow`], for a caller that has the condition, and so knows whether a veto is a
    /// sign of life.
    pub(super) fn follow_knowing(&mut self, generation: u64, entry: &Entry, is_sign_of_life: bool) {
        let first = entry.transcripts.first();
        let signer = first.map(|first| first.signer);
        match entry.event() {
            Some(Event::Refused) | None => return,
            Some(Event::Enrolled) => self.owner = signer,
            Some(Event::Claimed) => self.claim_opened_ms = entry.served_ms,
            Some(Event::Released) => {
                self.claim_opened_ms = self.claim_opened_ms.or(entry.served_ms);
                self.releases = self.releases.saturating_add(1);
            }
            Some(Event::Vetoed | Event::CheckedIn) => {
                self.claim_opened_ms = None;
                if is_sign_of_life {
                    self.vetoes_used.clear();
                } else if signer.is_none() || signer != self.owner {
                    self.vetoes_used.insert(signer);
                }
            }
            Some(Event::Suspended) if entry.via == Some(Via::Restore) => {
                self.suspended_by.extend(entry.supervisors.iter().copied().map(Some));
                self.suspended_by.extend(entry.operator.as_ref().map(|_| None));
            }
            Some(Event::Suspended | Event::RevocationScheduled) => {
                self.claim_opened_ms = None;
                self.suspended_by.insert(signer);
            }
            Some(Event::Resumed) => drop(self.suspended_by.remove(&signer)),
            Some(Event::Revoked) => self.revoked = Some(entry.cause.unwrap_or(Cause::Operator)),
            Some(Event::StatementDeleted) => self.is_statement_deleted = true,
            Some(Event::Forwarded) => self.last_forwarded = Some((generation, entry.index)),
            Some(_) => {}
        }
        self.condition_hash = first.map(|first| first.body.condition_hash).or(self.condition_hash);
        self.releases = self.releases.max(entry.releases);
        self.last = (generation, entry.index);
    }
}

/// What a restore takes from an export.
#[derive(Default)]
pub struct Replay {
    /// One for each generation that the export has.
    pub checkpoints: Vec<Checkpoint>,
    /// Every path that an entry names.
    pub paths: BTreeMap<PathId, PathHistory>,
    /// Entries and generations that the export lacks, and which may have been revocations.
    pub gaps: u64,
    clock: LogClock,
}

impl Replay {
    /// Reads an export that `identity` has signed for.
    pub fn read(export: impl BufRead, identity: &PublicKey) -> Result<Self> {
        let mut replay = Self::default();
        replay.checkpoints = reader::read(export, identity, &[], &mut replay)?;
        Ok(replay)
    }

    /// The wall time at which the export ends. If the clock was in doubt then, it is no earlier
    /// than the last time that was trusted.
    pub fn time(&self) -> u64 {
        self.clock.latest()
    }

    /// The served time of the export's last entry.
    pub fn served_ms(&self) -> u64 {
        self.clock.served_ms
    }

    /// Whether the custodian distrusted its wall clock at the export's last entry.
    pub fn ends_in_doubt(&self) -> bool {
        self.clock.in_doubt
    }
}

impl EntryVisitor for Replay {
    fn entry(&mut self, generation: u64, entry: &Entry, _: Option<Value>) -> Result<()> {
        self.clock.follow(entry);
        if entry.event() == Some(Event::Restored) {
            self.paths.values_mut().for_each(|path| path.claim_opened_ms = None);
        }
        if let Some(path_id) = entry.path_id {
            self.paths.entry(path_id).or_default().follow(generation, entry);
        }
        Ok(())
    }

    fn lost(&mut self, _: u64, _: u64) {
        self.gaps += 1;
    }
}
