# The image has no shell and no tar, so `kubectl cp` cannot work in it. For an hour, this pod lets
# you fetch the card, move archives and their keys, and destroy old keys. It has no keyring.
apiVersion: v1
kind: Pod
metadata:
  name: ctdap-files
  namespace: ctdap
  labels:
    app.kubernetes.io/name: ctdap
    app.kubernetes.io/component: files
    ctdap-shares-node: "true"
  annotations:
    backup.velero.io/backup-volumes-excludes: data,backup-keys
spec:
  restartPolicy: Never
  terminationGracePeriodSeconds: 1
  affinity:
    podAffinity:
      requiredDuringSchedulingIgnoredDuringExecution:
        - topologyKey: kubernetes.io/hostname
          labelSelector:
            matchLabels: { ctdap-shares-node: "true" }
  automountServiceAccountToken: false
  enableServiceLinks: false
  securityContext:
    runAsNonRoot: true
    runAsUser: 10001
    runAsGroup: 10001
    fsGroup: 10001
    fsGroupChangePolicy: OnRootMismatch
    seccompProfile: { type: RuntimeDefault }
  containers:
    - name: files
      image: debian:bookworm-slim
      command: [sleep, "3600"]
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: { drop: [ALL] }
      volumeMounts:
        - { name: data, mountPath: /data, readOnly: true }
        - { name: archives, mountPath: /archives }
        - { name: backup-keys, mountPath: /backup-keys }
  volumes:
    - name: data
      persistentVolumeClaim: { claimName: ctdap-data }
    - name: archives
      persistentVolumeClaim: { claimName: ctdap-archives }
    - name: backup-keys
      persistentVolumeClaim: { claimName: ctdap-backup-keys }
