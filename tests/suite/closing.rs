//! A firm that closes, or disowns its identity, as its daemon and its operators see it.
