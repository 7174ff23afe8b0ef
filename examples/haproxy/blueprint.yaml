# HAProxy in front of web processes, all on this machine. It needs haproxy, node and python3.
#   tidemark apply examples/haproxy/blueprint.yaml --name site -i port=8080
tosca_definitions_version: cloudify_dsl_1_3
description: Web processes that scale on their traffic and are healed when they die, behind HAProxy.

imports:
  - http://www.getcloudify.org/spec/cloudify/4.6/types.yaml

inputs:
  port: { type: integer, default: 8080 }
  folder: { description: For configuration and pid files, default: /tmp/tidemark-haproxy }
  window: { description: How much traffic a decision looks at, default: 30s }
  heal_after: { description: How long a silent process is given, default: 30s }

node_types:
  example.nodes.Balancer:
    derived_from: cloudify.nodes.LoadBalancer
    properties:
      port: { type: integer }
      folder: { default: { get_input: folder } }
    interfaces:
      cloudify.interfaces.lifecycle:
        start: scripts/balancer.py
        stop: scripts/stop.sh

relationships:
  example.relationships.behind:
    derived_from: cloudify.relationships.connected_to
    target_interfaces:
      cloudify.interfaces.relationship_lifecycle:
        establish: scripts/balancer.py
        unlink: scripts/balancer.py

node_templates:
  balancer:
    type: example.nodes.Balancer
    properties:
      port: { get_input: port }

  web:
    type: cloudify.nodes.WebServer
    capabilities:
      scalable:
        properties: { default_instances: 1, min_instances: 1, max_instances: 2 }
    interfaces:
      cloudify.interfaces.lifecycle:
        start:
          implementation: scripts/start-web.sh
          inputs: { folder: { get_input: folder } }
        # The order is stop, unlink, delete. A process that ended in stop would still be sent requests.
        delete: scripts/stop.sh
    relationships:
      - type: example.relationships.behind
        target: balancer

groups:
  web_care:
    members: [web]
    cooldown: { get_input: window }
    policies:
      traffic:
        type: threshold
        metric: requests
        statistic: averageThroughput
        window: { get_input: window }
        high: { above: 20 }
        low: { below: 2 }
      alive:
        type: heal
        metric: requests
        after: { get_input: heal_after }
        grace: { get_input: heal_after }

outputs:
  url:
    value: { concat: ["http://127.0.0.1:", { get_property: [balancer, port] }, /] }
