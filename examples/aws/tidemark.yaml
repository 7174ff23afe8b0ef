# Scales an Auto Scaling group by the CPU that an agent on each machine reports under its host name, short or full,
# and replaces a machine that stops reporting. docs/aws.md has the packages to install and the IAM policy.
# Remove the group's own scaling policies first, and leave its health checks on.
deployment: shop
nodes:
  web:
    instances: { initial: 2, min: 1, max: 8 } # within the group's own minimum and maximum
    warmup: 2m
    driver:
      type: aws_asg
      name: shop-web
      region: eu-west-1
      # Leave these two out to use the server's own credentials, such as its instance profile.
      access_key_id: { get_secret: aws_access_key_id }
      secret_access_key: { get_secret: aws_secret_access_key }
groups:
  scaling:
    members: [web]
    cooldown: 5m
    policies:
      cpu: { type: threshold, metric: cpu, window: 3m, high: { above: 70 }, low: { below: 25 } }
      alive: { type: heal, metric: cpu, after: 3m, grace: 5m }
