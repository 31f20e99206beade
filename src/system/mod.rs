//! What the sides share of the machine: files, the clock, randomness, and text as people save it.

pub(crate) mod cheap_argon2;
pub mod clock;
pub mod fault;
pub mod files;
pub mod human;
mod platform;
mod random;
mod reading;
pub mod simulated;
pub mod text;
#[cfg(feature = "custodian")]
pub mod volume;

#[cfg(feature = "cli")]
pub use self::platform::forbid_core_dumps;
pub use self::random::rng;
