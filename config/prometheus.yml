# Scrapes a daemon on this machine: prometheus --config.file=config/prometheus.yml
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: histune
    static_configs:
      - targets: ["127.0.0.1:7434"]
    # For a daemon with TLS and tokens:
    # scheme: https
    # authorization:
    #   credentials_file: /etc/prometheus/histune-read-token
