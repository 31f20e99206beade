//! A shared keyring on a volume that caches as NFS and CephFS may. Mounting it takes root.

mod between_daemons;
mod hosts;
mod within_the_rules;
