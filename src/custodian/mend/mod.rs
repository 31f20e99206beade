//! Mending what never changes (an entry, a condition, a sealed share) from an older archive or
//! export.
//!
//! No copy is believed. A value is taken only if the ledger's own MAC or signed root then holds, so
//! mending can bring nothing back that the ledger has moved on from, and needs no new generation.

mod command;
mod copies;
mod mending;
mod notes;
mod rows;

pub use self::command::{MendReport, mend};
pub use self::copies::check_file;
pub use self::mending::Mending;
pub use self::rows::Restorable;
