groups:
  # A node's gauges move between replicas with its lease. Dropping `instance` and looking a minute back
  # keeps a handover from starting the wait again.
  - name: tidemark-nodes
    rules:
      - alert: TidemarkPolicyBlind
        expr: max by (tenant, deployment, node) (max_over_time(tidemark_node_condition{condition="blind"}[1m])) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.deployment }}/{{ $labels.node }} has instances that send no samples"
      - alert: TidemarkStuckAtMax
        expr: max by (tenant, deployment, node) (max_over_time(tidemark_node_condition{condition="at_max"}[1m])) == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.deployment }}/{{ $labels.node }} needs more instances than its max"
      - alert: TidemarkSourceFailing
        expr: max by (tenant, deployment, node) (max_over_time(tidemark_node_condition{condition="source_failing"}[1m])) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.deployment }}/{{ $labels.node }} cannot read its sources whole"
      - alert: TidemarkCapacityMissing
        expr: max by (tenant, deployment, node) (max_over_time(tidemark_node_condition{condition="capacity_missing"}[1m])) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.deployment }}/{{ $labels.node }} lacks instances that it ordered"
      - alert: TidemarkCountUncertain
        expr: max by (tenant, deployment, node) (max_over_time(tidemark_node_condition{condition="count_uncertain"}[1m])) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.deployment }}/{{ $labels.node }} does not know the count of its target"
      - alert: TidemarkFlapping
        expr: max by (tenant, deployment, node) (max_over_time(tidemark_node_condition{condition="flapping"}[1m])) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.deployment }}/{{ $labels.node }} keeps undoing its scale-ins"
      - alert: TidemarkStalled
        expr: max by (tenant, deployment, node) (max_over_time(tidemark_node_condition{condition="stalled"}[1m])) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.deployment }}/{{ $labels.node }} has a backlog that more workers do not clear"
      - alert: TidemarkCrashLoop
        expr: max by (tenant, deployment, node) (max_over_time(tidemark_node_condition{condition="crash_loop"}[1m])) == 1
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.deployment }}/{{ $labels.node }} has instances that keep crashing"
      - alert: TidemarkInstancesKilled
        expr: sum(increase(tidemark_instances_killed_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Instances were killed after their stop_timeout in the last 15 minutes
      # A custom workflow's series first appears with its first failure, which increase() cannot see.
      - alert: TidemarkExecutionsFailing
        expr: >-
          sum by (workflow) (increase(tidemark_executions_total{status="failed"}[15m])) > 0
          or sum by (workflow) (
            tidemark_executions_total{status="failed"}
            unless last_over_time(tidemark_executions_total{status="failed"}[1h] offset 15m)
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.workflow }} executions failed in the last 15 minutes"

  - name: tidemark-service
    rules:
      - alert: TidemarkEvaluationLag
        expr: histogram_quantile(0.9, sum by (instance, le) (rate(tidemark_tick_lag_seconds_bucket[5m]))) > 0.5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} begins over a tenth of its evaluations more than 0.5 s late"
      - alert: TidemarkEvaluationsFailing
        expr: sum by (instance) (increase(tidemark_evaluation_failures_total[10m])) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} fails to evaluate some of its nodes"
      - alert: TidemarkPollsLate
        expr: sum by (source) (increase(tidemark_polls_late_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.source }} polls waited too long for a free slot"
      - alert: TidemarkPartitionsUnowned
        expr: (sum(tidemark_partitions_owned) or vector(0)) < 64
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Only {{ $value }} of 64 partitions are being evaluated"
      - alert: TidemarkProcessDown
        expr: up{job="tidemark"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
      - alert: TidemarkBackendDown
        expr: min by (name) (tidemark_backend_up) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.name }} back end is failing"
      - alert: TidemarkSamplesDropped
        expr: sum by (cause) (increase(tidemark_samples_dropped_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Samples were dropped, with cause {{ $labels.cause }}"
