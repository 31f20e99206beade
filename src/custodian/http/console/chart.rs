//! The overview's chart: a stack of bars for each day, one bar for each kind of log entry.
//!
//! Lengths are in the units of the SVG in `templates/console/overview.html`.

use crate::custodian::ledger::statistics::DailyCount;
use crate::protocol::condition::DAY;
use crate::protocol::entry::Event;
use crate::system::human;

/// How many days the chart shows, today included.
pub const DAYS: u64 = 30;
const TOP_MARGIN: u64 = 10;
const LEFT_MARGIN: u64 = 50;
const HEIGHT: u64 = 150;
const DAY_WIDTH: u64 = 30;
const BAR_WIDTH: u64 = 24;

/// From the bottom of a stack up. The last takes every event that no other lists.
const KINDS: [Kind; 6] = [
    Kind { class: "enrolled", label: "shares stored", events: &[Event::Enrolled] },
    Kind { class: "claimed", label: "claims", events: &[Event::Claimed] },
    Kind { class: "released", label: "shares released", events: &[Event::Released] },
    Kind {
        class: "stopped",
        label: "vetoes, suspensions, erasures",
        events: &[Event::Vetoed, Event::Suspended, Event::Revoked, Event::RevocationScheduled],
    },
    Kind { class: "refused", label: "refusals", events: &[Event::Refused] },
    Kind { class: "other", label: "other", events: &[] },
];

/// One day's entries of each of [`KINDS`].
type Stack = [u64; KINDS.len()];

/// All that the template draws.
pub struct Chart {
    /// Those of every day.
    pub bars: Vec<Bar>,
    /// One for each week, under the axis.
    pub dates: Vec<DateLabel>,
    /// The count at the top of the scale. It is even, so that the middle line has a whole number.
    pub top: u64,
    /// What each colour stands for.
    pub legend: &'static [Kind],
}

/// Events that share a colour.
pub struct Kind {
    /// Its class in the style sheet, after `kind-`.
    pub class: &'static str,
    /// What the legend calls it.
    pub label: &'static str,
    events: &'static [Event],
}

/// One day's entries of one kind.
pub struct Bar {
    /// Its left edge.
    pub x: u64,
    /// Its top edge, measured downwards.
    pub y: u64,
    /// At least 1, so that a single entry shows.
    pub height: u64,
    /// The class of its [`Kind`].
    pub class: &'static str,
    /// What a browser shows when the pointer rests on it.
    pub title: String,
}

/// A date under a day's stack.
pub struct DateLabel {
    /// Its middle.
    pub x: u64,
    /// The date, as 2027-01-31.
    pub text: String,
}

impl Chart {
    /// Lays out the [`DAYS`] days that end with that of `now`. Counts of other days are ignored.
    pub fn new(activity: &[DailyCount], now: u64) -> Self {
        let first_day = (now / DAY + 1).saturating_sub(DAYS);
        let stacks = stacks(activity, first_day);
        let tallest = stacks.iter().map(|stack| stack.iter().sum()).max().unwrap_or(0);
        let top = u64::max(tallest, 1).next_multiple_of(2);

        let date = |column: u64| format!("{:.10}", human::instant((first_day + column) * DAY));
        let left_edge = |column: u64| LEFT_MARGIN + column * DAY_WIDTH;
        let mut bars = Vec::new();
        for (column, stack) in (0..).zip(stacks) {
            let mut below = 0;
            for (kind, count) in KINDS.iter().zip(stack).filter(|(_, count)| *count > 0) {
                let foot = below * HEIGHT / top;
                let head = (below + count) * HEIGHT / top;
                bars.push(Bar {
                    x: left_edge(column),
                    y: TOP_MARGIN + HEIGHT - head,
                    height: (head - foot).max(1),
                    class: kind.class,
                    title: format!("{}: {count} {}", date(column), kind.label),
                });
                below += count;
            }
        }
        let label = |column| DateLabel { x: left_edge(column) + BAR_WIDTH / 2, text: date(column) };
        let dates = (1..DAYS).step_by(7).map(label).collect();
        Self { bars, dates, top, legend: &KINDS }
    }
}

fn stacks(activity: &[DailyCount], first_day: u64) -> [Stack; DAYS as usize] {
    let mut stacks = [Stack::default(); DAYS as usize];
    for DailyCount { day, event, count } in activity {
        let has_event = |kind: &Kind| kind.events.iter().any(|listed| listed.name() == event);
        let kind = KINDS.iter().position(has_event).unwrap_or(KINDS.len() - 1);
        if let Some(column) = day.checked_sub(first_day)
            && let Some(stack) = stacks.get_mut(column as usize)
        {
            stack[kind] += count;
        }
    }
    stacks
}
