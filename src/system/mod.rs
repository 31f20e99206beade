//! What the sides share of the machine: files, the clock, randomness, and text as people save it.

pub mod clock;
pub mod fault;
pub mod files;
pub mod human;
mod random;
pub mod simulated;
pub mod text;

pub use self::random::rng;
