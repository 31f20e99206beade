//! Damage to the log, gathered into ranges and put into words for an operator.

use std::collections::BTreeSet;

use crate::custodian::policy::Position;
use crate::protocol::entry::EntryRange;

/// Beyond this many, each generation's ranges of damaged entries are told as one.
const MAX_RANGES: usize = 100;

/// Damage to the log that an operator has yet to deal with.
pub struct LogDamage {
    /// Rows of which some column is damaged.
    pub(super) rows: BTreeSet<Position>,
    /// Generations that do not add up to their root.
    pub(super) broken: Vec<EntryRange>,
    /// Generations whose signed checkpoint is damaged.
    pub(super) unsigned: Vec<u64>,
}

impl LogDamage {
    /// How many rows are damaged. A generation that does not add up counts as one, since it has at
    /// least that.
    pub fn count(&self) -> u64 {
        (self.rows.len() + self.broken.len() + self.unsigned.len()) as u64
    }

    /// A sentence that says where the damage is, or `None` if there is none.
    pub fn describe(&self) -> Option<String> {
        let mut places = Vec::new();
        for range in ranges_of(self.rows.iter().copied()) {
            places.push(format!("at {range}"));
        }
        for EntryRange { generation, .. } in &self.broken {
            places.push(format!(
                "in generation {generation}, where entries or their checkpoint are missing or \
                 changed"
            ));
        }
        for generation in &self.unsigned {
            places.push(format!("at the checkpoint of generation {generation}"));
        }
        (!places.is_empty()).then(|| format!("the log is damaged {}", places.join(", and ")))
    }
}

/// Joins `positions`, which are in order, into runs. If those would be too many to list, it gives
/// one range for each generation, which then takes in sound entries too.
pub(super) fn ranges_of(positions: impl Iterator<Item = Position>) -> Vec<EntryRange> {
    let mut ranges: Vec<EntryRange> = Vec::new();
    for position in positions {
        let generation = position.generation();
        let index = position.index();
        match ranges.last_mut() {
            Some(run) if run.generation == generation && run.last + 1 == index => run.last = index,
            _ => ranges.push(range_of_one(position)),
        }
    }
    if ranges.len() <= MAX_RANGES {
        return ranges;
    }
    let generations = ranges.chunk_by(|one, next| one.generation == next.generation);
    generations.map(|runs| EntryRange { last: runs[runs.len() - 1].last, ..runs[0] }).collect()
}

/// The range that holds this entry alone.
pub(super) fn range_of_one(position: Position) -> EntryRange {
    let index = position.index();
    EntryRange { generation: position.generation(), first: index, last: index }
}

/// Whether one of `ranges` holds all of `part`.
pub(super) fn covers(ranges: &[EntryRange], part: EntryRange) -> bool {
    let EntryRange { generation, first, last } = part;
    ranges.iter().any(|range| range.contains(generation, first) && range.contains(generation, last))
}
