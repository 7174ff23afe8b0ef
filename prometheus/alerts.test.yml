# promtool test rules prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a blind node alerts across a handover, and a short blindness does not
    interval: 30s
    input_series:
      - series: tidemark_node_condition{instance="a", tenant="t", deployment="shop", node="web", condition="blind"}
        values: 1x5 stale
      - series: tidemark_node_condition{instance="b", tenant="t", deployment="shop", node="web", condition="blind"}
        values: _x7 1x10
      - series: tidemark_node_condition{instance="a", tenant="t", deployment="shop", node="db", condition="blind"}
        values: 1x4 0x12
    alert_rule_test:
      - { eval_time: 4m, alertname: TidemarkPolicyBlind }
      - eval_time: 5m
        alertname: TidemarkPolicyBlind
        exp_alerts:
          - exp_labels: { severity: warning, tenant: t, deployment: shop, node: web }
            exp_annotations: { summary: shop/web has instances that send no samples }

  - name: a node at its max alerts after 15 minutes, and a pinned one does not
    interval: 30s
    input_series:
      - series: tidemark_node_condition{tenant="t", deployment="shop", node="web", condition="at_max"}
        values: 1x32 0x10
      - series: tidemark_node_condition{tenant="t", deployment="shop", node="db", condition="pinned"}
        values: 1x42
    alert_rule_test:
      - { eval_time: 14m, alertname: TidemarkStuckAtMax }
      - eval_time: 15m
        alertname: TidemarkStuckAtMax
        exp_alerts:
          - exp_labels: { severity: warning, tenant: t, deployment: shop, node: web }
            exp_annotations: { summary: shop/web needs more instances than its max }
      - { eval_time: 18m, alertname: TidemarkStuckAtMax }

  - name: a lasting fault of a node alerts after 10 minutes
    interval: 30s
    input_series:
      - series: tidemark_node_condition{tenant="t", deployment="shop", node="web", condition="source_failing"}
        values: 1x22
      - series: tidemark_node_condition{tenant="t", deployment="shop", node="web", condition="capacity_missing"}
        values: 1x22
      - series: tidemark_node_condition{tenant="t", deployment="shop", node="web", condition="count_uncertain"}
        values: 1x22
      - series: tidemark_node_condition{tenant="t", deployment="shop", node="web", condition="flapping"}
        values: 1x22
      - series: tidemark_node_condition{tenant="t", deployment="shop", node="web", condition="stalled"}
        values: 1x22
    alert_rule_test:
      - { eval_time: 9m, alertname: TidemarkSourceFailing }
      - eval_time: 10m
        alertname: TidemarkSourceFailing
        exp_alerts:
          - exp_labels: { severity: warning, tenant: t, deployment: shop, node: web }
            exp_annotations: { summary: shop/web cannot read its sources whole }
      - { eval_time: 9m, alertname: TidemarkCapacityMissing }
      - eval_time: 10m
        alertname: TidemarkCapacityMissing
        exp_alerts:
          - exp_labels: { severity: warning, tenant: t, deployment: shop, node: web }
            exp_annotations: { summary: shop/web lacks instances that it ordered }
      - { eval_time: 9m, alertname: TidemarkCountUncertain }
      - eval_time: 10m
        alertname: TidemarkCountUncertain
        exp_alerts:
          - exp_labels: { severity: warning, tenant: t, deployment: shop, node: web }
            exp_annotations: { summary: shop/web does not know the count of its target }
      - { eval_time: 9m, alertname: TidemarkFlapping }
      - eval_time: 10m
        alertname: TidemarkFlapping
        exp_alerts:
          - exp_labels: { severity: warning, tenant: t, deployment: shop, node: web }
            exp_annotations: { summary: shop/web keeps undoing its scale-ins }
      - { eval_time: 9m, alertname: TidemarkStalled }
      - eval_time: 10m
        alertname: TidemarkStalled
        exp_alerts:
          - exp_labels: { severity: warning, tenant: t, deployment: shop, node: web }
            exp_annotations: { summary: shop/web has a backlog that more workers do not clear }

  - name: a crash loop alerts after 3 minutes, and a kill at once
    interval: 1m
    input_series:
      - series: tidemark_node_condition{tenant="t", deployment="shop", node="web", condition="crash_loop"}
        values: 1x10
      - { series: tidemark_instances_killed_total, values: 0x4 1x20 }
    alert_rule_test:
      - { eval_time: 2m, alertname: TidemarkCrashLoop }
      - eval_time: 3m
        alertname: TidemarkCrashLoop
        exp_alerts:
          - exp_labels: { severity: warning, tenant: t, deployment: shop, node: web }
            exp_annotations: { summary: shop/web has instances that keep crashing }
      - { eval_time: 4m, alertname: TidemarkInstancesKilled }
      - eval_time: 6m
        alertname: TidemarkInstancesKilled
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: Instances were killed after their stop_timeout in the last 15 minutes }

  - name: an evaluation that throws, or a late poll, alerts at once
    interval: 1m
    input_series:
      - { series: 'tidemark_evaluation_failures_total{instance="a"}', values: 0x4 1x20 }
      - { series: 'tidemark_polls_late_total{source="scrape"}', values: 0x4 3x20 }
    alert_rule_test:
      - { eval_time: 4m, alertname: TidemarkPollsLate }
      - eval_time: 6m
        alertname: TidemarkPollsLate
        exp_alerts:
          - exp_labels: { severity: warning, source: scrape }
            exp_annotations: { summary: scrape polls waited too long for a free slot }
      - { eval_time: 4m, alertname: TidemarkEvaluationsFailing }
      - eval_time: 6m
        alertname: TidemarkEvaluationsFailing
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations: { summary: a fails to evaluate some of its nodes }

  - name: a failure or a drop alerts for a while, and a success does not
    interval: 1m
    input_series:
      - { series: 'tidemark_executions_total{workflow="scale", status="failed"}', values: 0x4 1x25 }
      - { series: 'tidemark_executions_total{workflow="install", status="terminated"}', values: 0+1x30 }
      - { series: 'tidemark_samples_dropped_total{cause="history"}', values: 0x4 5000x25 }
    alert_rule_test:
      - { eval_time: 4m, alertname: TidemarkExecutionsFailing }
      - eval_time: 6m
        alertname: TidemarkExecutionsFailing
        exp_alerts:
          - exp_labels: { severity: warning, workflow: scale }
            exp_annotations: { summary: scale executions failed in the last 15 minutes }
      - eval_time: 6m
        alertname: TidemarkSamplesDropped
        exp_alerts:
          - exp_labels: { severity: warning, cause: history }
            exp_annotations: { summary: "Samples were dropped, with cause history" }
      - { eval_time: 25m, alertname: TidemarkExecutionsFailing }
      - { eval_time: 25m, alertname: TidemarkSamplesDropped }

  - name: a failure alerts though its series was not there before
    interval: 1m
    input_series:
      - { series: 'tidemark_executions_total{workflow="backup", status="failed"}', values: _x5 1x25 }
    alert_rule_test:
      - { eval_time: 4m, alertname: TidemarkExecutionsFailing }
      - eval_time: 6m
        alertname: TidemarkExecutionsFailing
        exp_alerts:
          - exp_labels: { severity: warning, workflow: backup }
            exp_annotations: { summary: backup executions failed in the last 15 minutes }
      - { eval_time: 25m, alertname: TidemarkExecutionsFailing }

  - name: only the replica that is often late alerts
    interval: 1m
    input_series:
      - { series: 'tidemark_tick_lag_seconds_bucket{instance="slow", le="0.5"}', values: 0+40x10 }
      - { series: 'tidemark_tick_lag_seconds_bucket{instance="slow", le="1"}', values: 0+60x10 }
      - { series: 'tidemark_tick_lag_seconds_bucket{instance="slow", le="+Inf"}', values: 0+60x10 }
      - { series: 'tidemark_tick_lag_seconds_bucket{instance="well", le="0.5"}', values: 0+58x10 }
      - { series: 'tidemark_tick_lag_seconds_bucket{instance="well", le="1"}', values: 0+60x10 }
      - { series: 'tidemark_tick_lag_seconds_bucket{instance="well", le="+Inf"}', values: 0+60x10 }
    alert_rule_test:
      - { eval_time: 4m, alertname: TidemarkEvaluationLag }
      - eval_time: 8m
        alertname: TidemarkEvaluationLag
        exp_alerts:
          - exp_labels: { severity: warning, instance: slow }
            exp_annotations: { summary: slow begins over a tenth of its evaluations more than 0.5 s late }

  - name: one replica's death leaves no partition unowned, and the last one's does
    interval: 1m
    input_series:
      - { series: 'tidemark_partitions_owned{instance="a"}', values: 32 32 stale }
      - { series: 'tidemark_partitions_owned{instance="b"}', values: 32 32 32 64 64 64 stale }
      - { series: 'up{job="tidemark", instance="a"}', values: 1 1 0x8 }
      - { series: 'tidemark_backend_up{instance="b", name="history"}', values: 1 1 0 0 0 0 stale }
      - { series: 'tidemark_backend_up{instance="b", name="state"}', values: 1 1 1 1 0 1 stale }
    alert_rule_test:
      - { eval_time: 5m, alertname: TidemarkPartitionsUnowned }
      - eval_time: 5m
        alertname: TidemarkProcessDown
        exp_alerts:
          - exp_labels: { severity: warning, job: tidemark, instance: a }
            exp_annotations: { summary: a cannot be scraped }
      - eval_time: 4m
        alertname: TidemarkBackendDown
        exp_alerts:
          - exp_labels: { severity: critical, name: history }
            exp_annotations: { summary: The history back end is failing }
      - eval_time: 9m
        alertname: TidemarkPartitionsUnowned
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: Only 0 of 64 partitions are being evaluated }
