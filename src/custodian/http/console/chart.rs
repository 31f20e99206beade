//! The overview's stacked bars: log entries a day, by kind.

use crate::protocol::condition::DAY;
use crate::system::human;

pub const DAYS: u64 = 30;
const HEIGHT: u64 = 150;
const STEP: u64 = 30;
const LEFT: u64 = 50;

/// Each with its class in the style sheet, its label and its events. The last takes the rest.
const KINDS: [(&str, &str, &[&str]); 6] = [
    ("enrolled", "enrolments", &["enrolled"]),
    ("claimed", "claims", &["claimed"]),
    ("released", "releases", &["released"]),
    (
        "stopped",
        "vetoes, suspensions, revocations",
        &["vetoed", "suspended", "revoked", "revocation-scheduled"],
    ),
    ("refused", "refusals", &["refused"]),
    ("other", "other", &[]),
];

pub struct Chart {
    pub bars: Vec<Bar>,
    /// Their x and their text.
    pub dates: Vec<(u64, String)>,
    /// The count at the top of the scale.
    pub top: u64,
    pub legend: Vec<(&'static str, &'static str)>,
}

pub struct Bar {
    pub x: u64,
    pub y: u64,
    pub height: u64,
    pub class: &'static str,
    pub title: String,
}

impl Chart {
    pub fn new(activity: &[(u64, String, u64)], now: u64) -> Self {
        let first_day = (now / DAY + 1).saturating_sub(DAYS);
        let mut counts = [[0; KINDS.len()]; DAYS as usize];
        for (day, event, count) in activity {
            let kind = KINDS
                .iter()
                .position(|(.., events)| events.contains(&event.as_str()))
                .unwrap_or(KINDS.len() - 1);
            if let Some(kinds) = day.checked_sub(first_day).and_then(|n| counts.get_mut(n as usize))
            {
                kinds[kind] += count;
            }
        }
        let top = counts
            .iter()
            .map(|kinds| kinds.iter().sum::<u64>())
            .max()
            .unwrap_or(0)
            .max(1)
            .next_multiple_of(2);
        let date = |n: u64| format!("{:.10}", human::instant((first_day + n) * DAY));
        let mut bars = Vec::new();
        for (n, kinds) in (0..).zip(counts) {
            let mut below = 0;
            for ((class, label, _), count) in
                KINDS.into_iter().zip(kinds).filter(|(_, count)| *count > 0)
            {
                let (from, to) = (below * HEIGHT / top, (below + count) * HEIGHT / top);
                bars.push(Bar {
                    x: LEFT + n * STEP,
                    y: 10 + HEIGHT - to,
                    height: (to - from).max(1),
                    class,
                    title: format!("{}: {count} {label}", date(n)),
                });
                below += count;
            }
        }
        let dates = (1..DAYS).step_by(7).map(|n| (LEFT + n * STEP + 12, date(n))).collect();
        Self {
            bars,
            dates,
            top,
            legend: KINDS.iter().map(|(class, label, _)| (*class, *label)).collect(),
        }
    }
}
