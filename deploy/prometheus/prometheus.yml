# For the compose stack.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: lmpcast
    static_configs:
      - targets: ["daemon-a:9464", "daemon-b:9464"]
