//! One thing that an owner should act on.

use super::checkup::Checkup;
use super::commands;
use crate::wallet::expected::Expected;

/// One thing to act on.
pub struct Alarm {
    /// Its cause, and the command that ends it.
    pub text: String,
    /// Set if acknowledging this ends it.
    pub expected: Option<Expected>,
}

impl Alarm {
    /// An alarm that lasts until its cause is gone.
    pub fn new(text: String) -> Self {
        Self { text, expected: None }
    }

    /// An alarm that the owner can also end by acknowledging it. `cause` ends with what to do if
    /// they did not expect it.
    pub fn unless_expected(checkup: &Checkup<'_>, expected: Expected, cause: &str) -> Self {
        let command = commands::acknowledge(checkup, expected);
        let text = format!("{cause} or, if you expected this, run {command}");
        Self { text, expected: Some(expected) }
    }
}
