# promtool test rules deploy/prometheus/alerts_test.yml
rule_files: [alerts.yml]

tests:
  - name: a busy, healthy log, whose idle replica lags and whose clients err now and then
    interval: 1m
    input_series:
      - {series: 'up{job="scittd",instance="a"}', values: 1x40}
      - {series: 'up{job="scittd",instance="b"}', values: 1x20 0 0 1x17}
      - {series: 'scittd_tree_size{job="scittd",instance="a"}', values: 1+1000x29 stale}
      - {series: 'scittd_tree_size{job="scittd",instance="b"}', values: 1x40}
      - {series: 'scittd_registrations_total{job="scittd",instance="a",outcome="created"}', values: 0+1000x40}
      - {series: 'scittd_registrations_total{job="scittd",instance="a",outcome="busy"}', values: 0+5x40}
      - {series: 'scittd_registrations_total{job="scittd",instance="a",outcome="malformed"}', values: 0+50x40}
      - {series: 'scittd_requests_total{job="scittd",instance="a",route="/entries",outcome="unavailable"}', values: 1x10 9x29}
      - {series: 'scittd_commit_duration_seconds_bucket{job="scittd",instance="a",le="0.512"}', values: 0+999x40}
      - {series: 'scittd_commit_duration_seconds_bucket{job="scittd",instance="a",le="2.048"}', values: 0+1000x40}
      - {series: 'scittd_commit_duration_seconds_bucket{job="scittd",instance="a",le="+Inf"}', values: 0+1000x40}
      - {series: 'scittd_witnessed_size{job="scittd",instance="a"}', values: 1 1+1000x39}
      - {series: 'scittd_witness_requests_total{job="scittd",instance="a",witness="w",outcome="conflict"}', values: 0x40}
      - {series: 'scittd_witness_requests_total{job="scittd",instance="a",witness="w",outcome="unavailable"}', values: 0+1x40}
      - {series: 'up{job="scitt-monitor",instance="m"}', values: 1x40}
      - {series: 'scitt_monitor_last_success_timestamp_seconds{job="scitt-monitor",instance="m"}', values: 0+60x40}
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing"}[40m])', eval_time: 40m, exp_samples: []}

  - name: one failed check, and later another
    interval: 1m
    input_series:
      - {series: 'scittd_requests_total{job="scittd",instance="a",route="/readyz",outcome="integrity"}', values: _x5 1x24 2x5}
    alert_rule_test:
      - alertname: ScittdIntegrity
        eval_time: 5m
        exp_alerts: &integrity
          - exp_labels: {job: scittd, instance: a, severity: critical}
            exp_annotations: {summary: "a does not trust its database, and will not sign. Read its log, and keep its data directory."}
      - {alertname: ScittdIntegrity, eval_time: 25m, exp_alerts: []}
      - {alertname: ScittdIntegrity, eval_time: 31m, exp_alerts: *integrity}

  - name: the database and the data directory are both restored
    interval: 1m
    input_series:
      - {series: 'scittd_tree_size{job="scittd",instance="a"}', values: 500x9 stale _x2 400x5}
    alert_rule_test:
      - alertname: ScittdTreeShrank
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: scittd, severity: critical}
            exp_annotations: {summary: "The log is smaller than every replica has seen it. Stop it, since it may be signing on a restored database."}

  - name: one replica goes, then the other, then Prometheus finds none
    interval: 1m
    input_series:
      - {series: 'up{job="scittd",instance="a"}', values: 0x19 stale}
      - {series: 'up{job="scittd",instance="b"}', values: 1x9 0x9 stale}
    alert_rule_test:
      - alertname: ScittdReplicaDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: scittd, instance: a, severity: warning}
            exp_annotations: {summary: "a does not answer. If it refuses to start, it says why in its log."}
      - {alertname: ScittdDown, eval_time: 6m, exp_alerts: []}
      - {alertname: ScittdReplicaDown, eval_time: 18m, exp_alerts: []}
      - alertname: ScittdDown
        eval_time: 13m
        exp_alerts: &down
          - exp_labels: {job: scittd, severity: critical}
            exp_annotations: {summary: No replica answers. One that refuses to start says why in its log.}
      - {alertname: ScittdDown, eval_time: 30m, exp_alerts: *down}

  - name: the database goes away for ten minutes
    interval: 1m
    input_series:
      - {series: 'scittd_requests_total{job="scittd",instance="a",route="/readyz",outcome="unavailable"}', values: 1+12x10 121x10}
    alert_rule_test:
      - alertname: ScittdDatabaseUnavailable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: scittd, instance: a, severity: critical}
            exp_annotations: {summary: a cannot use its database. It resumes by itself when it can.}
      - {alertname: ScittdDatabaseUnavailable, eval_time: 15m, exp_alerts: []}

  - name: slow commits fill the queue
    interval: 1m
    input_series:
      - {series: 'scittd_registrations_total{job="scittd",instance="a",outcome="created"}', values: 0+75x20}
      - {series: 'scittd_registrations_total{job="scittd",instance="a",outcome="busy"}', values: 0+25x20}
      - {series: 'scittd_commit_duration_seconds_bucket{job="scittd",instance="a",le="1.024"}', values: 0+9x20}
      - {series: 'scittd_commit_duration_seconds_bucket{job="scittd",instance="a",le="2.048"}', values: 0+10x20}
      - {series: 'scittd_commit_duration_seconds_bucket{job="scittd",instance="a",le="+Inf"}', values: 0+10x20}
    alert_rule_test:
      - alertname: ScittdOverloaded
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: scittd, severity: warning}
            exp_annotations: {summary: 25% of statements find the queue full. Check the commit time and the processors.}
      - alertname: ScittdSlowCommits
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: scittd, instance: a, severity: warning}
            exp_annotations: {summary: Commits of a take more than a second. Check the database's disk and its standby.}
      - {alertname: ScittdStatementsRefused, eval_time: 20m, exp_alerts: []}

  - name: an agent's token expires
    interval: 1m
    input_series:
      - {series: 'scittd_registrations_total{job="scittd",instance="a",outcome="created"}', values: 0+80x20}
      - {series: 'scittd_registrations_total{job="scittd",instance="a",outcome="credentials"}', values: 0+20x20}
    alert_rule_test:
      - alertname: ScittdStatementsRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: scittd, severity: warning}
            exp_annotations: {summary: "20% of statements are refused, so some actions go unrecorded. The dashboard shows why."}

  - name: the log forks, so its witness refuses it and a monitor stops
    interval: 1m
    input_series:
      - {series: 'scittd_tree_size{job="scittd",instance="a"}', values: 10+1x20}
      - {series: 'scittd_witnessed_size{job="scittd",instance="a"}', values: 10x20}
      - {series: 'scittd_witness_requests_total{job="scittd",instance="a",witness="w",outcome="conflict"}', values: 1x20}
      - {series: 'up{job="scitt-monitor",instance="m"}', values: 1 0x19}
    alert_rule_test:
      - alertname: ScittdWitnessConflict
        eval_time: 0m
        exp_alerts:
          - exp_labels: {job: scittd, witness: w, severity: critical}
            exp_annotations: {summary: "w has seen a history that the log does not extend. Stop the log, since it has forked or lost entries."}
      - alertname: ScittdNotWitnessed
        eval_time: 17m
        exp_alerts:
          - exp_labels: {job: scittd, severity: warning}
            exp_annotations: {summary: Entries still lack a quorum of cosignatures. The dashboard shows which witness fails.}
      - alertname: ScittMonitorDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: scitt-monitor, instance: m, severity: critical}
            exp_annotations: {summary: "The monitor m has stopped, as it does when the log misbehaves. Read its output."}

  - name: a monitor loses sight of the log
    interval: 1m
    input_series:
      - {series: 'scitt_monitor_last_success_timestamp_seconds{job="scitt-monitor",instance="m"}', values: 0 60x20}
    alert_rule_test:
      - alertname: ScittMonitorFailing
        eval_time: 13m
        exp_alerts:
          - exp_labels: {job: scitt-monitor, instance: m, severity: warning}
            exp_annotations: {summary: The checks of the monitor m keep failing. Read its output.}
