//! A running custodian, apart from HTTP: what it holds, how it is unsealed and sealed, what it does
//! in the background, and what it reports of itself. `http` puts the listeners in front of it.

pub(super) mod announce;
mod apart;
pub(super) mod background;
pub(super) mod clock;
pub(super) mod gauges;
pub(super) mod health;
pub(super) mod latest_card;
mod own_certificate;
pub(super) mod preflight;
pub(super) mod scrub;
pub(super) mod scrub_report;
mod state;
pub(super) mod unsealing;
pub(super) mod watching;
pub(super) mod witness;

pub use self::state::{Daemon, Unsealed};
