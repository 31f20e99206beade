-- A path now names the customer who enrolled it. This column is a copy from `state`, in lower
-- case, for searching. It is empty for a path from before this schema, since nothing recorded whose
-- that was.
--
-- Rows, tokens and the log gain fields, roles and an event, too. An earlier release would take those
-- for damage, and this version number makes it refuse the ledger by name.
ALTER TABLE paths ADD COLUMN customer TEXT NOT NULL DEFAULT '';

-- Why the last try at a notice failed, for operators. Archives do not carry it.
ALTER TABLE outbox ADD COLUMN problem TEXT NOT NULL DEFAULT '';
