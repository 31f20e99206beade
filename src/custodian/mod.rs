//! The custodian: a daemon that keeps shares sealed, releases them when their conditions hold,
//! and erases them for good. `docs/architecture.md` has the shape and the invariants.

mod acme;
pub mod backup;
pub mod card;
pub mod daemon;
pub mod doctor;
pub mod export;
pub mod folder;
pub mod http;
pub mod keyring;
pub mod ledger;
pub mod mend;
mod metrics;
pub mod notify;
mod path_check;
mod peers;
mod policy;
pub mod relocate;
pub mod restore;
mod rolled_back;
pub mod rotate;
pub mod settings;
pub mod setup;
pub mod tls;
mod writer;

pub use self::policy::token::Role;
pub use self::policy::{Closing, LARGEST_ENTRY};
pub use self::writer::Rollback;

/// Takes a lock whose data is whole even if a holder panicked.
fn locked<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
