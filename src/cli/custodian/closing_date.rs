//! The setting `closes`, as a flag, a variable or the settings file gives it.

use std::str::FromStr;

use anyhow::{Result, anyhow, bail};
use serde::Deserialize;

use crate::custodian::Closing;
use crate::system::human::parse_instant;

/// A date, or the word `never`. In the file, a date may stand with or without quotes.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct ClosingDate(pub Closing);

impl FromStr for ClosingDate {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.trim().eq_ignore_ascii_case("never") {
            return Ok(Self(Closing::Never));
        }
        let instant = parse_instant(text);
        let instant = instant.map_err(|error| anyhow!("{error}; or \"never\", to withdraw one"))?;
        Ok(Self(Closing::At(instant)))
    }
}

impl TryFrom<toml::Value> for ClosingDate {
    type Error = anyhow::Error;

    fn try_from(value: toml::Value) -> Result<Self> {
        match value {
            toml::Value::String(text) => text.parse(),
            toml::Value::Datetime(date) => date.to_string().parse(),
            _ => bail!("closes: must be a date such as 2027-03-01, or \"never\""),
        }
    }
}
