# Scales the Deployment "web". It needs metrics-server, and no agent.
deployment: shop
nodes:
  web:
    instances: { initial: 2, min: 1, max: 10 }
    driver:
      type: kubernetes
      kind: Deployment
      name: web
      namespace: shop
      server: https://kubernetes.example.com:6443 # or in_cluster: true, or kubeconfig: PATH
      token: { get_secret: kubernetes_token }
      ca: { get_secret: kubernetes_ca }
    pod_metrics: { interval: 15s } # cpu and memory, as a percent of each pod's request
groups:
  scaling:
    members: [web]
    policies:
      cpu: { type: threshold, metric: cpu, window: 1m, high: { above: 70 }, low: { below: 25 } }
