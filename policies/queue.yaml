# Workers that start each job within 30 s, and go when there are none.
deployment: mail
nodes:
  worker:
    instances: { initial: 0, min: 0, max: 20 }
    driver: { type: none }
    queries:
      jobs: { redis: "redis://127.0.0.1:6379", bullmq: mail }
groups:
  scaling:
    members: [worker]
    policies:
      jobs: { type: queue, max_wait: 30s }
