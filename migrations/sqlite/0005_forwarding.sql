-- The note that leads from a path to a newer kit. It is too large for the path's row, which names
-- it by its hash. `pos` is the log entry that stored it, and `dated` that transcript's timestamp.
-- `mac` covers the other columns, so that a restore can give a note to a row that does not name it.
--
-- Rows, the head and the outbox also gain fields from here on, for notes and for a firm that closes.
CREATE TABLE forwarding_notes (
    path  BLOB NOT NULL PRIMARY KEY,
    pos   INTEGER NOT NULL,
    dated INTEGER NOT NULL,
    mac   BLOB NOT NULL,
    note  BLOB NOT NULL
) STRICT;
