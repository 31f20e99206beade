//! Custodians that watch each other.
