//! Medians with their spread, and ratios of interleaved runs.

use std::collections::BTreeMap;
use std::time::Instant;

#[derive(Default)]
pub struct Figures(BTreeMap<String, Vec<f64>>);

impl Figures {
    pub fn add(&mut self, name: impl Into<String>, value: f64) {
        self.0.entry(name.into()).or_default().push(value);
    }

    /// The ratio of two series, round by round.
    pub fn ratio(&mut self, above: &str, below: &str) {
        let ratios =
            self.0[above].iter().zip(&self.0[below]).map(|(above, below)| above / below).collect();
        self.0.insert(format!("ratio: {above} / {below}"), ratios);
    }

    pub fn print(self) {
        for (name, mut values) in self.0 {
            values.sort_by(f64::total_cmp);
            let [least, median, most] =
                [0, values.len() / 2, values.len() - 1].map(|n| shown(values[n]));
            println!("| {name} | {median} ({least} to {most}) | {} runs |", values.len());
        }
    }
}

/// Three significant digits.
fn shown(value: f64) -> String {
    let decimals = if value > 0.0 { (2.0 - value.log10().floor()).max(0.0) as usize } else { 0 };
    format!("{value:.decimals$}")
}

pub fn milliseconds<T>(work: impl FnOnce() -> T) -> f64 {
    let began = Instant::now();
    std::hint::black_box(work());
    began.elapsed().as_secs_f64() * 1000.0
}

/// A count from the environment, for shorter or longer runs.
pub fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |value| value.parse().expect("a number"))
}
