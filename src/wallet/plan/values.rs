//! A plan's names, durations and dates.

use toml::Value;
use unicode_normalization::UnicodeNormalization;

use crate::error::require;
use crate::protocol::beacon;
use crate::system::{clock, human};
use crate::{Error, Result};

/// A path's name, trimmed and composed. It becomes a folder's name, so few characters are allowed.
pub fn name(name: &str) -> Result<String> {
    let name: String = name.trim().nfc().collect();
    let allowed = |c: char| c.is_alphanumeric() || " -_.'".contains(c);
    let fits =
        name.len() <= 100 && name.starts_with(char::is_alphanumeric) && name.chars().all(allowed);
    require!(
        fits,
        "must begin with a letter or digit, and have up to 100 letters, digits, spaces and - _ . '"
    );
    require!(
        !cfg!(windows) || suits_windows(&name),
        "on Windows, must not end with a dot, or be a device's name such as CON, AUX or COM1"
    );
    Ok(name)
}

/// A duration in seconds. A bare number is refused: whoever writes `wait = 30` may well mean days.
pub fn duration(value: &Value) -> Result<u64> {
    match value {
        Value::String(text) => human::parse_duration(text),
        Value::Integer(0) => Ok(0),
        _ => Err(Error::input("must be a duration with its unit, in quotes, such as \"30d\"")),
    }
}

/// A moment in Unix seconds, from a date, from Unix seconds, or from `in` and a duration.
pub fn instant(value: &Value) -> Result<u64> {
    match value {
        Value::String(text) => match text.trim().strip_prefix("in ") {
            Some(ahead) => Ok(clock::now() + human::parse_duration(ahead)?),
            None => human::parse_instant(text),
        },
        Value::Datetime(written) => human::parse_instant(&written.to_string()),
        // 2027 or 20270301 would be a moment in 1970, and would open the path at once.
        Value::Integer(seconds @ 1_000_000_000..100_000_000_000) => Ok(*seconds as u64),
        _ => Err(Error::input("must be a date, such as \"2027-03-01\", or Unix seconds")),
    }
}

/// As [`instant`], and refuses a moment that has passed.
pub fn future_instant(value: &Value) -> Result<u64> {
    let instant = instant(value)?;
    require!(instant > clock::now(), "{} has already passed", human::instant(instant));
    Ok(instant)
}

/// A drand round, from its number, or from a date: then it is the first round from that date on.
pub fn round(value: &Value) -> Result<u64> {
    match value {
        Value::Integer(round @ 1..) => Ok(*round as u64),
        other => instant(other).map(beacon::round_at),
    }
}

/// Whether Windows makes a folder of exactly this name. It drops a final dot, and takes some names
/// for devices, whatever follows them after a dot.
fn suits_windows(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or(name).trim_end().to_ascii_uppercase();
    let port = stem.strip_prefix("COM").or(stem.strip_prefix("LPT"));
    let is_port = port
        .is_some_and(|number| number.chars().count() == 1 && number.starts_with(char::is_numeric));
    let is_device = is_port || ["CON", "PRN", "AUX", "NUL"].contains(&stem.as_str());
    !is_device && !name.ends_with('.')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_takes_no_device_and_no_final_dot_for_a_name() {
        for name in ["Con", "aux.old", "nul .x", "COM1", "lpt²", "Ann Jr."] {
            assert!(!suits_windows(name), "{name}");
        }
        for name in ["Connor", "com", "COM10", "Ann Jr. 2"] {
            assert!(suits_windows(name), "{name}");
        }
    }
}
