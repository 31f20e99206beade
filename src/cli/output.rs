//! Results to standard output, and everything else to standard error. Whatever is shown here
//! may hold someone else's text, so nothing in it can steer the terminal.

use std::cell::RefCell;
use std::io::{IsTerminal, Write, stderr, stdout};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use zeroize::Zeroizing;

use crate::protocol::json;
use crate::system::text::printable;

pub struct Output {
    pub json: bool,
    spinner: RefCell<Option<ProgressBar>>,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self { json, spinner: RefCell::default() }
    }

    /// The command's result: `value` with `--json`, and `words` without.
    pub fn result(&self, value: &impl Serialize, words: impl AsRef<str>) -> anyhow::Result<()> {
        let text = Zeroizing::new(if self.json {
            escaped_json(value)
        } else {
            safe_lines(words.as_ref())
        });
        self.raw(&[text.as_bytes(), b"\n"])
    }

    /// Our own bytes, as they are. A reader that has gone away is no error.
    pub fn raw(&self, parts: &[&[u8]]) -> anyhow::Result<()> {
        self.rest();
        let mut out = stdout().lock();
        match parts.iter().try_for_each(|part| out.write_all(part)).and_then(|()| out.flush()) {
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
                Err(anyhow::Error::from(error).context("cannot write the result"))
            }
            _ => Ok(()),
        }
    }

    pub fn note(&self, words: impl AsRef<str>) {
        self.rest();
        let _ = writeln!(stderr(), "{}", safe_lines(words.as_ref()));
    }

    pub fn warn(&self, words: impl AsRef<str>) {
        self.note(format!("warning: {}", words.as_ref()));
    }

    pub fn error(&self, error: &anyhow::Error) {
        let mistyped =
            error.chain().find_map(|cause| cause.downcast_ref::<crate::Error>()?.private_hint());
        let hint = mistyped
            .filter(|_| stderr().is_terminal())
            .map_or(String::new(), |hint| format!("; {hint}"));
        self.note(format!("error: {error:#}{hint}"));
    }

    /// Shows that a long step is under way, until the next output.
    pub fn step(&self, doing: &'static str) {
        if !stderr().is_terminal() {
            return self.note(format!("{doing}..."));
        }
        let mut spinner = self.spinner.borrow_mut();
        let spinner = spinner.get_or_insert_with(|| {
            let spinner = ProgressBar::new_spinner().with_style(ProgressStyle::default_spinner());
            spinner.enable_steady_tick(Duration::from_millis(80));
            spinner
        });
        spinner.set_message(doing);
    }

    #[cfg(feature = "wallet")]
    pub fn progress(&self) -> impl FnMut(crate::wallet::Progress) {
        |progress| match progress {
            crate::wallet::Progress::Step(doing) => self.step(doing),
            crate::wallet::Progress::Warning(warning) => self.warn(warning),
        }
    }

    fn rest(&self) {
        if let Some(spinner) = self.spinner.take() {
            spinner.finish_and_clear();
        }
    }
}

/// Rows in columns.
pub fn table<const N: usize>(
    heading: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let rows: Vec<_> = [heading.map(String::from)]
        .into_iter()
        .chain(rows.into_iter().map(|row| row.map(|cell| printable(&cell))))
        .collect();
    let widths: [usize; N] =
        std::array::from_fn(|n| rows.iter().map(|row| row[n].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        row.iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell:width$}  "))
            .collect::<String>()
            .trim_end()
            .to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

fn safe_lines(text: &str) -> String {
    text.split('\n').map(printable).collect::<Vec<_>>().join("\n")
}

/// JSON escapes the ASCII controls only. This does the same for the rest.
fn escaped_json(value: &impl Serialize) -> String {
    let plain = Zeroizing::new(json::line(value));
    let mut escaped = String::with_capacity(plain.len());
    for c in plain.chars() {
        if crate::system::text::steers(c) {
            escaped.push_str(&format!("\\u{:04x}", u32::from(c)))
        } else {
            escaped.push(c)
        }
    }
    escaped
}
