//! An old sheet finds the new kit.
