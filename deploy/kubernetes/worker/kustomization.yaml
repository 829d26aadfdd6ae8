# One site. Copy its --tls folder to ./tls, put its data in a claim named drao-data, set
# DRAO_SERVER below, then: kubectl apply -k deploy/kubernetes/worker -n THE-SITES-NAMESPACE
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [statefulset.yaml, network-policy.yaml]
images:
  - {name: drao, newName: drao, newTag: local}  # set these to where you pushed the image
secretGenerator:
  - name: drao-worker-tls
    files: [tls/ca.crt, tls/tls.crt, tls/tls.key]
configMapGenerator:
  - name: drao-worker-settings
    literals: ["DRAO_SERVER=drao-coordinator.default.svc:7411"]
  - name: drao-worker-policy
    files: [policy.toml]
