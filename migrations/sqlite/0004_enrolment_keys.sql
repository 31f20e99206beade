-- No table changes. From here on the card offers an enrolment key, and the head notes the last
-- erasure of a share. An older daemon would hand out that card without being able to open a share
-- that is sealed to it, and would never erase its key. This version number makes it refuse the
-- ledger by name.
SELECT 1;
