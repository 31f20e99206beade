//! Counting refusals to each address, a minute at a time, in bounded memory.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Mutex;

use crate::custodian::locked;
use crate::system::clock;

const MOST_ADDRESSES: usize = 65_536;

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

pub struct RefusalCounter {
    limit: u32,
    /// For each address, when its minute began and its refusals since.
    minutes: Mutex<HashMap<Peer, (u64, u32)>>,
}

impl RefusalCounter {
    pub fn new(limit: u32) -> Self {
        Self { limit, minutes: Mutex::default() }
    }

    pub fn is_over(&self, peer: Peer) -> bool {
        locked(&self.minutes).get(&peer).is_some_and(|(began, count)| {
            *count >= self.limit && is_current(*began, clock::read().monotonic_ms)
        })
    }

    pub fn add(&self, peer: Peer) {
        let (mut minutes, now) = (locked(&self.minutes), clock::read().monotonic_ms);
        if minutes.len() >= MOST_ADDRESSES {
            minutes.retain(|_, (began, count)| is_current(*began, now) && *count >= self.limit / 2);
            if minutes.len() >= MOST_ADDRESSES / 2 {
                minutes.clear();
            }
        }
        let minute = minutes.entry(peer).or_insert((now, 0));
        *minute = if is_current(minute.0, now) {
            (minute.0, minute.1.saturating_add(1))
        } else {
            (now, 1)
        };
    }
}

fn is_current(began_ms: u64, now_ms: u64) -> bool {
    now_ms.abs_diff(began_ms) < 60_000
}
