# One daemon on SQLite. Use it from an overlay of your own, as docs/deployment.md shows.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: ctdap

resources:
  - namespace.yaml
  - volumes.yaml
  - daemon.yaml
  - network.yaml
  - jobs.yaml

patches:
  - path: every-job.yaml
    target: { kind: CronJob }

# Any key of config/custodian.toml can be set here, as CTDAP_ and its name in capitals.
configMapGenerator:
  - name: ctdap
    literals:
      - CTDAP_PASSPHRASE_FILE=/run/secrets/ctdap/passphrase
      - CTDAP_HEALTH_LISTEN=0.0.0.0:8080
