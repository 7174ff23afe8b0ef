# Scales the group in stack.yaml by the CPU that an agent on each server reports under its host name,
# and replaces a server that stops reporting. See docs/openstack.md.
deployment: shop
nodes:
  web:
    instances: { initial: 2, min: 1, max: 8 }
    warmup: 2m
    timeout: 15m # for a whole update of the stack
    driver:
      type: openstack_heat
      stack: shop
      group: web
      # Or `cloud: NAME`, for an entry of the server's own clouds.yaml.
      auth:
        auth_url: https://keystone.example.com:5000/v3
        application_credential_id: { get_secret: openstack_credential_id }
        application_credential_secret: { get_secret: openstack_credential_secret }
groups:
  scaling:
    members: [web]
    cooldown: 5m
    policies:
      cpu: { type: threshold, metric: cpu, window: 3m, high: { above: 70 }, low: { below: 25 } }
      alive: { type: heal, metric: cpu, after: 3m, grace: 5m }
