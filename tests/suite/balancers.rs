//! The daemon behind a balancer: the PROXY protocol, probes, and requests that are told to wait.
