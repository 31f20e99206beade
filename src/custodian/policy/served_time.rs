//! Arithmetic on served time: the time in which the custodian could have recorded a veto.
//!
//! It is kept in milliseconds, and conditions give their periods in seconds.

/// Served time `seconds` after `start_ms`, kept within what a database's integer holds.
pub fn later(start_ms: u64, seconds: u64) -> u64 {
    let length_ms = seconds.saturating_mul(1000);
    start_ms.saturating_add(length_ms).min(i64::MAX as u64)
}

/// Seconds from `served_ms` to `end_ms`. It is rounded up, so that 0 means that the end has come.
pub fn seconds_until(end_ms: u64, served_ms: u64) -> u64 {
    end_ms.saturating_sub(served_ms).div_ceil(1000)
}
