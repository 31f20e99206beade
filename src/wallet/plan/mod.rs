//! A plan: the TOML file in which an owner describes a path. Every error gives its line.

mod checked;
mod reader;
mod values;
mod written;

pub use self::checked::Plan;
