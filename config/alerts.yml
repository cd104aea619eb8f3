groups:
  - name: histune
    rules:
      - alert: HistuneErrorRising
        expr: >
          histogram_quantile(0.95, sum by (table, le) (rate(histune_feedback_q_error_bucket[30m])))
          > 3 * histogram_quantile(0.95, sum by (table, le) (rate(histune_feedback_q_error_bucket[1d] offset 1h)))
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Estimates on {{ $labels.table }} are three times as far off as over the day before.
          action: Look at its worst query shapes with `histune status`. Reload it, or roll it back.

      - alert: HistuneReloadNeeded
        expr: histune_needs_reload == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.table }} has drifted from its load, or its sample is depleted."
          action: Load or import it again.

      - alert: HistuneQueueGrowing
        expr: avg_over_time(histune_write_queue_depth[5m]) > 48
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Writes come faster than the daemon can take them.
          action: Report a smaller share of the queries, or give it a faster disk.

      - alert: HistuneStoreFailing
        expr: histune_store_failing == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The daemon cannot write to its store. Estimates go on.
          action: Its log has the cause. Writes resume by themselves once that is mended.

      - alert: HistuneStoreDamaged
        expr: histune_damaged_tables > 0 or histune_damaged_records_total > 0
        labels: { severity: critical }
        annotations:
          summary: The daemon found damage in its store when it started.
          action: Its log names the tables. Check the disk, and load or import them again.

      - alert: HistuneNodeBehind
        expr: histune_cluster_following == 0 or histune_cluster_lag_seconds > 30
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The node at {{ $labels.instance }} is cut off from its cluster, or far behind it.
          action: Its estimates go on, from old statistics. Its log has the cause; check NATS.

      - alert: HistunePostgresOutage
        expr: histune_postgres_outages > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The daemon cannot sync with a database, or cannot read its log.
          action: Its dashboard has the cause. Estimates go on, from statistics that grow old.

      - alert: HistuneDown
        expr: up{job="histune"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The daemon at {{ $labels.instance }} does not answer.
          action: Front ends are planning with their own estimates until it is back.
