//! A shared keyring on a volume that caches as NFS and CephFS may.
