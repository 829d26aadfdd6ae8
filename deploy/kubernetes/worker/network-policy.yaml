# A worker only dials out, so nothing may come in.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: drao-worker
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: drao-worker
  policyTypes: [Ingress]
