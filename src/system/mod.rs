//! What the sides share of the machine: files, the clock, randomness, and text as people save it.

pub mod clock;
pub mod fault;
pub mod files;
pub mod human;
pub mod text;

/// The operating system's randomness. If that fails there is no safe way on, so it panics.
pub fn rng() -> impl rand_core::CryptoRng {
    rand_core::UnwrapErr(getrandom::SysRng)
}
