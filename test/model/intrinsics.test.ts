import { expect, test } from 'vitest';
import { evaluate, evaluateEach } from '../../src/cloudify/intrinsics.js';
import { InstanceGraph } from '../../src/model/instance-graph.js';
import { Layout } from '../../src/model/layout.js';
import { deploy, inside } from '../readers/blueprint/support.js';

const SECRETS = { plain: 'hunter2', login: '{"users":["ann"]}' };

/** Every node has the properties a and b. */
function laidOut(nodes: string, more = '') {
  const { spec } = deploy(
    `node_types: { t: { properties: { a: { default: 1 }, b: { default: 2 } } } }\nnode_templates:${nodes}\n${more}`,
  );
  const graph = new InstanceGraph({
    nodes: Object.entries(spec.nodes).map(([node, spec]) => ({ node, spec })),
    instances: [],
  });
  const countOf = (node) => spec.nodes[node].instances.initial;
  const layout = new Layout(graph, countOf, { tenant: 't', deployment: 'shop' }, 0);
  for (const node of graph.childNodes(undefined)) layout.add(node, undefined, countOf(node));
  const scope = (roles = {}) => ({
    graph,
    secret: async (key) => SECRETS[key],
    ...Object.fromEntries(Object.entries(roles).map(([role, name]) => [role, graph.instance(name)])),
  });
  return {
    scope,
    store: (name, properties) => graph.put({ ...graph.instance(name), properties }),
    attribute: (args, roles = {}) => evaluate({ get_attribute: args }, scope(roles)),
  };
}

test('an attribute is a runtime property, else a property, else null', async () => {
  const { attribute, store } = laidOut(' { web: { type: t } }');
  store('web_1', { a: 0, deep: { list: [false] } });
  const paths = [
    ['a'],
    ['b'],
    ['c'],
    ['deep', 'list', 0],
    ['constructor'],
    ['node_instance_id'],
    ['node_instance_index'],
  ];
  expect(await Promise.all(paths.map((path) => attribute(['web', ...path])))).toEqual([
    0,
    2,
    null,
    false,
    null,
    'web_1',
    1,
  ]);
});

test("a property's own functions are resolved, as its own node's", async () => {
  const { attribute, store, scope } = laidOut(`
  db: { type: t, properties: { a: { get_attribute: [SELF, where] } } }
  web: { type: t, properties: { a: { concat: [{ get_attribute: [db, a, ip] }, ":", { get_secret: plain }, null] } } }`);
  store('db_1', { where: { ip: '10.0.0.1' } });
  expect(await attribute(['SELF', 'a'], { self: 'web_1' })).toBe('10.0.0.1:hunter2None');
  expect(await evaluateEach({ concat: [{ get_attribute: ['db', 'b'] }] }, scope())).toEqual({ concat: [2] });
});

test('a function that a script stored is data', async () => {
  const { attribute, store } = laidOut(' { web: { type: t, properties: { b: { get_attribute: [SELF, a] } } } }');
  store('web_1', { a: { get_secret: 'plain' } });
  expect(await attribute(['web', 'b'])).toEqual({ get_secret: 'plain' });
});

test('of several instances, the related one or the one in the same group is meant', async () => {
  const { attribute } = laidOut(
    `\n  vm: { type: t }\n  ip: { type: t }\n  web: { type: t, ${inside('vm')} }\n  lb: { type: t }`,
    'groups: { g: { members: [vm, ip] } }\npolicies: { p: { type: cloudify.policies.scaling, targets: [g], properties: { default_instances: 2 } } }',
  );
  const id = (node, roles) => attribute([node, 'node_instance_id'], roles);
  expect(await id('vm', { self: 'web_2' })).toBe('vm_2');
  expect(await id('ip', { self: 'web_2' })).toBe('ip_2');
  expect(await id('TARGET', { source: 'lb_1', target: 'web_2' })).toBe('web_2');
  expect(await id('ip', { source: 'lb_1', target: 'web_1' })).toBe('ip_1');
  await expect(id('web', { self: 'lb_1' })).rejects.toThrow('node "web" has 2 instances');
  await expect(id('SELF', {})).rejects.toThrow('SELF means nothing here');
});

test('a circle is named, unless a runtime property breaks it', async () => {
  const { attribute, store } = laidOut(
    ' { web: { type: t, properties: { a: { get_attribute: [SELF, b] }, b: { get_attribute: [web, a] } } } }',
  );
  await expect(attribute(['web', 'a'])).rejects.toThrow('web_1.a -> web_1.b -> web_1.a');
  store('web_1', { b: 5 });
  expect(await attribute(['web', 'a'])).toBe(5);
});

test('attributes cannot double without end', async () => {
  const next = (n) => `{ get_attribute: [n${n + 1}, a] }`;
  const levels = Array.from(
    { length: 40 },
    (_, n) => `n${n}: { type: t, properties: { a: { concat: [${next(n)}, ${next(n)}] } } }`,
  );
  await expect(laidOut(` { ${levels}, n40: { type: t } }`).attribute(['n0', 'a'])).rejects.toThrow('passes the limit');
});

test('keys reach into a JSON secret, and an error does not show it', async () => {
  const { scope } = laidOut(' { web: { type: t } }');
  expect(await evaluate({ get_secret: ['login', 'users', 0] }, scope())).toBe('ann');
  await expect(evaluate({ get_secret: ['plain', 'a'] }, scope())).rejects.toThrow(
    /^get_secret: secret "plain" is not JSON, so it has no keys$/,
  );
  await expect(evaluate({ get_secret: ['login', 'a'] }, scope())).rejects.toThrow('has no "a"');
});
