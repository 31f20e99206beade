//! The ledger's changes.
