global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: pghoist
    static_configs:
      # Each proxy's admin port. In Kubernetes, use the PodMonitor instead.
      - targets: ["pghoist:9432"]
