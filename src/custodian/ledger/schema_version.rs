//! The version of a ledger's schema, and the errors for one that this program must leave alone.
//!
//! A later release may migrate the ledger while this one runs. Its rows would then look forged. So
//! the version is checked whenever a connection is taken or a transaction begins.

use std::fmt;
use std::sync::LazyLock;

use super::migrations;

/// Gives the version that [`check`] takes.
pub(super) const QUERY: &str = "SELECT coalesce(max(version), 0) FROM _sqlx_migrations";

/// The newest version that this program knows. The two databases have the same ones.
static KNOWN: LazyLock<u64> = LazyLock::new(|| migrations::sqlite().iter().count() as u64);

/// The error for a ledger that a later release has migrated. Such a ledger is not damaged, so a
/// restore must not set it aside.
#[derive(Debug)]
pub struct NewerSchema {
    /// The version that the ledger has.
    pub(super) version: u64,
}

/// The error for a ledger of an earlier schema that is in use. A command that migrated it would put
/// the daemons out of service. It is not damaged either.
#[derive(Debug)]
pub struct OlderSchemaInUse;

/// Fails if a ledger of this version is one that only a later release can read.
pub(super) fn check(version: u64) -> Result<(), NewerSchema> {
    if version > *KNOWN { Err(NewerSchema { version }) } else { Ok(()) }
}

impl fmt::Display for NewerSchema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "the ledger has schema version {}, which is newer than this program knows; use a newer \
             ctdap",
            self.version
        )
    }
}

impl std::error::Error for NewerSchema {}

impl fmt::Display for OlderSchemaInUse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            "the ledger is in use by an older ctdap or another program, and this one would have to \
             upgrade it; use the older ctdap, or upgrade the daemons first. The ledger was not \
             changed",
        )
    }
}

impl std::error::Error for OlderSchemaInUse {}
