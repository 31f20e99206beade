//! A plan: the TOML file in which an owner describes a path. Every error gives its line.

#[cfg(feature = "cli")]
mod answers;
mod checked;
mod explanation;
#[cfg(feature = "cli")]
mod losses;
mod names;
mod reader;
mod values;
mod written;

#[cfg(feature = "cli")]
pub use self::answers::{Answers, Legacy, NamedVerifier};
pub use self::checked::Plan;
