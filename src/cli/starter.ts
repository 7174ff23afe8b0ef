/* The parts of the document that `init` writes. */

export const POLICIES = {
  threshold: `cpu:
  type: threshold
  metric: cpu
  window: 1m # each instance's average over this long, and then the average of those
  high: { above: 75, add: 1, stability: 30s } # a step may also be a share, such as 50%
  low: { below: 30, remove: 1, stability: 5m } # stability is how long it must last`,
  target: `cpu:
  type: target # the count moves in proportion: 4 instances at 90 become 6
  metric: cpu
  target: 60
  tolerance: 10% # from 54 to 66, nothing changes
  window: 1m
  in: { stability: 5m } # waits out a lull`,
  adaptive: `demand:
  type: adaptive # learns the boot time, the trend, and the daily and weekly pattern
  metric: load # such as requests a second, as the load balancer counts them
  scope: node
  capacity: 100 # what one instance serves, from a load test
  max_unserved: 0.1%`,
  schedule: `office_hours:
  type: schedule # changes the bounds at set times; other policies scale within them
  timezone: UTC
  start: "0 8 * * 1-5" # 08:00, Monday to Friday
  duration: 10h
  min: 4`,
};

export interface Starter {
  name: string;
  /** Its definition's starter. */
  driver: string;
  policy: keyof typeof POLICIES;
  /** The path of the JSON Schema. */
  schema: string;
}

function indent(text: string): string {
  return text.replace(/^/gm, ' '.repeat(6));
}

function pushHint({ name, policy }: Starter): string {
  if (policy === 'schedule') return '';
  const sample =
    policy === 'adaptive' ? { metric: 'load', value: 250 } : { instance: 'web_1', metric: 'cpu', value: 90 };
  return `
# The policy needs samples, from an agent or from anything that can POST:
#   curl http://127.0.0.1:8100/api/v3.1/metrics -H "Authorization: Bearer $TOKEN" \\
#     -d '${JSON.stringify({ deployment: name, node: 'web', ...sample })}'
# "tidemark tokens create --push ${name}" prints such a token.
`;
}

export function starterDocument(starter: Starter): string {
  const { name, driver, policy, schema } = starter;
  // YAML would read a name such as 2024 or null as something other than text.
  const spelled = /^(?:\d|(?:true|false|null)$)/i.test(name) ? `"${name}"` : name;
  return `# yaml-language-server: $schema=${schema}
#
# "tidemark validate" checks this file, and "tidemark apply" creates or updates the deployment.
# "tidemark explain ${name} web" then says why it is or is not scaling.
deployment: ${spelled}

nodes:
  web: # a service; its instances are web_1, web_2 and so on
    instances: { initial: 2, min: 1, max: 8 }
    warmup: 0s # samples from an instance count after this; raise it if yours is busy as it starts
    driver:
${indent(driver)}

groups:
  web_scaling:
    members: [web]
    cooldown: ${policy === 'threshold' ? '{ after_out: 60s, after_in: 0s } # the wait after a change' : '0s # the wait after a change; this policy sets its own pace'}
    dry_run: false # true records decisions, and changes nothing
    policies:
${indent(POLICIES[policy])}
${pushHint(starter)}`;
}
