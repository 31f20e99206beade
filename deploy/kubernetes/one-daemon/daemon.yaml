apiVersion: apps/v1
kind: Deployment
metadata:
  name: ctdap
spec:
  replicas: 1
  # SQLite serves one daemon, so the old one must be gone before the new one starts.
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: ctdap, app.kubernetes.io/component: daemon }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: ctdap
        app.kubernetes.io/component: daemon
        ctdap-shares-node: "true"
      annotations:
        # Velero's copying of files goes by the pod, and not by the claim's label.
        backup.velero.io/backup-volumes-excludes: data,keyring
    spec:
      # A ReadWriteOnce volume is on one node at a time, so all pods with this label go to one node.
      # The first of them may go anywhere.
      affinity:
        podAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { ctdap-shares-node: "true" }
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        # By default, each mount would open every key file to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: ctdap
          image: localhost/ctdap
          # Never --init: on volumes that came back empty it would serve as a new custodian.
          args: [serve]
          envFrom:
            - configMapRef: { name: ctdap }
          env:
            # Named, so that no pod starts until the URL is set.
            - name: CTDAP_URL
              valueFrom:
                configMapKeyRef: { name: ctdap, key: CTDAP_URL }
          ports:
            - { name: public, containerPort: 8443 }
            - { name: admin, containerPort: 8444 }
            - { name: health, containerPort: 8080 }
          # Ten minutes, since the first start after an upgrade may migrate the ledger.
          startupProbe:
            httpGet: { path: /healthz, port: health }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          # Not /readyz: a restart mends neither a sealed daemon nor a database that is down.
          livenessProbe:
            httpGet: { path: /healthz, port: health }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: health }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: keyring, mountPath: /keyring }
            - { name: secrets, mountPath: /run/secrets/ctdap, readOnly: true }
      volumes:
        - name: data
          persistentVolumeClaim: { claimName: ctdap-data }
        - name: keyring
          persistentVolumeClaim: { claimName: ctdap-keyring }
        - name: secrets
          # Mode 0440. The files are root's, and the daemon reads them through fsGroup.
          secret: { secretName: ctdap, defaultMode: 288 }
