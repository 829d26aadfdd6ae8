# Copy the server's --tls folder to ./tls, then: kubectl apply -k deploy/kubernetes/coordinator
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [service.yaml, statefulset.yaml]
images:
  - {name: drao, newName: drao, newTag: local}  # set these to where you pushed the image
secretGenerator:
  - name: drao-coordinator-tls
    files: [tls/ca.crt, tls/tls.crt, tls/tls.key, tls/revoked.crl]
    # Under a fixed name, a new revocation list reaches the running pod.
    options: {disableNameSuffixHash: true}
