apiVersion: v1
kind: Namespace
metadata:
  name: ctdap
  labels:
    # `enforce` judges only pods. `warn` also judges their templates, as they are applied.
    pod-security.kubernetes.io/enforce: restricted
    pod-security.kubernetes.io/warn: restricted
---
# A snapshot of the keyring undoes erasure. With this, the API server refuses every CSI snapshot in
# the namespace, whichever tool asks for it.
apiVersion: v1
kind: ResourceQuota
metadata:
  name: no-snapshots
spec:
  hard:
    count/volumesnapshots.snapshot.storage.k8s.io: "0"
