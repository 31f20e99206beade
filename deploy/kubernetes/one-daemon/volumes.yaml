# The storage class ctdap-no-snapshots is yours to make, on storage that nothing snapshots or backs
# up. Until it exists these claims wait, so that no key lands in the default class by oversight.
---
# The custodian's folder: the ledger, the TLS keys and the admin token.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: ctdap-data
  labels:
    velero.io/exclude-from-backup: "true"
  annotations:
    k8up.io/backup: "false"
spec:
  storageClassName: ctdap-no-snapshots
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 10Gi }
---
# A copy of this brings back the shares that are erased later.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: ctdap-keyring
  labels:
    velero.io/exclude-from-backup: "true"
  annotations:
    k8up.io/backup: "false"
spec:
  storageClassName: ctdap-no-snapshots
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 1Gi }
---
# With its archive, a backup's key is such a copy.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: ctdap-backup-keys
  labels:
    velero.io/exclude-from-backup: "true"
  annotations:
    k8up.io/backup: "false"
spec:
  storageClassName: ctdap-no-snapshots
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 1Gi }
---
# Archives and exports. These may be copied freely, and should be.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: ctdap-archives
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 50Gi }
