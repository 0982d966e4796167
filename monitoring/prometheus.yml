global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

# Without an Alertmanager, an alert reaches nobody. alertmanager.yml says who gets them.
alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  # The dashboards and alerts rely on this job name, and on a `site` label for each agent.
  - job_name: wearwatch
    static_configs:
      - targets: ["127.0.0.1:9464"]
        labels: { site: line-1 }
