//! The rate limit: refusals to each address are counted a minute at a time, in bounded memory.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Mutex;

use crate::custodian::locked;
use crate::system::clock;

const MAX_PEERS: usize = 65_536;
const MINUTE_MS: u64 = 60_000;

/// An IPv4 address, or an IPv6 /64: what one party can be expected to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Peer(pub IpAddr);

impl From<IpAddr> for Peer {
    fn from(address: IpAddr) -> Self {
        Self(match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        })
    }
}

/// Tells which peers have had too many requests refused. Requests that succeed are not counted.
pub struct RefusalCounter {
    limit: u32,
    minutes: Mutex<HashMap<Peer, Minute>>,
}

impl RefusalCounter {
    /// A counter that allows each peer `limit` refusals a minute.
    pub fn new(limit: u32) -> Self {
        Self { limit, minutes: Mutex::default() }
    }

    /// If `peer` has reached the limit, the seconds that are left of its current minute.
    pub fn seconds_limited(&self, peer: Peer) -> Option<u64> {
        let minute = *locked(&self.minutes).get(&peer)?;
        let now_ms = clock::read().monotonic_ms;
        let is_over = minute.refusals >= self.limit && minute.lasts_at(now_ms);
        is_over.then(|| (MINUTE_MS - now_ms.abs_diff(minute.began_ms)).div_ceil(1000))
    }

    /// Counts one refusal to `peer`.
    pub fn add(&self, peer: Peer) {
        let mut minutes = locked(&self.minutes);
        let now_ms = clock::read().monotonic_ms;
        if minutes.len() >= MAX_PEERS {
            // Keep the peers that are near the limit, unless that frees too little.
            minutes
                .retain(|_, minute| minute.lasts_at(now_ms) && minute.refusals >= self.limit / 2);
            if minutes.len() >= MAX_PEERS / 2 {
                minutes.clear();
            }
        }
        let fresh = Minute { began_ms: now_ms, refusals: 0 };
        let minute = minutes.entry(peer).or_insert(fresh);
        if !minute.lasts_at(now_ms) {
            *minute = fresh;
        }
        minute.refusals = minute.refusals.saturating_add(1);
    }
}

/// One peer's refusals in the minute that began with the first of them.
#[derive(Clone, Copy)]
struct Minute {
    began_ms: u64,
    refusals: u32,
}

impl Minute {
    fn lasts_at(&self, now_ms: u64) -> bool {
        now_ms.abs_diff(self.began_ms) < MINUTE_MS
    }
}
