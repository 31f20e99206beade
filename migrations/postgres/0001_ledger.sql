-- The ledger. sqlite/0001_ledger.sql explains the columns.

CREATE TABLE head (
    id     BIGINT PRIMARY KEY CHECK (id = 1),
    record TEXT NOT NULL,
    mac    BYTEA NOT NULL
);

CREATE TABLE paths (
    id         BYTEA NOT NULL PRIMARY KEY,
    slot       BIGINT NOT NULL,
    condition  TEXT NOT NULL,
    sealed     BYTEA NOT NULL,
    state      TEXT NOT NULL,
    mac        BYTEA NOT NULL,
    standing   TEXT NOT NULL,
    ready_ms   BIGINT NOT NULL,
    lapses_ms  BIGINT NOT NULL,
    due_ms     BIGINT NOT NULL,
    expires    BIGINT NOT NULL
);
CREATE INDEX paths_claims ON paths (lapses_ms) WHERE lapses_ms > 0;
CREATE INDEX paths_due ON paths (due_ms) WHERE due_ms > 0;
CREATE INDEX paths_expiry ON paths (expires) WHERE expires > 0;

CREATE TABLE nonces (
    id          BYTEA NOT NULL PRIMARY KEY,
    spent_until BIGINT NOT NULL
);
CREATE INDEX nonces_age ON nonces (spent_until);

CREATE TABLE log (
    pos       BIGINT PRIMARY KEY,
    time      BIGINT NOT NULL,
    event     TEXT NOT NULL,
    path      BYTEA NOT NULL,
    prev      BIGINT NOT NULL,
    entry     TEXT NOT NULL,
    hashes    BYTEA NOT NULL,
    tree_size BIGINT NOT NULL,
    tree_mac  BYTEA NOT NULL
);

CREATE TABLE checkpoints (
    generation BIGINT PRIMARY KEY,
    note       TEXT NOT NULL
);

CREATE TABLE erasures (
    path BYTEA NOT NULL PRIMARY KEY
);

CREATE TABLE tokens (
    hash   BYTEA NOT NULL PRIMARY KEY,
    record TEXT NOT NULL,
    mac    BYTEA NOT NULL
);

CREATE TABLE outbox (
    id       BYTEA NOT NULL PRIMARY KEY,
    channel  TEXT NOT NULL,
    sealed   BYTEA NOT NULL,
    created  BIGINT NOT NULL,
    attempts BIGINT NOT NULL,
    next_try BIGINT NOT NULL
);
CREATE INDEX outbox_due ON outbox (channel, next_try);

CREATE TABLE backups (
    id        TEXT NOT NULL PRIMARY KEY,
    made      BIGINT NOT NULL,
    slots     BIGINT NOT NULL,
    destroyed BIGINT NOT NULL
);

CREATE TABLE inbox (
    id      BYTEA NOT NULL PRIMARY KEY,
    event   TEXT NOT NULL,
    subject TEXT NOT NULL
);
