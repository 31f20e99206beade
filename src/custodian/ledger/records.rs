//! Other names for what `backups` and `inbox` define.

pub use super::backups::{BackupRecord as Backup, list as backups}; // ALIAS
