# Workers for the tube "mail": one for each 20 unfinished jobs, and none while it is empty.
deployment: mail
nodes:
  worker:
    instances: { initial: 0, min: 0, max: 10 }
    driver: { type: none }
    queries:
      jobs: { beanstalkd: "127.0.0.1:11300", tube: mail, interval: 5s }
groups:
  backlog:
    members: [worker]
    policies:
      jobs: { type: target, metric: jobs, scope: node, aggregate: total, target: 20, window: 30s }
