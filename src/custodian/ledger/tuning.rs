//! Settings of a connection, which sqlx's pools and the writer's own connection must share.

use std::time::Duration;

/// Set on every connection to SQLite. Among other things, a commit is on the disk when it returns.
pub(super) const SQLITE_PRAGMAS: [(&str, &str); 7] = [
    ("journal_mode", "WAL"),
    ("synchronous", "FULL"),
    ("fullfsync", "ON"),
    ("secure_delete", "ON"),
    ("trusted_schema", "OFF"),
    ("wal_autocheckpoint", "16000"),
    // A container may have no temporary folder. So what SQLite sorts, and the pages that it keeps
    // to undo one statement, are in memory: no statement may sort or rewrite all of a large table.
    ("temp_store", "MEMORY"),
];

/// How long a connection to SQLite waits for another's write lock before it fails.
pub(super) const SQLITE_BUSY_TIMEOUT: Duration = Duration::from_secs(3);

/// How many prepared statements each connection keeps, on either database.
pub(super) const STATEMENT_CACHE_SIZE: usize = 256;
