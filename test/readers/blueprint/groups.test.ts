import { expect, test } from 'vitest';
import { readDocument } from '../../../src/readers/document.js';
import { deploy, inside, ONE_NODE, ROOT, read, refusal } from './support.js';

const TYPES = 'cloudify.policies.types';
const HEAL =
  'triggers: { t: { type: cloudify.policies.triggers.execute_workflow, parameters: { workflow: heal, workflow_parameters: { node_instance_id: { get_property: [SELF, node_id] }, n: { get_input: n } } } } }';

function grouped(policies: string, more = '') {
  return `inputs: { n: { default: "5" } }\n${ONE_NODE}\ngroups: { g: { members: [web], policies: { ${policies} } } }\n${more}`;
}

test("Cloudify's policies get their defaults, and keep the event's fields for later", () => {
  const { spec } = deploy(
    grouped(String.raw`
    a: { type: ${TYPES}.threshold, properties: { threshold: { get_input: n } }, ${HEAL} },
    b: { type: ${TYPES}.ewma_stabilized, properties: { threshold: 1, upper_bound: no, service: cpu } },
    c: { type: ${TYPES}.host_failure, properties: { service: ['cpu\\.total'] } }`),
  );
  const common = {
    policy_operates_on_group: false,
    is_node_started_before_workflow: true,
    interval_between_workflows: 300,
    triggers: [],
  };
  const parameters = { node_instance_id: { get_property: ['SELF', 'node_id'] }, n: '5' };
  expect(spec.groups.g).toEqual({
    members: ['web'],
    cooldown: { after_out: 0, after_in: 0 },
    dry_run: false,
    policies: {},
    event_policies: {
      a: {
        ...common,
        type: 'threshold',
        service: 'service',
        threshold: 5,
        upper_bound: true,
        stability_time: 0,
        triggers: [{ name: 't', workflow: 'heal', parameters, force: false, allow_custom_parameters: false }],
      },
      b: { ...common, type: 'ewma_stabilized', service: 'cpu', threshold: 1, upper_bound: false, ewma_timeless_r: 0.5 },
      c: { ...common, type: 'host_failure', service: [String.raw`cpu\.total`] },
    },
  });
});

test('scale.clj is known by its properties, and other Clojure will not run', () => {
  const { spec, warnings } = deploy(
    grouped(
      'up: { type: mine, properties: { scale_threshold: 3, scale_direction: "" }, triggers: { t: { type: mail } } }, other: { type: threshold }',
      `policy_triggers: { mail: { source: mail.clj } }
policy_types:
  threshold: { source: x.clj }
  mine: { source: y.clj, properties: { service_selector: { default: cpu }, scale_threshold: {}, scale_direction: {}, cooldown_time: { default: 30 } } }`,
    ),
  );
  expect(spec.groups.g.event_policies).toEqual({
    up: {
      type: 'scale',
      service_selector: 'cpu',
      moving_window_size: 10,
      scale_threshold: 3,
      scale_limit: 10,
      scale_direction: '>',
      cooldown_time: 30,
      triggers: [],
    },
  });
  expect(spec.blueprint.warnings.map(({ message }) => message)).toEqual([
    expect.stringContaining('policy type "mine" is assumed to be the usual scale.clj'),
    'trigger type "mail" is written in Clojure, so this trigger will not run',
    'policy type "threshold" is written in Clojure, so this policy will not run',
  ]);
  expect(warnings).toHaveLength(3);
});

test("Tidemark's own policies mean what they do in a document", () => {
  const { spec } = deploy(`inputs: { n: { default: 5 } }\n${ONE_NODE}
groups:
  plain: { members: [web] }
  g:
    members: [plain]
    cooldown: 2m
    dry_run: yes
    policies:
      a: { type: threshold, metric: cpu, high: { above: { get_input: n } } }
      b: { type: tidemark.policies.threshold, properties: { metric: cpu, high: { above: 5 } } }`);
  const policy = '{ type: threshold, metric: cpu, high: { above: 5 } }';
  const document = `deployment: shop\nnodes: { web: { driver: { type: none } } }\ngroups: { g: { members: [web], cooldown: 2m, dry_run: true, policies: { a: ${policy}, b: ${policy} } } }`;
  expect(spec.groups).toEqual(readDocument(document).spec.groups);
});

test('a group may scale what holds its members', () => {
  const body = (scales) => `node_templates: { vm: { ${ROOT} }, web: { ${ROOT}, ${inside('vm')} } }
groups: { g: { members: [web], scales: ${scales}, policies: { a: { type: threshold, metric: m, low: { below: 1 } } } } }`;
  expect(deploy(body('vm')).spec.groups.g.scales).toBe('vm');
  expect(refusal(() => read(body('mv')))).toContain('main.yaml:3: groups.g.scales: there is no node "mv"');
});

test('without an input, only the policy that needs it is left out', () => {
  const body = grouped(
    'a: { type: threshold, metric: m, high: { above: { get_input: n } } }, b: { type: threshold, metric: m, low: { below: 1 } }',
  ).replace('default: "5"', '');
  const { spec, warnings } = deploy(body, { lenient: true });
  expect(Object.keys(spec.groups.g.policies)).toEqual(['b']);
  expect(warnings).toEqual([expect.stringContaining('1 policy left out, for lack of an input: a')]);
});

test('a node that cannot scale is worth a warning only under a policy that scales it', () => {
  const fixed = `node_templates: { web: { ${ROOT}, capabilities: { scalable: { properties: { min_instances: 1, max_instances: 1 } } } } }`;
  const warningsWith = (policy) => deploy(grouped(policy).replace(ONE_NODE, fixed)).warnings;
  expect(warningsWith(`a: { type: ${TYPES}.host_failure }`)).toEqual([]);
  expect(warningsWith('a: { type: threshold, metric: m, low: { below: 1 } }')).toEqual([
    expect.stringContaining('cannot scale'),
  ]);
});

test.each([
  [`type: ${TYPES}.threshold`, 'properties.threshold: is required'],
  [
    `type: ${TYPES}.threshold, properties: { threshold: 1, service: "(?=a)" }`,
    'properties.service: is not a regular expression in RE2 syntax',
  ],
  [`type: ${TYPES}.treshold`, `type: there is no policy type "${TYPES}.treshold"; did you mean "${TYPES}.threshold"?`],
  [
    'type: threshold, properties: { metric: m, windw: 1m, high: { above: { get_input: n } } }',
    'properties.windw: unknown key "windw"; did you mean "window"?',
  ],
  [`type: threshold, metric: m, high: { above: 1 }, ${HEAL}`, 'triggers: a policy of type threshold acts by itself'],
])('refuses { %s }', (policy, message) => {
  expect(refusal(() => read(grouped(`a: { ${policy} }`)))).toContain(`main.yaml:4: groups.g.policies.a.${message}`);
});
