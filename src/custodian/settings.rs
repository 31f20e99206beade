//! What local configuration decides. No path or URL comes from anywhere else.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use zeroize::Zeroizing;

#[derive(Clone)]
pub struct Settings {
    pub data: PathBuf,
    pub name: Option<String>,
    pub url: Option<String>,
    pub listen: SocketAddr,
    pub admin_listen: SocketAddr,
    /// A PostgreSQL or SQLite URL. It may hold a password.
    pub database: Option<Zeroizing<String>>,
    pub database_password_file: Option<PathBuf>,
    /// Empty for the mirrors that the folder remembers.
    pub keyrings: Vec<PathBuf>,
    pub pkcs11_module: Option<PathBuf>,
    /// Served seconds between an operator's revocation and the erasure.
    pub revocation_delay: u64,
    pub require_reachable: bool,
    pub limits: Limits,
    pub smtp: Option<Smtp>,
    pub webhook: Option<Webhook>,
}

#[derive(Clone, Copy)]
pub struct Limits {
    pub refusals_per_minute: u32,
    pub connections: usize,
    /// Bytes of log a day, for one signer on one path.
    pub log_budget: u64,
    /// For a handshake, for a request's head, for its body, and for an idle connection.
    pub client_timeout: Duration,
}

#[derive(Clone)]
pub struct Smtp {
    pub host: String,
    pub port: Option<u16>,
    /// TLS from the first byte, in place of STARTTLS.
    pub implicit_tls: bool,
    pub from: String,
    pub login: Option<(String, PathBuf)>,
    pub ca_file: Option<PathBuf>,
}

#[derive(Clone)]
pub struct Webhook {
    pub url: String,
    pub secret_file: PathBuf,
    pub ca_file: Option<PathBuf>,
}
