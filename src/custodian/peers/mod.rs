//! Other firms that this one watches: who they are, what is kept of them, and the calls to them.
//!
//! Everything here blocks, and none of it needs the custodian's keys. `daemon::watching` decides
//! when it runs, and `daemon::witness` what follows from a peer's word about this custodian.

pub mod calls;
mod limits;
mod named;
mod record;
mod watched;

pub use self::limits::{MAX_CARD_BYTES, fit_to_keep};
pub use self::named::read_all;
pub use self::watched::WatchedPeer;
