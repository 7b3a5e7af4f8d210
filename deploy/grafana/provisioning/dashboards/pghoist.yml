apiVersion: 1
providers:
  - name: pghoist
    type: file
    options:
      path: /etc/grafana/dashboards
