//! Lets tests seal and open thousands of kits and keyrings without paying for Argon2id each time.
//!
//! In a debug build, `CTDAP_TEST_CHEAP_ARGON2` turns it on, and so does the simulator.

use super::simulated;

/// Whether each MiB of a profile is only a KiB. Never in a release build.
pub fn is_on() -> bool {
    simulated::is_active()
        || (cfg!(debug_assertions) && std::env::var_os("CTDAP_TEST_CHEAP_ARGON2").is_some())
}
