//! The `test` of an oracle's file: what must be true of a source's value.

use std::cmp::Ordering::{self, Equal, Greater, Less};
use std::fmt;

use super::number::Number;
use crate::system::human;
use crate::{Error, Result};

/// A test of one value. It displays as the evidence states it, such as `at least 100`.
#[derive(Clone)]
pub enum Predicate {
    /// The value is this text, or the same number written in another way.
    Equals(String),
    /// The value is a number on the right side of a limit.
    Compare {
        /// The comparison in words, such as `at least`.
        wording: &'static str,
        /// How the value may stand to the limit.
        passing: &'static [Ordering],
        /// The limit as the evidence shows it.
        written_limit: String,
        /// The limit as it is compared.
        limit: Number,
    },
}

impl Predicate {
    /// Reads `at_least 100`, `equals deceased` or `after 2027-03-01` from its two parts.
    pub fn new(operator: &str, operand: &str) -> Result<Self> {
        let (wording, passing): (_, &[_]) = match operator {
            "equals" => return Ok(Self::Equals(operand.into())),
            "after" => return Self::new("at_least", &human::parse_instant(operand)?.to_string()),
            "at_least" => ("at least", &[Equal, Greater]),
            "at_most" => ("at most", &[Equal, Less]),
            "above" => ("above", &[Greater]),
            "below" => ("below", &[Less]),
            _ => {
                return Err(Error::input(
                    "must be one of equals, at_least, at_most, above, below and after",
                ));
            }
        };
        let limit = Number::parse(operand)
            .ok_or_else(|| Error::input("must be a plain number, such as 1200.5"))?;
        Ok(Self::Compare { wording, passing, written_limit: operand.into(), limit })
    }

    /// Whether `value` passes. An error says why it cannot be judged, worded for the evidence.
    pub fn holds(&self, value: &str) -> Result<bool, String> {
        let number = Number::parse(value);
        match self {
            Self::Equals(wanted) => {
                let is_same_number = number.is_some() && number == Number::parse(wanted);
                Ok(wanted == value || is_same_number)
            }
            Self::Compare { passing, limit, .. } => {
                let number = number.ok_or("its value is not a number")?;
                Ok(passing.contains(&number.cmp(limit)))
            }
        }
    }
}

impl fmt::Display for Predicate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Equals(wanted) => write!(f, "equals {wanted}"),
            Self::Compare { wording, written_limit, .. } => write!(f, "{wording} {written_limit}"),
        }
    }
}
