//! The daemon behind haproxy.
