# Clients pin the daemon's key, so no Ingress may end TLS before it.
apiVersion: v1
kind: Service
metadata:
  name: ctdap-public
spec:
  type: LoadBalancer
  # The rate limit goes by clients' addresses, which the default policy would hide.
  externalTrafficPolicy: Local
  selector: { app.kubernetes.io/name: ctdap, app.kubernetes.io/component: daemon }
  ports:
    - { name: public, port: 443, targetPort: public }
---
# An address for each daemon, ready or not: a sealed one must still be scraped and unsealed.
apiVersion: v1
kind: Service
metadata:
  name: ctdap-operators
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: ctdap, app.kubernetes.io/component: daemon }
  ports:
    - { name: admin, port: 8444, targetPort: admin }
---
# A pod's own node always reaches it, so the probes need no rule.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ctdap
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: ctdap }
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: public }]
    - ports: [{ port: admin }]
      from:
        - namespaceSelector:
            matchLabels: { ctdap-admin-access: "true" }
