apiVersion: apps/v1
kind: Deployment
metadata:
  name: lmpcast
  labels:
    app.kubernetes.io/name: lmpcast
spec:
  replicas: 2 # an owner and a standby; Kafka decides which is which
  minReadySeconds: 15
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: lmpcast
  template:
    metadata:
      labels:
        app.kubernetes.io/name: lmpcast
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # their variables would start with LMPCAST_, as the settings do
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash] # so that a rollout's old pods do not count
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: lmpcast
      containers:
        - name: lmpcast
          image: lmpcast
          args: [run, /etc/lmpcast/market.toml]
          envFrom:
            - configMapRef:
                name: lmpcast-settings
          ports:
            - name: http
              containerPort: 9464
          # /healthz answers once the case is read. It does not wait for the kernels or for Kafka,
          # since a restart would help with neither.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          # No CPU limit: throttling would hold up the heartbeats as well as the run.
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: market, mountPath: /etc/lmpcast, readOnly: true}
            - {name: kafka, mountPath: /run/secrets/kafka, readOnly: true}
            - {name: state, mountPath: /var/lib/lmpcast}
            - {name: kernels, mountPath: /var/cache/lmpcast}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: market
          configMap:
            name: lmpcast-market
        # Mounted whole, as a subPath would never see a replaced secret.
        - name: kafka
          secret:
            secretName: lmpcast-kafka
            defaultMode: 0440
        # The state that matters is in Kafka. These only save time.
        - {name: state, emptyDir: {}}
        - {name: kernels, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
