//! The PROXY protocol, by which a balancer that passes TCP through says whose connection it is.

use std::io;
use std::net::IpAddr;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use proxy_header::{ParseConfig, ProxyHeader};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

use crate::custodian::locked;
use crate::custodian::settings::AddressRange;

/// Version 1 takes 107 bytes at most. Version 2 may carry more fields, which we skip.
const MAX_HEADER_BYTES: usize = 4096;
/// A flood of bad connections must not fill the diagnostics.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// The addresses whose headers one listener believes.
pub struct Balancers {
    ranges: Vec<AddressRange>,
    demand: Demand,
    /// When each [`Fault`] was last logged.
    warned_at: Mutex<[Option<Instant>; 3]>,
}

/// What a listener asks of a connection from a balancer.
#[derive(Clone, Copy, PartialEq)]
pub enum Demand {
    /// It begins with a header. A balancer that sent none would pass on a client's own, so such a
    /// mistake must show at once.
    Header,
    /// It may begin with one. Some balancers send a header with their probes, and some do not.
    Nothing,
}

/// Why a connection is closed unanswered.
#[derive(Clone, Copy)]
enum Fault {
    Missing,
    Malformed,
    Unlisted,
}

impl Balancers {
    /// With no `ranges`, no header is believed.
    pub fn new(ranges: &[AddressRange], demand: Demand) -> Self {
        Self { ranges: ranges.into(), demand, warned_at: Mutex::default() }
    }

    /// The client behind a new connection from `sender`, or `None` if that is to be closed. Any
    /// header is taken off the stream. A balancer's own probe counts as the balancer's.
    pub async fn client_of(&self, stream: &mut TcpStream, sender: IpAddr) -> Option<IpAddr> {
        let is_balancer = self.ranges.iter().any(|range| range.contains(sender));
        if !is_balancer && self.demand == Demand::Nothing {
            return Some(sender);
        }
        let fault = match (is_balancer, begins_with_header(stream).await?) {
            (true, true) => match read_header(stream).await {
                Ok(client) => return Some(client.unwrap_or(sender)),
                Err(_) => Fault::Malformed,
            },
            (true, false) if self.demand == Demand::Header => Fault::Missing,
            (false, true) => Fault::Unlisted,
            (_, false) => return Some(sender),
        };
        self.warn(fault, sender);
        None
    }

    fn warn(&self, fault: Fault, sender: IpAddr) {
        let mut warned_at = locked(&self.warned_at);
        let last = &mut warned_at[fault as usize];
        if last.is_some_and(|last| last.elapsed() < WARNING_INTERVAL) {
            return;
        }
        *last = Some(Instant::now());
        let why = match fault {
            Fault::Missing => "it is in proxy_from, and sent no PROXY header",
            Fault::Malformed => "its PROXY header is malformed, cut short or over 4 KiB",
            Fault::Unlisted => "it seems to send a PROXY header, and is not in proxy_from",
        };
        tracing::warn!(%sender, "closed a connection: {why}");
    }
}

/// Whether the first byte is that of version 1 or 2. Neither TLS nor a probe's method begins so.
/// `None` if the connection ends without a byte, as a check of the port alone does.
async fn begins_with_header(stream: &TcpStream) -> Option<bool> {
    let mut first = [0];
    let length = stream.peek(&mut first).await.ok()?;
    (length > 0).then_some(matches!(first[0], b'P' | b'\r'))
}

/// Reads a header and not a byte more, in however many pieces it comes. Gives the client that it
/// names, or `None` if it says `LOCAL` or `UNKNOWN`.
async fn read_header(stream: &mut TcpStream) -> io::Result<Option<IpAddr>> {
    let config = ParseConfig { include_tlvs: false, allow_v1: true, allow_v2: true };
    let mut bytes = vec![0; MAX_HEADER_BYTES];
    let mut taken = 0;
    while taken < MAX_HEADER_BYTES {
        let seen = taken + stream.peek(&mut bytes[taken..]).await?;
        match ProxyHeader::parse(&bytes[..seen], config) {
            Ok((header, length)) => {
                let client = header.proxied_address().map(|addresses| addresses.source.ip());
                stream.read_exact(&mut bytes[taken..length]).await?;
                return Ok(client);
            }
            Err(proxy_header::Error::BufferTooShort) if seen > taken => {
                stream.read_exact(&mut bytes[taken..seen]).await?;
                taken = seen;
            }
            Err(_) => break,
        }
    }
    Err(io::ErrorKind::InvalidData.into())
}
