apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: drao-coordinator
spec:
  replicas: 1  # a state folder serves one coordinator
  serviceName: drao-coordinator
  selector:
    matchLabels:
      app.kubernetes.io/name: drao-coordinator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: drao-coordinator
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9411"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would set DRAO_* variables
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: coordinator
          image: drao
          args: [server, --listen, "0.0.0.0:7411", --metrics, "0.0.0.0:9411"]
          env:
            - {name: DRAO_TLS, value: /tls}
            - {name: DRAO_LOG_FORMAT, value: json}
          ports:
            - {name: grpc, containerPort: 7411}
            - {name: metrics, containerPort: 9411}
          # The kubelet's own gRPC probe has no client certificate, so drao does the asking.
          startupProbe:
            tcpSocket: {port: grpc}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            exec: {command: [drao, check, --ping]}
            periodSeconds: 20
            timeoutSeconds: 15
          livenessProbe:
            exec: {command: [drao, check, --ping]}
            periodSeconds: 60
            timeoutSeconds: 30
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "2", memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: state, mountPath: /state}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tls
          secret: {secretName: drao-coordinator-tls, defaultMode: 288}  # 0440
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
