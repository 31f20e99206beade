//! A kit on paper: its JSON in QR codes, and again in numbered lines that can be typed in.
//!
//! A line is `number/total text check`. The texts, joined, are the JSON with `~` for each space.
//! The check is the first four hex digits of SHA-256 over `number/total text`, so a typing mistake
//! is named by its line.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::error::require;
use crate::protocol::json;
use crate::protocol::kit::Kit;
use crate::protocol::primitives::sha256;
use crate::{Error, Result};

const CHARACTERS_PER_LINE: usize = 96;

/// The kit's JSON on one line, in ASCII that is safe in HTML and has no `~`.
pub fn compact(kit: &Kit) -> String {
    let mut ascii = String::new();
    for c in json::line(&kit.document()).chars() {
        if c.is_ascii() && !"~<>&\x7f".contains(c) {
            ascii.push(c);
        } else {
            ascii.extend(c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
        }
    }
    ascii
}

/// Cuts the text from [`compact`] into the lines that a sheet prints.
pub fn numbered_lines(compact: &str) -> Vec<String> {
    let text = compact.replace(' ', "~");
    let total = text.len().div_ceil(CHARACTERS_PER_LINE);
    let mut lines = Vec::new();
    for n in 0..total {
        let start = n * CHARACTERS_PER_LINE;
        let end = text.len().min(start + CHARACTERS_PER_LINE);
        let line = format!("{:02}/{total:02} {}", n + 1, &text[start..end]);
        lines.push(format!("{line} {}", check(&line)));
    }
    lines
}

/// Reads JSON, which a scanner may have broken into lines, or else a sheet's numbered lines.
pub fn read(text: &str) -> Result<Value> {
    if text.trim_start().starts_with('{') {
        return json::parse(text.as_bytes()).or_else(|error| {
            json::parse(text.replace(['\r', '\n'], "").as_bytes()).map_err(|_| error)
        });
    }
    read_numbered_lines(text)
}

/// Finds the lines whose checks hold, in any order and among any other text.
fn read_numbered_lines(text: &str) -> Result<Value> {
    // The lines are ASCII, so curly quotes are a word processor's.
    let text = text.replace(['“', '”'], "\"");
    let words: Vec<_> = text.split_whitespace().collect();
    let mut lines = BTreeMap::new();
    let mut total = None;
    for [label, body, sum] in words.array_windows() {
        let Some((n, of)) = label.split_once('/') else { continue };
        let Ok(n) = n.parse::<u16>() else { continue };
        let Ok(of) = of.parse::<u16>() else { continue };
        if sum.eq_ignore_ascii_case(&check(&format!("{n:02}/{of:02} {body}"))) {
            lines.insert(n, *body);
            total = Some(of);
        }
    }
    let total =
        total.ok_or_else(|| Error::input("is neither JSON nor the numbered lines of a sheet"))?;
    let wrong: Vec<_> =
        (1..=total).filter(|n| !lines.contains_key(n)).take(20).map(|n| n.to_string()).collect();
    require!(
        wrong.is_empty(),
        "of the sheet's numbered lines, these are missing or mistyped: {}",
        wrong.join(", ")
    );
    let joined: String = (1..=total).map(|n| lines[&n]).collect();
    json::parse(joined.replace('~', " ").as_bytes())
}

fn check(line: &str) -> String {
    hex::encode(&sha256(&[line.as_bytes()])[..2])
}
