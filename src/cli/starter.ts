import { POLICIES, SCALING_POLICIES } from '../policy/list.js';

/* The parts of the document that `init` writes. */

export interface Starter {
  name: string;
  /** Its definition's starter. */
  driver: string;
  /** Its type. */
  policy: string;
  /** The path of the JSON Schema. */
  schema: string;
}

function indent(text: string): string {
  return text.replace(/^/gm, ' '.repeat(6));
}

function pushHint(name: string, sample: object | undefined): string {
  if (!sample) return '';
  return `
# The policy needs samples, from an agent or from anything that can POST:
#   curl http://127.0.0.1:8100/api/v3.1/metrics -H "Authorization: Bearer $TOKEN" \\
#     -d '${JSON.stringify({ deployment: name, node: 'web', ...sample })}'
# "tidemark tokens create --push ${name}" prints such a token.
`;
}

export function starterDocument({ name, driver, policy, schema }: Starter): string {
  const { text, cooldown, sample } = (SCALING_POLICIES.find(({ type }) => type === policy) ?? POLICIES[0]).starter;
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
    cooldown: ${cooldown ? `${cooldown} # the wait after a change` : '0s # the wait after a change; this policy sets its own pace'}
    dry_run: false # true records decisions, and changes nothing
    policies:
${indent(text)}
${pushHint(name, sample)}`;
}
