//! When to send a request again that a custodian has put off with 429 or 503.

use std::time::{Duration, Instant};

use http::HeaderMap;
use http::header::RETRY_AFTER;

use crate::system::{clock, simulated};

/// Enough to outlast a short outage, and few enough that a sealed custodian is soon reported.
const MAX_REPEATS: u32 = 4;
/// The wait if the response names none, or a shorter one.
const SHORTEST_WAIT: Duration = Duration::from_secs(1);

/// How long a response's `Retry-After` says to wait, whether in seconds or by a date. `None` if it
/// has none that can be read. The server chooses the result, so the caller must bound it.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date = || {
        let date = jiff::fmt::rfc2822::parse(text).ok()?.timestamp().as_second();
        Some(u64::try_from(date).unwrap_or(0).saturating_sub(clock::now()))
    };
    text.parse().ok().or_else(until_date).map(Duration::from_secs)
}

/// How much longer, and how much more often, one request may be repeated.
pub(super) struct Patience {
    began: Instant,
    limit: Duration,
    repeats_left: u32,
}

impl Patience {
    /// For a request that is sent once.
    pub(super) fn none() -> Self {
        Self { began: Instant::now(), limit: Duration::ZERO, repeats_left: 0 }
    }

    /// For a request whose last repetition must begin within `limit` from now.
    pub(super) fn up_to(limit: Duration) -> Self {
        // No time passes in the simulator while a client waits.
        let repeats_left = if simulated::is_active() { 0 } else { MAX_REPEATS };
        Self { began: Instant::now(), limit, repeats_left }
    }

    /// Waits and gives true if a request that got this `status` is to be sent again. It never goes
    /// sooner than the server `asked`, so a wait that does not fit ends the matter at once.
    pub(super) fn wait(&mut self, status: u16, asked: Option<Duration>) -> bool {
        let wait = asked.unwrap_or_default().max(SHORTEST_WAIT);
        let time_left = self.limit.saturating_sub(self.began.elapsed());
        if !matches!(status, 429 | 503) || self.repeats_left == 0 || wait > time_left {
            return false;
        }
        self.repeats_left -= 1;
        std::thread::sleep(wait);
        true
    }
}
