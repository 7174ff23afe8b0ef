# No thresholds to choose. It learns the boot time, the trend, and the daily and weekly pattern,
# and holds the least capacity that keeps unserved load within the budget.
deployment: shop
nodes:
  web:
    instances: { initial: 4, min: 1, max: 200 }
    driver: { type: none } # keeps records only; swap in your own driver
groups:
  capacity:
    members: [web]
    cooldown: 0s # it counts instances that are on their way, so it need not wait for them
    policies:
      demand:
        type: adaptive
        metric: load # requests a second, as the load balancer counts them
        scope: node
        capacity: 100 # what one instance serves, from a load test
        max_unserved: 0.1%
        timezone: UTC # your users', so that the patterns follow their summer time
