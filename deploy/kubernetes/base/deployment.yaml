# No `replicas`: it is 1 until an overlay or an autoscaler says otherwise.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: spcmon
  labels:
    app.kubernetes.io/name: spcmon
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: spcmon
  # Safe across releases: an old pod refuses a newer checkpoint, and leaves its partitions to the new pods.
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: spcmon
    spec:
      automountServiceAccountToken: false
      # Kubernetes would set SPCMON_PORT and the like for the Service, among spcmon's own settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: spcmon
      containers:
        - name: spcmon
          image: spcmon:0.3.0
          args: [run, --config, /etc/spcmon/spcmon.toml]
          env:
            - name: SPCMON_HTTP__LISTEN
              value: ":9750" # every interface, by IPv4 and IPv6
            - name: SPCMON_LOG__FORMAT
              value: json
            # A key of the Secret named sasl_password or ssl_password is found here by its name.
            - name: CREDENTIALS_DIRECTORY
              value: /run/secrets/spcmon
          ports:
            - name: http
              containerPort: 9750
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          # Follows the loop's progress, so an outage of Kafka restarts nothing.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # Whole volumes, never subPath, so that a changed ConfigMap arrives and is reloaded.
          volumeMounts:
            - {name: cache, mountPath: /var/cache/spcmon}
            - {name: settings, mountPath: /etc/spcmon, readOnly: true}
            - {name: models, mountPath: /var/lib/spcmon/models, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/spcmon, readOnly: true}
      volumes:
        # The compiled loops, which the fit workers and a restarted container then need not compile again.
        - name: cache
          emptyDir: {sizeLimit: 100Mi}
        - name: settings
          configMap: {name: spcmon-settings}
        - name: models
          configMap: {name: spcmon-models}
        - name: secrets
          secret: {secretName: spcmon, optional: true, defaultMode: 288} # 0440
