//! One look at the clock, whether the real one or the simulator's.

/// The wall clock and the monotonic clock at one moment. Comparing how far each has moved shows
/// whether the wall clock was set.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    /// Unix seconds.
    pub wall: u64,
    /// From an arbitrary start, and unmoved when the wall clock is set.
    pub monotonic_ms: u64,
}
