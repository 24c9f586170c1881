# These expect every replica of one log in the job scittd.
groups:
  - name: scittd
    rules:
      # The series appears with its first failure, which increase() cannot see,
      # so the second half looks for one that is new.
      - alert: ScittdIntegrity
        expr: |
          sum by (job, instance) (increase(scittd_requests_total{outcome="integrity"}[10m])) > 0
          or
          sum by (job, instance) (
            scittd_requests_total{outcome="integrity"} unless scittd_requests_total{outcome="integrity"} offset 10m
          )
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not trust its database, and will not sign. Read its log, and keep its data directory."

      - alert: ScittdTreeShrank
        expr: max by (job) (scittd_tree_size) < min by (job) (max_over_time(scittd_tree_size[1h]))
        labels: {severity: critical}
        annotations:
          summary: The log is smaller than every replica has seen it. Stop it, since it may be signing on a restored database.

      - alert: ScittdDown
        expr: max by (job) (up{job="scittd"}) == 0 or absent(up{job="scittd"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No replica answers. One that refuses to start says why in its log.

      - alert: ScittdReplicaDown
        expr: up{job="scittd"} == 0 and on (job) up{job="scittd"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer. If it refuses to start, it says why in its log."

      - alert: ScittdDatabaseUnavailable
        expr: sum by (job, instance) (rate(scittd_requests_total{outcome="unavailable"}[2m])) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use its database. It resumes by itself when it can."

      - alert: ScittdOverloaded
        expr: |
          sum by (job) (rate(scittd_registrations_total{outcome="busy"}[5m]))
          / sum by (job) (rate(scittd_registrations_total[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of statements find the queue full. Check the commit time and the processors."

      - alert: ScittdSlowCommits
        expr: histogram_quantile(0.99, sum by (job, instance, le) (rate(scittd_commit_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Commits of {{ $labels.instance }} take more than a second. Check the database's disk and its standby."

      - alert: ScittdStatementsRefused
        expr: |
          sum by (job) (rate(scittd_registrations_total{outcome!~"created|existing|busy|integrity|unavailable|abandoned|shutting_down"}[10m]))
          / sum by (job) (rate(scittd_registrations_total[10m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of statements are refused, so some actions go unrecorded. The dashboard shows why."
