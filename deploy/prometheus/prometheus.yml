global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: scittd
    static_configs:
      - targets: ["scittd:9464"]
