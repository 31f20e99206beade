apiVersion: apps/v1
kind: Deployment
metadata:
  name: ctdap
spec:
  replicas: 3
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  template:
    metadata:
      labels:
        ctdap-shares-node: null
    spec:
      affinity: null
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: ctdap, app.kubernetes.io/component: daemon }
