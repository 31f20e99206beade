-- A notice's id now begins with its path's queue, and senders take the queues in turn.
--
-- Rows also gain fields and a checksum from here on. The first release would take those for damage,
-- and this version number makes it refuse the ledger by name.
CREATE INDEX outbox_turns ON outbox (channel, id, next_try);
