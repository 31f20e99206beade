//! Certificates by ACME (RFC 8555) for the key that the custodian has, so that no pin changes.
//!
//! `renewal` orders one when `record` says that it is due. `order` talks to the authority through
//! `transport`, and `challenge` lets whichever daemon the authority reaches answer for the order.

pub mod challenge;
mod order;
mod record;
mod renewal;
mod transport;

pub use self::record::Record;
pub use self::renewal::{Pace, renew_if_due};
