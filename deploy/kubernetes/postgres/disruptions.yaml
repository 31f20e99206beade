apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ctdap
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: ctdap, app.kubernetes.io/component: daemon }
