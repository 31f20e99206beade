//! The functions that the console's templates call.

use std::borrow::Borrow;
use std::fmt::Display;

use crate::custodian::ledger::search::StateFilter;
use crate::custodian::policy::token::Role;
use crate::protocol::entry::Event;
use crate::system::human;

/// A length of time, in words.
pub fn duration(seconds: impl Borrow<u64>) -> String {
    human::time_left(*seconds.borrow())
}

/// An instant, as a date and a time in UTC.
pub fn instant(seconds: impl Borrow<u64>) -> String {
    human::instant(*seconds.borrow())
}

/// The day of an instant, in UTC.
pub fn day(seconds: impl Borrow<u64>) -> String {
    format!("{:.10}", instant(seconds))
}

/// The first twelve hex digits of a PathID or a key, which tell them apart in a table.
pub fn short(id: impl Display) -> String {
    format!("{:.12}", id.to_string().trim_start_matches("ed25519:"))
}

/// The choices of the filter on the list of paths.
pub fn states() -> impl Iterator<Item = &'static str> {
    StateFilter::ALL.iter().map(|state| state.name())
}

/// The choices of the filter on the log.
pub fn events() -> impl Iterator<Item = &'static str> {
    Event::ALL.iter().map(|event| event.name())
}

/// The choices of the form that issues a token.
pub fn roles() -> impl Iterator<Item = &'static str> {
    Role::ALL.iter().map(|role| role.name())
}
