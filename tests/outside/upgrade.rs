//! Upgrades from the first release's own binary.
