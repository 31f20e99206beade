//! The daemon under systemd, Kubernetes and log shippers.
