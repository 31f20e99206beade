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

const LINE: usize = 96;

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

pub fn numbered_lines(compact: &str) -> Vec<String> {
    let text = compact.replace(' ', "~");
    let total = text.len().div_ceil(LINE);
    let line = |n: usize| {
        format!("{:02}/{total:02} {}", n + 1, &text[n * LINE..text.len().min((n + 1) * LINE)])
    };
    (0..total).map(line).map(|line| format!("{line} {}", check(&line))).collect()
}

fn check(line: &str) -> String {
    hex::encode(&sha256(&[line.as_bytes()])[..2])
}

/// JSON, perhaps broken into lines by a scanner; or else any text that has the numbered lines in
/// it.
pub fn read(text: &str) -> Result<Value> {
    if text.trim_start().starts_with('{') {
        return json::parse(text.as_bytes()).or_else(|error| {
            json::parse(text.replace(['\r', '\n'], "").as_bytes()).map_err(|_| error)
        });
    }
    // The lines are ASCII, so curly quotes are a word processor's.
    let text = text.replace(['“', '”'], "\"");
    let (words, mut lines): (Vec<_>, _) = (text.split_whitespace().collect(), BTreeMap::new());
    let mut total = None;
    for [label, body, sum] in words.array_windows() {
        let numbers = label
            .split_once('/')
            .and_then(|(n, of)| n.parse::<u16>().ok().zip(of.parse::<u16>().ok()));
        let Some((n, of)) = numbers else { continue };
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
    json::parse((1..=total).map(|n| lines[&n]).collect::<String>().replace('~', " ").as_bytes())
}
