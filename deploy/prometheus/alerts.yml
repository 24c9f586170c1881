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

  # Silent unless the log has witnesses.
  - name: scittd-witnesses
    rules:
      - alert: ScittdWitnessConflict
        expr: sum by (job, witness) (scittd_witness_requests_total{outcome="conflict"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.witness }} has seen a history that the log does not extend. Stop the log, since it has forked or lost entries."

      - alert: ScittdNotWitnessed
        expr: max by (job) (scittd_witnessed_size) < max by (job) (scittd_tree_size offset 10m)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Entries still lack a quorum of cosignatures. The dashboard shows which witness fails.

  # Silent unless `scitt-cli monitor` is scraped, in the job scitt-monitor.
  - name: scitt-monitor
    rules:
      # It exits on a fork or a rollback, too soon for a last scrape to say so.
      - alert: ScittMonitorDown
        expr: up{job="scitt-monitor"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The monitor {{ $labels.instance }} has stopped, as it does when the log misbehaves. Read its output."

      - alert: ScittMonitorFailing
        expr: time() - scitt_monitor_last_success_timestamp_seconds > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The checks of the monitor {{ $labels.instance }} keep failing. Read its output."
