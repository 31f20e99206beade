# What all of jobs.yaml have in common. daemon.yaml gives the reasons for what it has too.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: every-job
spec:
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      # A backup that finds damage still writes an archive and a key, so a retry only adds keys.
      backoffLimit: 0
      template:
        metadata:
          labels:
            app.kubernetes.io/name: ctdap
            app.kubernetes.io/component: job
            ctdap-shares-node: "true"
          annotations:
            backup.velero.io/backup-volumes-excludes: data,keyring,backup-keys
        spec:
          restartPolicy: Never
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
            - name: ctdap
              image: localhost/ctdap
              envFrom:
                - configMapRef: { name: ctdap }
              env:
                - name: CTDAP_URL
                  valueFrom:
                    configMapKeyRef: { name: ctdap, key: CTDAP_URL }
                - name: POD_NAME
                  valueFrom:
                    fieldRef: { fieldPath: metadata.name }
              resources:
                requests: { cpu: 100m, memory: 256Mi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: data, mountPath: /data }
                - { name: keyring, mountPath: /keyring }
                - { name: archives, mountPath: /archives }
                - { name: backup-keys, mountPath: /backup-keys }
                - { name: secrets, mountPath: /run/secrets/ctdap, readOnly: true }
          volumes:
            - name: data
              persistentVolumeClaim: { claimName: ctdap-data }
            - name: keyring
              persistentVolumeClaim: { claimName: ctdap-keyring }
            - name: archives
              persistentVolumeClaim: { claimName: ctdap-archives }
            - name: backup-keys
              persistentVolumeClaim: { claimName: ctdap-backup-keys }
            - name: secrets
              secret: { secretName: ctdap, defaultMode: 288 }
