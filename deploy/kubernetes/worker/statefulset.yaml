apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: drao-worker
spec:
  replicas: 1  # a second worker under the same name is refused
  serviceName: drao-worker
  selector:
    matchLabels:
      app.kubernetes.io/name: drao-worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: drao-worker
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
        - name: worker
          image: drao
          args: [worker, --data, /data, --policy, /policy/policy.toml]
          envFrom:
            - configMapRef: {name: drao-worker-settings}
          env:
            - {name: DRAO_TLS, value: /tls}
            - {name: DRAO_LOG_FORMAT, value: json}
          # No liveness probe: a worker redials by itself, and a restart would not bring back
          # its coordinator.
          readinessProbe:
            exec: {command: [drao, check, --ping]}
            periodSeconds: 30
            timeoutSeconds: 20
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "2", memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: policy, mountPath: /policy, readOnly: true}
            - {name: data, mountPath: /data, readOnly: true}
            - {name: state, mountPath: /state}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tls
          secret: {secretName: drao-worker-tls, defaultMode: 288}  # 0440
        - name: policy
          configMap: {name: drao-worker-policy}
        - name: data
          persistentVolumeClaim: {claimName: drao-data, readOnly: true}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
