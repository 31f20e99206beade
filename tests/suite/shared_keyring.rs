//! One keyring that several daemons share.
