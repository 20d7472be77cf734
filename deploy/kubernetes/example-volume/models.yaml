apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: spcmon-models
spec:
  # Pods on several nodes share it, also during a rollout. On a cluster of one node, ReadWriteOnce will do.
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 1Gi}
---
# An idle pod through which the models are copied, as the daemon's pods may only read them.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: spcmon-models
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: spcmon-models
  template:
    metadata:
      labels:
        app.kubernetes.io/name: spcmon-models
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 1
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: models
          image: spcmon:0.3.0
          command: [sleep, infinity]
          resources:
            requests: {cpu: 1m, memory: 8Mi}
            limits: {memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: models, mountPath: /var/lib/spcmon/models}
      volumes:
        - name: models
          persistentVolumeClaim: {claimName: spcmon-models}
