-- The ledger. postgres/0001_ledger.sql is the same but for its types.

-- One authenticated row: the log's right edge, served time, and the next free slot.
CREATE TABLE head (
    id     INTEGER PRIMARY KEY CHECK (id = 1),
    record TEXT NOT NULL,
    mac    BLOB NOT NULL
) STRICT;

-- `mac` covers the columns before it. Those after it are copies from `state`, for finding rows;
-- nothing is decided from them. In them, 0 means never.
CREATE TABLE paths (
    id         BLOB NOT NULL PRIMARY KEY,
    slot       INTEGER NOT NULL,
    condition  TEXT NOT NULL,
    sealed     BLOB NOT NULL,
    state      TEXT NOT NULL,
    mac        BLOB NOT NULL,
    standing   TEXT NOT NULL,
    ready_ms   INTEGER NOT NULL,
    lapses_ms  INTEGER NOT NULL,
    due_ms     INTEGER NOT NULL,
    expires    INTEGER NOT NULL
) STRICT;
CREATE INDEX paths_claims ON paths (lapses_ms) WHERE lapses_ms > 0;
CREATE INDEX paths_due ON paths (due_ms) WHERE due_ms > 0;
CREATE INDEX paths_expiry ON paths (expires) WHERE expires > 0;

CREATE TABLE nonces (
    id          BLOB NOT NULL PRIMARY KEY,
    spent_until INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX nonces_age ON nonces (spent_until);

-- `pos` is the generation shifted left by 40 bits, plus the index. `prev` is the same path's
-- entry before. `hashes` are the subtrees that end here, from the leaf up. `tree_size` and
-- `tree_mac` name the checkpoint of the entry's first receipt.
CREATE TABLE log (
    pos       INTEGER PRIMARY KEY,
    time      INTEGER NOT NULL,
    event     TEXT NOT NULL,
    path      BLOB NOT NULL,
    prev      INTEGER NOT NULL,
    entry     TEXT NOT NULL,
    hashes    BLOB NOT NULL,
    tree_size INTEGER NOT NULL,
    tree_mac  BLOB NOT NULL
) STRICT;

-- The newest signed checkpoint of each generation, so that an export needs no credential.
CREATE TABLE checkpoints (
    generation INTEGER PRIMARY KEY,
    note       TEXT NOT NULL
) STRICT;

-- Revocations that are committed here, and perhaps not yet in every mirror of the keyring.
CREATE TABLE erasures (
    path BLOB NOT NULL PRIMARY KEY
) STRICT;

CREATE TABLE tokens (
    hash   BLOB NOT NULL PRIMARY KEY,
    record TEXT NOT NULL,
    mac    BLOB NOT NULL
) STRICT;

CREATE TABLE outbox (
    id       BLOB NOT NULL PRIMARY KEY,
    channel  TEXT NOT NULL,
    sealed   BLOB NOT NULL,
    created  INTEGER NOT NULL,
    attempts INTEGER NOT NULL,
    next_try INTEGER NOT NULL
) STRICT;
CREATE INDEX outbox_due ON outbox (channel, next_try);

-- `slots` is how many of the keyring's slots the backup has.
CREATE TABLE backups (
    id        TEXT NOT NULL PRIMARY KEY,
    made      INTEGER NOT NULL,
    slots     INTEGER NOT NULL,
    destroyed INTEGER NOT NULL
) STRICT;

-- Acts of local commands, which wait here for a daemon to log them.
CREATE TABLE inbox (
    id      BLOB NOT NULL PRIMARY KEY,
    event   TEXT NOT NULL,
    subject TEXT NOT NULL
) STRICT;
