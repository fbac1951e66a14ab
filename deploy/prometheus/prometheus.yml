global:
  # Keep this at 30s or less, so that two scrapes see each minute's peak intensity.
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: tickhawk
    static_configs:
      # The compose file's service. On one host without containers: 127.0.0.1:9747.
      - targets: ["tickhawk:9747"]
