//! What local configuration decides. No path or URL comes from anywhere else.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use serde::Deserialize;
use zeroize::Zeroizing;

use super::policy::{Closing, LARGEST_ENTRY};
use crate::protocol::card::check_url;
use crate::protocol::condition::DAY;

/// How one custodian is set up. The command line fills it from flags, variables and a file.
#[derive(Clone)]
pub struct Settings {
    /// The custodian's folder.
    pub data: PathBuf,
    /// The name on the card. `None` keeps the one that the folder remembers.
    pub name: Option<String>,
    /// The public URL on the card. `None` keeps the one that the folder remembers.
    pub url: Option<String>,
    /// A change to the card's closing date, made when a daemon starts. `None` keeps the date.
    pub closes: Option<Closing>,
    /// Disowns the identity for good when a daemon starts. `false` takes nothing back.
    pub disowned: bool,
    /// The files with the cards of the firms that a daemon watches.
    pub peers: Vec<PathBuf>,
    /// The address for the routes that owners and recipients call.
    pub listen: SocketAddr,
    /// The address for the admin routes and the console.
    pub admin_listen: SocketAddr,
    /// A PostgreSQL or SQLite URL, which may hold a password. `None` is a file in the folder.
    pub database: Option<Zeroizing<String>>,
    /// A file with PostgreSQL's password, which keeps that out of the URL.
    pub database_password_file: Option<PathBuf>,
    /// The keyring's mirrors. Empty for those that the folder remembers.
    pub keyrings: Vec<PathBuf>,
    /// The HSM's library, for a custodian that is unsealed by one.
    pub pkcs11_module: Option<PathBuf>,
    /// Served seconds between an operator's revocation and the erasure.
    pub revocation_delay: u64,
    /// Whether served time counts only while the daemon reaches its own public URL. Then no wait
    /// runs out while the daemon is cut off from vetoes.
    pub require_reachable: bool,
    /// What keeps one client from harming the others.
    pub limits: Limits,
    /// How e-mail reaches owners. With `None`, none is sent.
    pub smtp: Option<Smtp>,
    /// Where the firm's own systems are told of events. With `None`, they are not.
    pub webhook: Option<Webhook>,
}

impl Settings {
    /// Loopback, so that a new custodian is public only once its operator says so.
    pub const DEFAULT_LISTEN: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8443);
    /// Loopback, beside the public listener.
    pub const DEFAULT_ADMIN_LISTEN: SocketAddr =
        SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8444);
    /// In seconds. It is the time that there is to undo an operator's mistake.
    pub const DEFAULT_REVOCATION_DELAY: u64 = 7 * DAY;

    /// Leaves out all by which a rehearsal could reach the world or be reached, so that it can be
    /// run with the real custodian's settings.
    pub(super) fn confine_to_rehearsal(&mut self) {
        self.listen = on_loopback(self.listen);
        self.admin_listen = on_loopback(self.admin_listen);
        self.peers.clear();
        self.require_reachable = false;
        self.smtp = None;
        self.webhook = None;
    }
}

/// How one daemon meets the network. No other command has a use for these.
#[derive(Clone, Default)]
pub struct NetworkSettings {
    /// The address for `/healthz` and `/readyz` in plain HTTP, for probes that speak no TLS.
    pub health_listen: Option<SocketAddr>,
    /// The load balancers, which name each client in a PROXY header.
    pub proxy_from: Vec<AddressRange>,
    /// The firm's own certificate and key, if they are kept outside the custodian's folder.
    pub certificate_files: Option<CertificateFiles>,
    /// The authority to order certificates from. With `None`, none is ever asked.
    pub acme: Option<Acme>,
    /// Where to reach those peers whose cards' URLs do not lead to them from here.
    pub peer_urls: Vec<PeerUrl>,
}

impl NetworkSettings {
    /// What a rehearsal keeps of them: no balancer, no certificate of the firm's, and no authority.
    pub fn for_rehearsal(self) -> Self {
        Self { health_listen: self.health_listen.map(on_loopback), ..Self::default() }
    }
}

/// One peer's address on a private network, written `NAME=URL`.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct PeerUrl {
    /// The name or the identity on the peer's card.
    pub peer: String,
    /// Its TLS key is still checked against the card.
    pub url: String,
}

impl FromStr for PeerUrl {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (peer, url) = text.split_once('=').context("must be NAME=URL")?;
        check_url(url.trim())?;
        Ok(Self { peer: peer.trim().into(), url: url.trim().into() })
    }
}

impl TryFrom<String> for PeerUrl {
    type Error = anyhow::Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

/// Files that something else renews. They are only ever read.
#[derive(Clone)]
pub struct CertificateFiles {
    /// The certificate, followed by those of its issuers.
    pub certificate: PathBuf,
    /// Its private key.
    pub key: PathBuf,
}

/// A certificate authority that speaks ACME.
#[derive(Clone)]
pub struct Acme {
    /// The URL of its directory. There is no default.
    pub directory: String,
    /// Where it can write to the firm.
    pub email: Option<String>,
    /// The authorities to trust for that URL, in place of the system's.
    pub ca_file: Option<PathBuf>,
}

/// One IP address, or a range of them such as `10.0.0.0/24`.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct AddressRange(IpNet);

impl AddressRange {
    /// Whether `address` is in it. A listener on `[::]` sees IPv4 addresses in IPv6's form, so
    /// either form counts.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address) || self.0.contains(&address.to_canonical())
    }

    /// Whether it is all of IPv4, or all of IPv6.
    pub fn is_everyone(&self) -> bool {
        self.0.prefix_len() == 0
    }
}

impl FromStr for AddressRange {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let single = text.parse::<IpAddr>().map(IpNet::from).ok();
        let range = single.or_else(|| text.parse().ok());
        let range = range.context("must be an IP address, or a range such as 10.0.0.0/24")?;
        // An interface's address is written like this, and its whole network may not be meant.
        ensure!(
            range == range.trunc(),
            "write {} for the one address, or {} for the whole range",
            range.addr(),
            range.trunc()
        );
        Ok(Self(range))
    }
}

impl TryFrom<String> for AddressRange {
    type Error = anyhow::Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

/// Bounds on what clients can use up.
#[derive(Clone, Copy)]
pub struct Limits {
    /// How many refusals one address may have before it is rate-limited.
    pub refusals_per_minute: u32,
    /// How many connections each listener keeps open at once.
    pub connections: usize,
    /// Bytes of log a day, for one signer on one path.
    pub log_budget: u64,
    /// For a handshake, for a request's head, for its body, and for an idle connection.
    pub client_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            refusals_per_minute: 1000,
            connections: 512,
            log_budget: 4096 * 1024,
            client_timeout: Duration::from_secs(10),
        }
    }
}

impl Limits {
    /// Sets the log budget. It must have room for the largest entry, or some path could never be
    /// released.
    pub fn set_log_budget_kib(&mut self, kib: u32) -> Result<()> {
        let bytes = u64::from(kib) * 1024;
        let least = LARGEST_ENTRY / 1024;
        ensure!(bytes >= LARGEST_ENTRY, "log_budget_kib: must be at least {least}");
        self.log_budget = bytes;
        Ok(())
    }

    /// Sets the clients' timeout, to no less than a second and no more than a day.
    pub fn set_client_timeout_secs(&mut self, seconds: u64) {
        self.client_timeout = Duration::from_secs(seconds.clamp(1, DAY));
    }
}

/// The server that takes notices to owners. The connection to it always uses TLS.
#[derive(Clone)]
pub struct Smtp {
    /// Its name, which its certificate must have.
    pub host: String,
    /// `None` is 587, or 465 with `implicit_tls`.
    pub port: Option<u16>,
    /// TLS from the first byte, in place of STARTTLS.
    pub implicit_tls: bool,
    /// The sender's address.
    pub from: String,
    /// `None` for a server that asks for none.
    pub login: Option<SmtpLogin>,
    /// The authority to trust, in place of the system's.
    pub ca_file: Option<PathBuf>,
    /// The most connections that one daemon has open to it at once.
    pub connections: usize,
}

impl Smtp {
    /// As many as Microsoft 365 allows.
    pub const DEFAULT_CONNECTIONS: usize = 3;
    /// The most that the settings may ask for.
    pub const MAX_CONNECTIONS: usize = 64;
}

/// An account at the SMTP server.
#[derive(Clone)]
pub struct SmtpLogin {
    /// The account's name.
    pub user: String,
    /// Read once, when the daemon starts.
    pub password_file: PathBuf,
}

/// The firm's receiver of webhooks.
#[derive(Clone)]
pub struct Webhook {
    /// HTTPS, or HTTP on the loopback interface.
    pub url: String,
    /// A file with the `whsec_` secret that signs each webhook.
    pub secret_file: PathBuf,
    /// The authorities to trust, in place of the system's.
    pub ca_file: Option<PathBuf>,
}

/// `address` if only this host can reach it, and else the same port on 127.0.0.1.
fn on_loopback(address: SocketAddr) -> SocketAddr {
    if address.ip().is_loopback() { address } else { (Ipv4Addr::LOCALHOST, address.port()).into() }
}
