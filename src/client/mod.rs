//! The pinned HTTPS client: one function a route, and every receipt verified.
//!
//! From the top: `custodian` sends requests and checks their receipts; `log` checks that the
//! custodian's log only grows; `connection` follows its URL and its TLS keys through its signed
//! card, which `directory` can get from other holders; and `link` carries bytes to a server with a
//! known key.

mod addresses;
mod connection;
mod custodian;
mod directory;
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

pub use self::connection::{Connection, Sighting};
pub use self::custodian::{Custodian, NoteReply, VerifiedReply};
pub use self::directory::{Directory, Listing};
pub use self::enrolment::Enrolment;
pub use self::failure::Failure;
pub use self::link::PinnedLink;
pub use self::log::Comparison;
pub use self::network::Network;
