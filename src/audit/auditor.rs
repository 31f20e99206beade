//! The rules about the log as a whole: its clocks, its restores, and what it has lost.

use std::collections::BTreeMap;

use serde_json::Value;

use super::Report;
use super::clock::{ALLOWED_LEAD_MS, LogClock};
use super::nonces::SpentNonces;
use super::reader::Follower;
use super::rules::{self, Gaps, PathRecord, Setting};
use crate::protocol::checkpoint::Checkpoint;
use crate::protocol::entry::{Entry, EntryRange, Event, Via};
use crate::protocol::{PathId, PublicKey};
use crate::system::human::{count, time_left};
use crate::{Error, Result};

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
    /// The generation and index of the lost entries that no restore has owned up to.
    unexplained_gaps: Vec<(u64, u64)>,
    /// Told at the end, since a fault of a path's own says more about the same entries.
    clock_fault: Option<Error>,
    /// Revocations that a restore carried over, with no signed one in the log.
    unsigned_revocations: u64,
    report: Report,
}

impl Auditor {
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

    /// Raises what a later entry might have explained, and none did.
    pub fn finish(self) -> Result<Report> {
        const ADVICE: &str =
            "and no restore accounts for that; its operator should run `ctdap mend`";
        if let Some(fault) = self.clock_fault {
            return Err(fault);
        }
        if let Some(place) = self.unexplained_gaps.first() {
            return Err(objection(*place, format!("is missing, {ADVICE}")));
        }
        if let Some(place) = self.paths.values().filter_map(|path| path.unexplained_since).min() {
            let fault = "its condition is missing, or is not the one that was enrolled";
            return Err(objection(place, format!("{fault}, {ADVICE}")));
        }

        let mut report = self.report;
        let unchecked = self.paths.iter().filter(|(_, path)| path.lacked_condition);
        report.unchecked_paths = unchecked.map(|(id, _)| *id).collect();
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
            self.clock_fault = Some(objection((generation, entry.index), fault));
        }
        Ok(())
    }

    fn check_restore(&mut self, generation: u64, entry: &Entry) -> Result<()> {
        let mut has_lost_entries = false;
        if let Some(Checkpoint { generation: ended, size, .. }) = entry.previous {
            let mut earlier = self.report.checkpoints.iter().rev().skip(1);
            let kept = earlier.next().map_or((0, 0), |last| (last.generation, last.size));
            demand!(
                ended < generation && (ended, size) >= kept,
                "does not follow the generation before it"
            );
            let kept = if kept.0 == ended { kept.1 } else { 0 };
            has_lost_entries = kept < size;
            if has_lost_entries {
                self.report.notes.push(format!(
                    "a restore lost the end of generation {ended}: it had at least {size} entries, \
                     and {kept} are here"
                ));
            }
        }
        for range in &entry.unvouched {
            let before = self.unexplained_gaps.len();
            self.unexplained_gaps
                .retain(|(generation, index)| !range.contains(*generation, *index));
            if self.unexplained_gaps.len() < before {
                self.report.notes.push(note_of_loss(range));
            }
        }
        self.restore(entry.time, has_lost_entries);
        Ok(())
    }

    fn restore(&mut self, time: u64, has_lost_entries: bool) {
        self.restored_at = Some(time);
        self.nonces.forget_protective();
        for path in self.paths.values_mut().chain([&mut self.unseen_path]) {
            path.allow_for_gaps(self.gaps);
            path.restore(self.clock.served_ms, has_lost_entries);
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
        let setting = Setting {
            identity: self.identity,
            generation,
            clock: &self.clock,
            restored_at: self.restored_at,
        };
        path.check(entry, path_id, condition, &setting, &mut self.nonces)
    }
}

impl Follower for Auditor {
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
            // A confirmation brings back the vetoes and suspensions of a clock that was ahead. It
            // takes none below a time that was trusted, so a clock that is set back undoes none.
            Some(Event::ClockConfirmed) => {
                let time = self.clock.latest_trusted;
                self.paths.values_mut().for_each(|path| path.bring_back(time, |_| true));
            }
            _ => {}
        }
        self.report.entries += 1;
        *self.report.events.entry(event.map_or("other", Event::name).into()).or_default() += 1;
        Ok(())
    }

    fn lost(&mut self, generation: u64, index: u64) {
        if index == 0 && generation > 1 {
            self.restore(0, true);
        }
        self.gaps = Gaps { count: self.gaps.count + 1, ended_ms: None };
        self.unexplained_gaps.push((generation, index));
        self.clock.doubt();
    }
}

fn note_of_loss(range: &EntryRange) -> String {
    format!(
        "a restore found damage in {range}. What was lost there may have been anything, so each \
         path's next entries were given the benefit of the doubt"
    )
}

fn objection((generation, index): (u64, u64), fault: String) -> Error {
    Error::untrusted(format!("generation {generation}: entry {index}: {fault}"))
}
