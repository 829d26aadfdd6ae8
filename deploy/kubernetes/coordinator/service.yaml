# For sites outside the cluster, make this a LoadBalancer. TLS must pass through to the pod.
apiVersion: v1
kind: Service
metadata:
  name: drao-coordinator
spec:
  selector:
    app.kubernetes.io/name: drao-coordinator
  ports:
    - {name: grpc, port: 7411, targetPort: grpc}
