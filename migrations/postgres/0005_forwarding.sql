-- The notes that lead to newer kits. sqlite/0005_forwarding.sql explains the columns.
CREATE TABLE forwarding_notes (
    path  BYTEA NOT NULL PRIMARY KEY,
    pos   BIGINT NOT NULL,
    dated BIGINT NOT NULL,
    mac   BYTEA NOT NULL,
    note  BYTEA NOT NULL
);
