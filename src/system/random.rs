//! The one supply of randomness, so that the simulator can replay a run from its seed.

use std::convert::Infallible;

use rand_core::{CryptoRng, TryCryptoRng, TryRng, utils};

use super::simulated;

/// The operating system's randomness. If that fails there is no safe way on, so it panics.
pub fn rng() -> impl CryptoRng {
    SystemRandom
}

struct SystemRandom;

impl TryRng for SystemRandom {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        utils::next_word_via_fill(self)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        utils::next_word_via_fill(self)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        match simulated::current() {
            Some(surroundings) => surroundings.fill(bytes),
            None => getrandom::fill(bytes).expect("the operating system gives randomness"),
        }
        Ok(())
    }
}

impl TryCryptoRng for SystemRandom {}
