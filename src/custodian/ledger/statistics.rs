//! The ledger's statistics.
