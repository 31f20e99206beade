//! Results to standard output, and everything else to standard error. Whatever is shown here
//! may hold someone else's text, so nothing in it can steer the terminal.

use std::io::{IsTerminal, Write, stderr, stdout};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use serde_json::json;
use zeroize::Zeroizing;

use crate::protocol::json;
use crate::system::text::{printable, steers};

/// There is one terminal, and so one spinner, which prompts have to reach too.
static SPINNER: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Whether a collector reads both streams, and takes nothing but lines of JSON.
static ONLY_JSON_LINES: AtomicBool = AtomicBool::new(false);

/// The one way by which a command prints, so that `--json` and escaping hold for all of them.
pub struct Output {
    /// Whether `--json` was given.
    pub json: bool,
}

impl Output {
    /// An output that prints results as JSON if `json` is set, and otherwise in words.
    pub fn new(json: bool) -> Self {
        Self { json }
    }

    /// Prints the command's result: `value` with `--json`, and `words` without.
    pub fn result(&self, value: &impl Serialize, words: impl AsRef<str>) -> anyhow::Result<()> {
        let is_json = self.json || ONLY_JSON_LINES.load(Ordering::Relaxed);
        let text = if is_json { escaped_json(value) } else { printable_lines(words.as_ref()) };
        let text = Zeroizing::new(text);
        self.raw(&[text.as_bytes(), b"\n"])
    }

    /// Prints bytes to standard output unescaped, so they must be the program's own. It is no error
    /// if the reader has gone away, as `head` does.
    pub fn raw(&self, parts: &[&[u8]]) -> anyhow::Result<()> {
        clear_spinner();
        let mut out = stdout().lock();
        let written = parts.iter().try_for_each(|part| out.write_all(part));
        match written.and_then(|()| out.flush()) {
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
                Err(anyhow::Error::from(error).context("cannot write the result"))
            }
            _ => Ok(()),
        }
    }

    /// Tells the person something that is no part of the result, on standard error.
    pub fn note(&self, words: impl AsRef<str>) {
        tell("INFO", "", words.as_ref());
    }

    /// Prints a note that begins with "warning:".
    pub fn warn(&self, words: impl AsRef<str>) {
        tell("WARN", "warning: ", words.as_ref());
    }

    /// Prints an error with all its causes. A hint that gives away part of a secret goes only to a
    /// terminal, never to a file or a pipe.
    pub fn error(&self, error: &anyhow::Error) {
        let private_hint =
            error.chain().find_map(|cause| cause.downcast_ref::<crate::Error>()?.private_hint());
        let words = match private_hint {
            Some(hint) if stderr().is_terminal() => format!("{error:#}; {hint}"),
            _ => format!("{error:#}"),
        };
        tell("ERROR", "error: ", &words);
    }

    /// Shows that a long step is under way, until the next output.
    pub fn step(&self, doing: &'static str) {
        if !stderr().is_terminal() {
            return self.note(format!("{doing}..."));
        }
        let mut spinner = SPINNER.lock().unwrap_or_else(PoisonError::into_inner);
        let spinner = spinner.get_or_insert_with(|| {
            let spinner = ProgressBar::new_spinner().with_style(ProgressStyle::default_spinner());
            spinner.enable_steady_tick(Duration::from_millis(80));
            spinner
        });
        spinner.set_message(doing);
    }

    /// A callback for the wallet's long operations, which shows their steps and warnings.
    #[cfg(feature = "wallet")]
    pub fn progress(&self) -> impl FnMut(crate::wallet::Progress) {
        |progress| match progress {
            crate::wallet::Progress::Step(doing) => self.step(doing),
            crate::wallet::Progress::Warning(warning) => self.warn(warning),
            crate::wallet::Progress::Notice(news) => self.note(news),
        }
    }
}

/// From now on every result, note, error and panic is one line of JSON.
#[cfg(feature = "custodian")]
pub fn write_only_json_lines() {
    ONLY_JSON_LINES.store(true, Ordering::Relaxed);
    std::panic::set_hook(Box::new(|panic| tell("ERROR", "", &panic.to_string())));
}

/// Writes to standard error: for a person after `prefix`, or for a collector with the fields that
/// the daemon's log lines have. No log level hides it.
fn tell(level: &str, prefix: &str, message: &str) {
    clear_spinner();
    let line = if ONLY_JSON_LINES.load(Ordering::Relaxed) {
        let timestamp = format!("{:.6}", jiff::Timestamp::now());
        escaped_json(&json!({"timestamp": timestamp, "level": level, "message": message}))
    } else {
        format!("{prefix}{}", printable_lines(message))
    };
    // In one write, so that another thread's line cannot land in the middle of it.
    let _ = stderr().write_all((line + "\n").as_bytes());
}

/// Ends any spinner. It draws over the last line, so whatever writes to the terminal calls this.
pub fn clear_spinner() {
    if let Some(spinner) = SPINNER.lock().unwrap_or_else(PoisonError::into_inner).take() {
        spinner.finish_and_clear();
    }
}

/// Lays out rows in columns under a heading. No cell can break a line or steer the terminal.
pub fn table<const N: usize>(
    heading: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut lines = vec![heading.map(String::from)];
    lines.extend(rows.into_iter().map(|row| row.map(|cell| printable(&cell))));
    let mut widths = [0; N];
    for line in &lines {
        for (width, cell) in widths.iter_mut().zip(line) {
            *width = cell.chars().count().max(*width);
        }
    }
    let aligned: Vec<_> = lines.iter().map(|line| align(line, &widths)).collect();
    aligned.join("\n")
}

fn align(cells: &[String], widths: &[usize]) -> String {
    let padded = cells.iter().zip(widths).map(|(cell, &width)| format!("{cell:width$}  "));
    padded.collect::<String>().trim_end().to_owned()
}

/// The text with its line breaks kept, and nothing else that could steer a terminal.
pub fn printable_lines(text: &str) -> String {
    text.split('\n').map(printable).collect::<Vec<_>>().join("\n")
}

/// One line of JSON. JSON itself escapes only the ASCII controls; this also escapes the other
/// characters that could steer a terminal.
fn escaped_json(value: &impl Serialize) -> String {
    let plain = Zeroizing::new(json::line(value));
    let mut escaped = String::with_capacity(plain.len());
    for c in plain.chars() {
        if steers(c) {
            escaped.push_str(&format!("\\u{:04x}", u32::from(c)))
        } else {
            escaped.push(c)
        }
    }
    escaped
}
