# Each alert fires on what it is for.
rule_files: [../../config/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="histune"}', values: 1x300 0x10 }
      - { series: 'histune_needs_reload{table="t"}', values: 0x200 1x100 }
      - { series: histune_write_queue_depth, values: 0x280 60x20 }
      - { series: histune_store_failing, values: 0x290 1x10 }
      - { series: histune_postgres_outages, values: 0x280 1x20 }
      - { series: histune_damaged_tables, values: 0x295 1x5 }
      - { series: 'histune_feedback_q_error_bucket{table="t", le="2"}', values: 0+100x240 24000x60 }
      - { series: 'histune_feedback_q_error_bucket{table="t", le="30"}', values: 0+100x300 }
      - { series: 'histune_feedback_q_error_bucket{table="t", le="+Inf"}', values: 0+100x300 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 190m, exp_samples: [] }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 300m
        exp_samples:
          - { labels: '{alertname="HistuneErrorRising"}', value: 1 }
          - { labels: '{alertname="HistuneReloadNeeded"}', value: 1 }
          - { labels: '{alertname="HistuneQueueGrowing"}', value: 1 }
          - { labels: '{alertname="HistuneStoreFailing"}', value: 1 }
          - { labels: '{alertname="HistuneStoreDamaged"}', value: 1 }
          - { labels: '{alertname="HistunePostgresOutage"}', value: 1 }
      - expr: count(ALERTS{alertname="HistuneDown", alertstate="firing"})
        eval_time: 308m
        exp_samples: [{ labels: "{}", value: 1 }]
