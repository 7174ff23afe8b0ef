document: ../self-healing.yaml
tests:
  - name: a silent instance is built again, and the count stays
    series:
      - { metric: heartbeat, values: 1x15m }
      - { metric: heartbeat, of: api_3, values: 1x5m _x2m 1x8m }
    heals:
      - { at: 5m50s, instance: api_3 } # a minute after its last heartbeat
    expect:
      - { at: 0s, until: 15m, count: 3, reasons: no_policies }
  - name: two silent out of three are left alone
    series:
      - { metric: heartbeat, values: 1x5m _x10m }
      - { metric: heartbeat, of: api_1, values: 1x15m }
    heals: []
    expect:
      - { at: 10m, says: more likely the monitoring }
