document: ../queue.yaml
tests:
  - name: wakes for one job, stays while it runs, and goes back
    interval: 5s
    series:
      - { metric: jobs.waiting, of: node, values: 0x1m 1 0x15m }
      - { metric: jobs.active, of: node, values: 0x1m 0 1x10m 0x5m }
      - { metric: jobs.added, of: node, values: 0x1m 1 1x15m }
    expect:
      - { at: 55s, count: 0 }
      - { at: 1m, until: 11m, count: 1 }
      - { at: 15m, count: 0 }

  - name: workers that are slow to take their first jobs are kept
    interval: 5s
    boot: 2s
    series:
      - { metric: jobs.waiting, of: node, values: 0x1m 4x5m }
      - { metric: jobs.active, of: node, values: 0x6m }
      - { metric: jobs.added, of: node, values: 0x1m 4x5m }
    expect:
      - { at: 1m10s, until: 5m, count: 4 }

  - name: a count of active jobs that stops coming is not 0
    interval: 5s
    initial: 2
    series:
      - { metric: jobs.waiting, of: node, values: 0x10m }
      - { metric: jobs.active, of: node, values: 2x10s _x9m }
    expect:
      - { at: 10m, count: 2 }
