//! A firm's own certificate and key, and clients that follow a new key.
