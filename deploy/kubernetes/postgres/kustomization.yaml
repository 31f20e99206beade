# Three daemons as one custodian, on a PostgreSQL that you run. Use it from an overlay of your own,
# as docs/deployment.md shows.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: ctdap

resources:
  - ../one-daemon
  - disruptions.yaml

configMapGenerator:
  - name: ctdap
    behavior: merge
    literals:
      - CTDAP_DATABASE_PASSWORD_FILE=/run/secrets/ctdap/database-password

patches:
  - path: daemons.yaml
  # Only jobs mount the other two volumes, and jobs still share a node.
  - target: { kind: PersistentVolumeClaim, name: ctdap-(data|keyring) }
    patch: |-
      - { op: replace, path: /spec/accessModes, value: [ReadWriteMany] }
  # Without this setting, `init` would make a SQLite ledger on the shared volume.
  - target: { kind: CronJob }
    patch: |-
      - op: add
        path: /spec/jobTemplate/spec/template/spec/containers/0/env/-
        value:
          name: CTDAP_DATABASE
          valueFrom:
            configMapKeyRef: { name: ctdap, key: CTDAP_DATABASE }
