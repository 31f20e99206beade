//! The rules about the log as a whole: its clocks, its restores, and what it has lost.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value;

use super::clock::{ALLOWED_LEAD_MS, LogClock};
use super::nonces::SpentNonces;
use super::objection::{EntryPosition, demand};
use super::reader::EntryVisitor;
use super::rules::{self, Gaps, LogContext, PathRecord, RestoreLoss};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::{Entry, EntryRange, Event, Via};
use crate::protocol::{PathId, PublicKey};
use crate::system::human::{count, time_left};
use crate::{Error, Result};

/// What an audit learned of an export in which it found no fault.
#[derive(Debug, Default, Serialize)]
pub struct Report {
    /// How many entries were read, in all generations.
    pub entries: u64,
    /// How many entries there are of each event, by its name.
    pub events: BTreeMap<String, u64>,
    /// One for each generation in the export.
    pub checkpoints: Vec<Checkpoint>,
    /// Whether every entry was there, and was held against its condition.
    pub checked_in_full: bool,
    /// Paths whose condition was lost or deleted, so that no rule that needs it was checked.
    pub unchecked_paths: Vec<PathId>,
    /// Those of them whose statement an operator deleted. Both lists are in the order of the ids.
    pub deleted_statements: Vec<PathId>,
    /// Whether any entry or condition is missing for another reason than a deletion.
    #[serde(skip)]
    pub has_lost_parts: bool,
    /// Sentences on what is no fault, but limits what the audit could show.
    pub notes: Vec<String>,
}

/// The state of an audit, which takes in the log one entry at a time.
pub struct Auditor {
    identity: PublicKey,
    clock: LogClock,
    nonces: SpentNonces,
    paths: BTreeMap<PathId, PathRecord>,
    /// Stands for every path that has had no entry yet, or only lost ones.
    unseen_path: PathRecord,
    /// The time of the last restore.
    restored_at: Option<u64>,
    gaps: Gaps,
    /// The lost entries that no restore has owned up to.
    unexplained_gaps: Vec<EntryPosition>,
    /// Held back until the end, since a fault in a path's rules says more about the same entries.
    clock_fault: Option<Error>,
    /// Revocations that a restore carried over, with no signed one in the log.
    unsigned_revocations: u64,
    report: Report,
}

impl Auditor {
    /// Begins an audit of the custodian with this identity.
    pub fn new(identity: PublicKey) -> Self {
        Self {
            identity,
            clock: LogClock::default(),
            nonces: SpentNonces::default(),
            paths: BTreeMap::new(),
            unseen_path: PathRecord::default(),
            restored_at: None,
            gaps: Gaps::default(),
            unexplained_gaps: Vec::new(),
            clock_fault: None,
            unsigned_revocations: 0,
            report: Report::default(),
        }
    }

    /// Ends the audit. Fails for any loss that a later restore could have explained, and none did.
    pub fn finish(self) -> Result<Report> {
        const ADVICE: &str =
            "and no restore accounts for that; its operator should run `ctdap mend`";
        if let Some(fault) = self.clock_fault {
            return Err(fault);
        }
        if let Some(gap) = self.unexplained_gaps.first() {
            return Err(gap.objection(&format!("is missing, {ADVICE}")));
        }
        let without_condition = self.paths.values().filter_map(|path| path.unexplained_since);
        if let Some(first) = without_condition.min() {
            let fault = "its condition is missing, or is not the one that was enrolled";
            return Err(first.objection(&format!("{fault}, {ADVICE}")));
        }

        let mut report = self.report;
        let unchecked = self.paths.iter().filter(|(_, path)| path.lacked_condition);
        for (id, path) in unchecked {
            report.unchecked_paths.push(*id);
            report.deleted_statements.extend(path.is_statement_deleted().then_some(*id));
        }
        report.has_lost_parts =
            self.gaps.count > 0 || report.unchecked_paths.len() > report.deleted_statements.len();
        report.checked_in_full = self.gaps.count == 0 && report.unchecked_paths.is_empty();
        if self.unsigned_revocations > 0 {
            report.notes.push(format!(
                "a restore carried over {} whose signed request is not in this log",
                count(self.unsigned_revocations, "revocation")
            ));
        }
        if self.clock.lead_in_doubt_ms > ALLOWED_LEAD_MS {
            report.notes.push(format!(
                "while the clock was in doubt, {} more was served than it shows to have passed",
                time_left(self.clock.lead_in_doubt_ms / 1000)
            ));
        }
        Ok(report)
    }

    fn check_clock(&mut self, generation: u64, entry: &Entry) -> Result<()> {
        let served_ms = entry.served_ms.ok_or_else(|| Error::untrusted("gives no served time"))?;
        demand!(served_ms >= self.clock.served_ms, "served time runs backwards");
        let numbers = [entry.time, served_ms, entry.releases, entry.judged_at.unwrap_or(0)];
        demand!(numbers.iter().all(|number| *number < 1 << 53), "has a number out of range");
        self.clock.follow(entry);
        self.gaps.ended_ms.get_or_insert(served_ms);
        if self.clock.lead_ms > ALLOWED_LEAD_MS && self.clock_fault.is_none() {
            let lead = time_left(self.clock.lead_ms / 1000);
            let fault = format!("served time is {lead} ahead of a clock that is not in doubt");
            let position = EntryPosition { generation, index: entry.index };
            self.clock_fault = Some(position.objection(&fault));
        }
        Ok(())
    }

    fn check_restore(&mut self, generation: u64, entry: &Entry) -> Result<()> {
        let loss = match entry.previous {
            Some(previous) => self.check_previous(generation, previous)?,
            None => RestoreLoss::Nothing,
        };
        for range in &entry.unvouched {
            let before = self.unexplained_gaps.len();
            self.unexplained_gaps.retain(|gap| !range.contains(gap.generation, gap.index));
            if self.unexplained_gaps.len() < before {
                self.report.notes.push(note_of_loss(range));
            }
        }
        self.restore(entry.time, loss);
        Ok(())
    }

    /// Holds the checkpoint that a restore says it follows against what the export has before it.
    fn check_previous(&mut self, generation: u64, previous: Checkpoint) -> Result<RestoreLoss> {
        let Checkpoint { generation: ended, size, .. } = previous;
        // The last checkpoint is that of the restore's own generation.
        let exported = self.report.checkpoints.iter().rev().nth(1);
        let exported_end = exported.map_or((0, 0), |last| (last.generation, last.size));
        demand!(
            ended < generation && (ended, size) >= exported_end,
            "does not follow the generation before it"
        );
        let kept = exported.filter(|last| last.generation == ended).map_or(0, |last| last.size);
        if kept >= size {
            return Ok(RestoreLoss::Nothing);
        }
        self.report.notes.push(format!(
            "a restore lost the end of generation {ended}: it had at least {size} entries, \
             and {kept} are here"
        ));
        Ok(RestoreLoss::Entries)
    }

    fn restore(&mut self, time: u64, loss: RestoreLoss) {
        self.restored_at = Some(time);
        self.nonces.forget_protective();
        for path in self.paths.values_mut().chain([&mut self.unseen_path]) {
            path.allow_for_gaps(self.gaps);
            path.restore(self.clock.served_ms, loss);
        }
    }

    fn check_path(
        &mut self,
        generation: u64,
        entry: &Entry,
        path_id: PathId,
        condition: Option<Value>,
    ) -> Result<()> {
        let path = self.paths.entry(path_id).or_insert_with(|| match entry.event() {
            Some(Event::Enrolled) => PathRecord::enrolled_after(self.gaps),
            _ => self.unseen_path.clone(),
        });
        path.allow_for_gaps(self.gaps);
        let is_carried_over =
            entry.via == Some(Via::Restore) && entry.event() == Some(Event::Revoked);
        self.unsigned_revocations += u64::from(is_carried_over && !path.is_revoked());
        let log = LogContext {
            identity: self.identity,
            generation,
            clock: &self.clock,
            restored_at: self.restored_at,
        };
        rules::check_entry(path, entry, path_id, condition, &log, &mut self.nonces)
    }
}

impl EntryVisitor for Auditor {
    fn generation(&mut self, signed: Checkpoint) {
        self.report.checkpoints.push(signed);
    }

    fn entry(&mut self, generation: u64, entry: &Entry, condition: Option<Value>) -> Result<()> {
        self.check_clock(generation, entry)?;
        let event = entry.event();
        match entry.path_id.filter(|_| event.is_none_or(rules::is_about_a_path)) {
            Some(path_id) => self.check_path(generation, entry, path_id, condition)?,
            None => {
                let needs_path = event.is_some_and(rules::is_about_a_path);
                demand!(entry.transcripts.is_empty() && !needs_path, "names no path");
            }
        }
        match event {
            Some(Event::Restored) => self.check_restore(generation, entry)?,
            // Vetoes and suspensions that arrived while the clock was ahead count from the latest
            // trusted time once it is confirmed. None moves earlier than that, so to set the
            // clock back undoes none of them.
            Some(Event::ClockConfirmed) => {
                let time = self.clock.latest_trusted;
                for path in self.paths.values_mut() {
                    path.backdate_arrivals(time, |_| true);
                }
            }
            _ => {}
        }
        self.report.entries += 1;
        *self.report.events.entry(event.map_or("other", Event::name).into()).or_default() += 1;
        Ok(())
    }

    fn lost(&mut self, generation: u64, index: u64) {
        // Any generation but the first begins with a restore, though its entry is lost.
        if index == 0 && generation > 1 {
            self.restore(0, RestoreLoss::Entries);
        }
        self.gaps = Gaps { count: self.gaps.count + 1, ended_ms: None };
        self.unexplained_gaps.push(EntryPosition { generation, index });
        self.clock.begin_doubt();
    }
}

fn note_of_loss(range: &EntryRange) -> String {
    format!(
        "a restore found damage in {range}. What was lost there may have been anything, so each \
         path's next entries were given the benefit of the doubt"
    )
}
