//! The ledger's search.
