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
