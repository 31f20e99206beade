//! What an operator asks of a restore, and what they vouch for.

use std::path::PathBuf;

/// The choices of one restore. The default accepts the ledger that is in place.
#[derive(Default)]
pub struct RestoreOptions {
    /// The archive to restore. With none, the ledger in place is accepted.
    pub archive: Option<PathBuf>,
    /// The archive's key. The keyring that it opens is used only if no mirror is left.
    pub key_file: Option<PathBuf>,
    /// A later export, whose revocations, vetoes and suspensions are applied.
    pub replay: Option<PathBuf>,
    /// Older archives and exports, from which damaged entries and paths are mended.
    pub mend_from: Vec<PathBuf>,
    /// Takes the archive's TLS keys, if the folder has lost its own.
    pub keep_tls_keys: bool,
    /// The keyring in place is itself a copy that was put back, so it may have missed erasures.
    pub keyring_was_put_back: bool,
    /// Takes only the keyring from the archive, and keeps the ledger in place.
    pub keep_ledger: bool,
    /// Goes on without the mirrors that are not found.
    pub forget_missing: bool,
    /// The least number for the new generation.
    pub generation: Option<u64>,
    /// Goes on although the custodian last ran at a later time than the clock gives.
    pub clock_was_ahead: bool,
    /// Marks the folder for good as a copy that is only for practice.
    pub rehearsal: bool,
}
