//! Argon2id, from two implementations.
//!
//! Whatever is sealed is sealed and self-tested with [`reference`]. The optional fast one only
//! ever gets the first try at opening, so a bug in it costs time and never access.

use argon2::{Algorithm, Argon2, Block, Params, Version};
use serde::Serialize;
use serde_json::Value;
use zeroize::Zeroizing;

use super::bytes::named_enum;
use super::json::{Fields, Json, deserialize_strictly};
use super::secret::SealingKey;
use crate::error::require;
use crate::{Error, Result};

named_enum!(
    /// How much memory it takes to try a credential. All have 3 passes and 4 lanes.
    #[non_exhaustive]
    Profile {
        /// 64 MiB.
        Mobile = "mobile",
        /// 128 MiB.
        Desktop = "desktop",
        /// 256 MiB.
        Custody = "custody",
        /// 512 MiB.
        Cold = "cold",
    }
);

/// Argon2id costs that are within the protocol's limits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Costs {
    memory_kib: u32,
    passes: u32,
    lanes: u32,
}

impl Costs {
    /// Fails outside the protocol's limits, so that a kit cannot make its reader work without end.
    pub fn new(memory_kib: u32, passes: u32, lanes: u32) -> Result<Self> {
        require!((1..=16).contains(&lanes), "lanes: must be 1 to 16");
        require!((1..=10).contains(&passes), "passes: must be 1 to 10");
        require!(memory_kib <= 2 << 20, "memory_kib: asks for more than the limit of 2 GiB");
        require!(memory_kib >= 8 * lanes, "memory_kib: must be at least 8 for each lane");
        Ok(Self { memory_kib, passes, lanes })
    }

    /// The memory that one try at a credential takes.
    pub fn memory_kib(self) -> u32 {
        self.memory_kib
    }
}

impl From<Profile> for Costs {
    fn from(profile: Profile) -> Self {
        let memory_mib = match profile {
            Profile::Mobile => 64,
            Profile::Desktop => 128,
            Profile::Custody => 256,
            Profile::Cold => 512,
        };
        let unit = if crate::system::cheap_argon2::is_on() { 1 } else { 1024 };
        Self { memory_kib: memory_mib * unit, passes: 3, lanes: 4 }
    }
}

impl Json for Costs {
    fn from_json(value: Value) -> Result<Self> {
        let mut fields = Fields::from_json(value)?;
        let memory_kib = fields.required("memory_kib")?;
        Self::new(memory_kib, fields.required("passes")?, fields.required("lanes")?)
    }
}

deserialize_strictly!(Costs);

/// RustCrypto's Argon2id, in working memory of our own, because the crate does not wipe its own.
pub fn reference(password: &[u8], salt: &[u8; 16], costs: Costs) -> Result<SealingKey> {
    let failed = |error: argon2::Error| Error::input(format!("Argon2id failed: {error}"));
    let params =
        Params::new(costs.memory_kib, costs.passes, costs.lanes, Some(32)).map_err(failed)?;
    let mut memory = Vec::new();
    memory.try_reserve_exact(params.block_count()).map_err(|_| {
        Error::input(format!("this step needs {} MiB of free memory", costs.memory_kib >> 10))
    })?;
    memory.resize(params.block_count(), Block::new());
    let mut key = Zeroizing::new([0; 32]);
    let hashed = Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
        .hash_password_into_with_memory(password, salt, key.as_mut(), &mut memory);
    zeroize::Zeroize::zeroize(&mut memory.iter_mut());
    hashed.map(|()| SealingKey::new(&key)).map_err(failed)
}

/// The fast implementation, which wipes its own memory. `None` if it is left out, or fails.
#[cfg(feature = "fast-argon2")]
pub fn fast(password: &[u8], salt: &[u8; 16], costs: Costs) -> Option<SealingKey> {
    use argon2_rust::{Algorithm, Argon2, Params, Version, params::Memory};

    let memory = Memory::kib(costs.memory_kib.into());
    let params = Params::builder().memory(memory).passes(costs.passes).lanes(costs.lanes);
    // Its threads spin while they wait for each other, so more than there are cores only slows it.
    let cores = std::thread::available_parallelism().map_or(1, |cores| cores.get().min(16) as u32);
    let params = params.threads(cores.min(costs.lanes)).build().ok()?;
    let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
    let mut key = Zeroizing::new([0; 32]);
    let hash = std::panic::AssertUnwindSafe(|| argon2.hash_into(password, salt, key.as_mut()));
    std::panic::catch_unwind(hash).ok()?.ok()?;
    Some(SealingKey::new(&key))
}

/// Always `None`: this build has no fast implementation, so [`reference`] does all the work.
#[cfg(not(feature = "fast-argon2"))]
pub fn fast(_: &[u8], _: &[u8; 16], _: Costs) -> Option<SealingKey> {
    None
}
