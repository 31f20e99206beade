-- A path now names the customer who enrolled it. This column is a copy from `state`, in lower
-- case, for searching. It is empty for a path from before this schema, since nothing recorded whose
-- that was.
ALTER TABLE paths ADD COLUMN customer TEXT NOT NULL DEFAULT '';

-- Why the last try at a notice failed, for operators. Archives do not carry it.
ALTER TABLE outbox ADD COLUMN problem TEXT NOT NULL DEFAULT '';

-- Each scrape of the metrics counts the paths in each state, and must not read every row for that.
CREATE INDEX paths_standing ON paths (standing) WHERE standing <> 'live';

-- Rows, tokens and the log gain fields, roles and an event, which an earlier release would take for
-- damage. It looks at the schema's version only when it starts. So the columns that it reads first
-- are renamed, and one that is still running stops: its batches, its tokens and its senders.
ALTER TABLE head RENAME COLUMN mac TO tag;
ALTER TABLE tokens RENAME COLUMN mac TO tag;
ALTER TABLE outbox RENAME COLUMN sealed TO payload;
