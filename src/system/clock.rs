//! The clock. In a debug build, `CTDAP_TEST_CLOCK` may name a file that stands in for it.

use std::sync::LazyLock;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

pub use super::reading::Reading;
use super::simulated;

/// The wall clock, in Unix seconds.
pub fn now() -> u64 {
    read().wall
}

/// Whether a test or the simulator sets the time. Never in a release build.
pub fn is_mocked() -> bool {
    simulated::is_active()
        || (cfg!(debug_assertions) && std::env::var_os("CTDAP_TEST_CLOCK").is_some())
}

/// Both clocks at once. A wall clock from before 1970 reads as 0.
pub fn read() -> Reading {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);

    if let Some(surroundings) = simulated::current() {
        return surroundings.clock();
    }
    #[cfg(debug_assertions)]
    if let Some(file) = std::env::var_os("CTDAP_TEST_CLOCK") {
        let text = std::fs::read_to_string(file).expect("the test clock is readable");
        let (wall, monotonic_ms) =
            serde_json::from_str(&text).expect("the test clock is [wall, ms]");
        return Reading { wall, monotonic_ms };
    }
    Reading {
        wall: SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs()),
        monotonic_ms: START.elapsed().as_millis() as u64,
    }
}
