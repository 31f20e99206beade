//! What a PostgreSQL server must be like for a commit to be durable, and a lock to be ours.
//!
//! A reload can change any of it under a running daemon. So the server is asked again as each
//! transaction begins and commits, in the same round trip.

use anyhow::{Result, bail, ensure};

/// Makes this session's commits wait for the disk, whatever the server's default is. It leaves a
/// stricter setting alone.
pub(super) const WAIT_FOR_DISK: &str = "SELECT set_config('synchronous_commit', 'on', false) \
    WHERE current_setting('synchronous_commit') = 'off'";

/// Gives the numbers that [`ServerState::read`] takes.
pub(super) const STATE: &str = "SELECT pg_backend_pid()::int8, \
    current_setting('fsync')::bool::int::int8, \
    current_setting('full_page_writes')::bool::int::int8, \
    (pg_is_in_recovery() OR current_setting('default_transaction_read_only')::bool)::int::int8";

/// The error for a connection whose statements do not all reach one session of its own.
pub(super) const SHARED_SESSION: &str = "a connection does not keep its own session in PostgreSQL, \
    which the ledger's lock needs; connect directly, or set the pooler to pool_mode = session";

/// How a server stood when it answered.
pub(super) struct ServerState {
    /// The id of the server's process for this session.
    pub backend: u64,
    has_fsync: bool,
    has_full_page_writes: bool,
    is_read_only: bool,
}

impl ServerState {
    /// Reads the answer to [`STATE`].
    pub(super) fn read(numbers: &[u64]) -> Result<Self> {
        let &[backend, fsync, full_page_writes, read_only] = numbers else {
            bail!("PostgreSQL did not give its settings")
        };
        Ok(Self {
            backend,
            has_fsync: fsync == 1,
            has_full_page_writes: full_page_writes == 1,
            is_read_only: read_only == 1,
        })
    }

    /// Fails unless the server takes commits, and would keep them through a power cut.
    pub(super) fn check(&self) -> Result<()> {
        ensure!(
            !self.is_read_only,
            "PostgreSQL takes no writes here, as on a standby; connect to the primary"
        );
        ensure!(
            self.has_fsync,
            "PostgreSQL has fsync off, so a power cut could lose a veto or a share; turn it on"
        );
        ensure!(
            self.has_full_page_writes,
            "PostgreSQL has full_page_writes off, so a power cut could damage the ledger; turn \
             it on"
        );
        Ok(())
    }
}
