//! The pinned HTTPS client: one function a route, and every receipt verified.
//!
//! From the top: `custodian` sends requests and checks their receipts; `log` checks that the
//! custodian's log only grows; `connection` follows its TLS keys through its signed card; and
//! `link` carries bytes to a server with a known key.

mod connection;
mod custodian;
mod enrolment;
mod failure;
mod link;
mod log;
mod memory;
mod network;
mod proxy;
pub mod retry;
pub mod tls;
mod tunnel;
pub mod web;

pub use self::connection::Connection;
pub use self::custodian::{Custodian, VerifiedReply};
pub use self::enrolment::Enrolment;
pub use self::failure::Failure;
pub use self::link::PinnedLink;
pub use self::network::Network;
