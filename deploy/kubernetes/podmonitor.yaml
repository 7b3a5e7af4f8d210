# Needs the Prometheus Operator.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: pghoist
spec:
  selector:
    matchLabels:
      pghoist: sidecar
  podMetricsEndpoints:
    - port: pghoist-admin
      path: /metrics
      interval: 15s
