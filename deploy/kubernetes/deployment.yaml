# An app with pghoist as a native sidecar (Kubernetes 1.29 or later): it starts before the app and stops after it.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: shop
  template:
    metadata:
      labels:
        app.kubernetes.io/name: shop
        # What the PodMonitor selects.
        pghoist: sidecar
    spec:
      # The app's own shutdown, then up to PGHOIST_DRAIN_TIMEOUT.
      terminationGracePeriodSeconds: 60
      securityContext:
        fsGroup: 65532
      initContainers:
        - name: pghoist
          image: registry.example.com/pghoist:0.1.0
          restartPolicy: Always
          env:
            - { name: PGHOIST_UPSTREAM, value: "postgres://app@postgres:5432/shop" }
            - { name: PGHOIST_UPSTREAM_PASSWORD_FILE, value: /run/secrets/postgres/password }
            # Only this pod can connect.
            - { name: PGHOIST_LISTEN, value: "127.0.0.1:6432" }
            # The kubelet and Prometheus come from outside the pod.
            - { name: PGHOIST_ADMIN_LISTEN, value: "0.0.0.0:9432" }
            # Plus nine for logins, times the replicas, surge included, this must stay below the server's max_connections.
            - { name: PGHOIST_POOL_MAX_BACKENDS, value: "20" }
            - { name: PGHOIST_DRAIN_TIMEOUT, value: 25s }
            - { name: PGHOIST_LOG_FORMAT, value: json }
          ports:
            - { name: pghoist-admin, containerPort: 9432 }
          startupProbe:
            httpGet: { path: /healthz, port: pghoist-admin }
            periodSeconds: 1
            failureThreshold: 30
          livenessProbe:
            httpGet: { path: /healthz, port: pghoist-admin }
            timeoutSeconds: 5
          # Takes the pod out of service while Postgres is unreachable. Remove it if the app is of use without.
          readinessProbe:
            httpGet: { path: /readyz, port: pghoist-admin }
            periodSeconds: 5
          resources:
            requests: { cpu: 100m, memory: 64Mi }
            # No CPU limit: throttling the proxy would stall every query.
            limits: { memory: 512Mi }
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: postgres-password, mountPath: /run/secrets/postgres, readOnly: true }
      containers:
        - name: app
          image: registry.example.com/shop:1.0.0
          env:
            - { name: DATABASE_URL, value: "postgres://app@127.0.0.1:6432/shop" }
            - name: PGPASSWORD
              valueFrom:
                secretKeyRef: { name: shop-postgres, key: password }
      volumes:
        - name: postgres-password
          secret:
            secretName: shop-postgres
            defaultMode: 288 # 0440
