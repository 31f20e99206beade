//! Backups: the ledger as it is, and the keyring sealed under a key that is made for this one
//! archive. Making one needs no credential, and works while the daemon serves.

pub mod archive;
mod check;
mod key_file;
mod make;

pub use self::key_file::BackupKey;
pub use self::make::{BackupReport, backup};
