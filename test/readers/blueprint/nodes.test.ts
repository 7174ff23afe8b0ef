import { expect, test } from 'vitest';
import { LIMITS } from '../../../src/model/limits.js';
import { secretKeysIn } from '../../../src/model/secret-text.js';
import { creating, deploy, inside, LIFECYCLE, ONE_NODE, ROOT, read, refusal } from './support.js';

test('properties come from the template, its types and their data types', () => {
  const { nodes, spec } = deploy(`
data_types:
  address: { properties: { host: { default: localhost }, port: { type: integer }, note: { required: false } } }
  secure: { derived_from: address, properties: { tls: { default: true } } }
node_types:
  base: { derived_from: cloudify.nodes.WebServer, properties: { db: { type: secure, default: { port: 1, host: a } } } }
  app: { derived_from: base, properties: { db: { type: secure, default: { port: 2 } } } }
node_templates: { web: { type: app, properties: { db: { tls: false } } } }`);
  expect(nodes.web.properties).toEqual({ port: 80, db: { host: 'a', port: 2, tls: false } });
  expect(nodes.web.type_hierarchy.slice(2)).toEqual(['cloudify.nodes.WebServer', 'base', 'app']);
  expect(spec.nodes.web).toMatchObject({
    instances: { initial: 1, min: 0, max: LIMITS.instancesPerNode },
    timeout: 3600,
    retries: 3,
  });
});

test("a type's inputs and settings hold while the template keeps its implementation", () => {
  const typed =
    '{ implementation: a.sh, executor: central_deployment_agent, max_retries: 7, inputs: { x: { default: 1 }, y: { default: 2 } } }';
  const { nodes } = deploy(
    `
node_types:
  base: { derived_from: cloudify.nodes.Root, interfaces: { i: { kept: &op ${typed}, extended: *op, replaced: *op, emptied: *op, derived: *op } } }
  app: { derived_from: base, interfaces: { i: { derived: a.sh } } }
node_templates:
  web: { type: app, interfaces: { i: { kept: , extended: { inputs: { y: 3, z: 4 }, retry_interval: 5 }, replaced: b.sh, emptied: {} } } }`,
    { files: { 'a.sh': '', 'b.sh': '' } },
  );
  const script = (path) => ({ mapping: path, implementation: { kind: 'script', path }, inputs: {}, executor: 'host' });
  const kept = { ...script('a.sh'), inputs: { x: 1, y: 2 }, executor: 'central', retries: 7 };
  expect(
    ['kept', 'extended', 'replaced', 'emptied', 'derived'].map((name) => nodes.web.operations[`i.${name}`]),
  ).toEqual([kept, { ...kept, inputs: { x: 1, y: 3, z: 4 }, retry_interval: 5 }, script('b.sh'), null, script('a.sh')]);
  expect(nodes.web.operations[`${LIFECYCLE}.create`]).toBeNull();
});

test('a scaling group comes between its members and their container', () => {
  const { spec } = deploy(`
inputs: { n: { default: "3" } }
node_templates:
  net: { ${ROOT} }
  ip: { ${ROOT} }
  vm: { type: cloudify.nodes.Compute, ${inside('net')}, instances: { deploy: 2 } }
  db: { ${ROOT}, ${inside('vm')} }
  app: { ${ROOT}, ${inside('vm')} }
  disk: { ${ROOT}, ${inside('net')} }
groups: { pair: { members: [vm, ip, db] }, apps: { members: [app] }, site: { members: [pair, disk, apps] } }
policies:
  a: { type: cloudify.policies.scaling, targets: [pair], properties: { default_instances: { get_input: n }, max_instances: 4 } }
  b: { type: cloudify.policies.scaling, targets: [apps, site], properties: { max_instances: UNBOUNDED } }`);
  const parents = Object.fromEntries(Object.entries(spec.nodes).map(([name, { parent }]) => [name, parent]));
  expect(parents).toEqual({
    site: 'net',
    pair: 'site',
    disk: 'site',
    vm: 'pair',
    ip: 'pair',
    db: 'vm',
    apps: 'vm',
    app: 'apps',
  });
  expect(spec.nodes.pair).toMatchObject({ instances: { initial: 3, min: 0, max: 4 }, driver: { type: 'group' } });
  expect(spec.nodes.vm.instances.initial).toBe(2);
  expect(spec.groups).toEqual({});
});

const OPEN = 'node_types: { app: { properties: { a: { default: 1 }, b: { default: 1 } } } }';
const web = (properties) => `${OPEN}\nnode_templates: { web: { type: app, properties: ${properties} } }`;
const scaling = (groups, targets) =>
  `groups: ${groups}\npolicies: { p: { type: cloudify.policies.scaling, targets: ${targets} } }`;

test('functions that need no instance are resolved, and the others wait', () => {
  const { nodes, spec } = deploy(
    `
inputs: { db: {}, key: { default: { get_secret: login } }, unused: { default: { get_secret: other } } }
${OPEN}
node_templates:
  db: { type: app, properties: { a: { get_attribute: [SELF, where] }, b: { port: { get_input: [db, ports, 1] }, url: { concat: ["db:", { get_property: [SELF, b, port] }, true] } } } }
  web:
    type: app
    properties: { a: { get_property: [db, a, ip] }, b: { concat: [{ get_input: key }, { get_property: [db, b, url] }] } }
    relationships:
      - type: cloudify.relationships.connected_to
        target: db
        properties: { connection_type: all_to_one }
        source_interfaces: { i: { o: { implementation: a.sh, inputs: { x: { get_property: [TARGET, a] } } } } }
outputs: { token: { value: { get_secret: [api, token] } } }`,
    { inputs: { db: { ports: [1, 2] } } },
  );
  expect(nodes.web.properties).toEqual({
    a: { get_attribute: ['db', 'where', 'ip'] },
    b: { concat: [{ get_secret: 'login' }, 'db:2True'] },
  });
  expect(nodes.web.relationships[0]).toMatchObject({
    connection: 'all_to_one',
    source_operations: { 'i.o': { inputs: { x: { get_attribute: ['TARGET', 'where'] } } } },
  });
  expect(secretKeysIn([spec.nodes, spec.groups, spec.blueprint.outputs]).sort()).toEqual(['api', 'login']);
});

test("a later release's function is a warning", () => {
  expect(deploy(web('{ a: { get_capability: [x, y] } }')).warnings).toEqual([
    expect.stringMatching(/^main.yaml:3: .* not supported.*get_capability/),
  ]);
});

test.each([
  [web('{ c: 1 }'), '3: node_templates.web.properties.c: its type has no property "c"'],
  [
    'node_types: { a: { properties: { p: {} } } }\nnode_templates: { web: { type: a } }',
    '3: node_templates.web.properties.p: is required',
  ],
  [
    'node_types: { a: { properties: { p: { type: integer, default: x } } } }\nnode_templates: { web: { type: a } }',
    '2: node_types.a.properties.p.default: must be a whole number',
  ],
  [
    `node_types: { a: { derived_from: b }, b: { derived_from: a } }\n${ONE_NODE}`,
    'types derive from each other: a -> b -> a',
  ],
  [
    'data_types: { d: { properties: { p: { type: d } } } }\nnode_types: { a: { properties: { p: { type: d } } } }\nnode_templates: { web: { type: a } }',
    'holds itself',
  ],
  [web('{ a: { get_property: [SELF, b] }, b: [{ get_property: [web, a] }] }'), 'circle: web.b -> web.a -> web.b'],
  [web('{ a: { get_input: port } }'), 'there is no input "port"'],
  [
    `imports: ["https://example.com/inputs.yaml"]\n${web('{ a: { get_input: port } }')}`,
    'it may be in "https://example.com/inputs.yaml"',
  ],
  [web('{ a: { get_property: [SELF, b, c] } }'), 'node "web" has no property "b.c"'],
  [web('{ a: { get_attribute: [wbe, ip] } }'), 'there is no node "wbe"; did you mean "web"?'],
  [web('{ a: { get_attribute: [TARGET, ip] } }'), 'TARGET has a meaning only in a relationship'],
  [
    `${ONE_NODE}\noutputs: { o: { value: { get_attribute: [SELF, ip] } } }`,
    '3: outputs.o.value: SELF has a meaning only in a node',
  ],
  [creating('nova.server.create'), "does not start with a plugin's name"],
  [creating('"echo a\\necho b"'), 'cannot be written inline'],
  [creating('script.script_runner.tasks.run'), 'needs the input "script_path"'],
  [
    `node_templates: { a: { ${ROOT}, ${inside('b')} }, b: { ${ROOT}, ${inside('a')} } }`,
    'nodes depend on each other: a -> b -> a',
  ],
  [`node_templates: { a: { ${ROOT}, instances: { deploy: { get_secret: n } } } }`, 'cannot use get_secret'],
  [
    `node_templates: { a: { ${ROOT}, capabilities: { scalable: { properties: { min_instances: 2 } } } } }`,
    'default_instances (1) is outside',
  ],
  [`node_templates: { a: { ${ROOT}, instances: { deploy: 10001 } } }`, 'must be at most 10000'],
  [`node_templates: { a: { ${ROOT}, propertys: {} } }`, 'did you mean "properties"?'],
  [
    `${ONE_NODE}\n${scaling('{ a: { members: [web] }, b: { members: [web] } }', '[a, b]')}`,
    '"web" is in scaling group "a" already',
  ],
  [`${ONE_NODE}\n${scaling('{ a: { members: [b] }, b: { members: [a] } }', '[a]')}`, 'groups hold each other'],
  [
    `node_templates: { a: { ${ROOT} }, b: { ${ROOT} }, c: { ${ROOT}, ${inside('a')} }, d: { ${ROOT}, ${inside('b')} } }\n${scaling('{ g: { members: [c, d] } }', '[g]')}`,
    'its members are in different containers',
  ],
])('refuses case %#', (body, message) => {
  expect(refusal(() => read(body))).toContain(message);
});

test.each([
  ['text', (next) => `{ concat: [${next}, ${next}] }`],
  ['lists', (next) => `[${next}, ${next}]`],
])('%s cannot double without end', (_, twice) => {
  const levels = Array.from(
    { length: 40 },
    (_, n) => `n${n}: { type: app, properties: { a: ${twice(`{ get_property: [n${n + 1}, a] }`)} } }`,
  );
  const last = `n40: { type: app, properties: { a: ${'x'.repeat(10_000)} } }`;
  expect(refusal(() => read(`${OPEN}\nnode_templates: { ${levels}, ${last} }`))).toContain(
    'passes the limit of 1000000 values',
  );
});

const INPUTS = `
inputs:
  port: { type: integer, constraints: [{ in_range: [1, 9] }] }
  name: { type: string, default: ab, constraints: [{ pattern: "a+b" }, { max_length: 3 }] }
  debug: { type: boolean, required: false }
node_templates: { web: { ${ROOT}, instances: { deploy: { get_input: port } } } }`;

test('inputs get their defaults and types', () => {
  expect(deploy(INPUTS, { inputs: { port: '8' } }).spec.blueprint.inputs).toEqual({ port: 8, name: 'ab', debug: null });
  expect(read(INPUTS).warnings).toEqual([]);
  const { spec, warnings } = deploy(INPUTS, { lenient: true });
  expect(spec.nodes.web.instances.initial).toBe(1);
  expect(warnings).toEqual([expect.stringContaining('for lack of an input: web')]);
});

test.each([
  [{}, 'missing_required_deployment_input_error main.yaml:4: inputs.port'],
  [{ prot: 1 }, 'unknown_deployment_input_error main.yaml:3: inputs: there is no input "prot"; did you mean "port"?'],
  [{ port: 1.5 }, 'bad_parameters_error main.yaml:4: inputs.port: must be a whole number'],
  [{ port: 10 }, 'breaks the constraint in_range: [1,9]'],
  [{ port: 1, name: 'cab' }, 'breaks the constraint pattern'],
  [{ port: 1, name: 'aaab' }, 'breaks the constraint max_length'],
  [{ port: 1, debug: 'maybe' }, 'must be true or false'],
])('refuses the inputs %j', (inputs, message) => {
  expect(refusal(() => deploy(INPUTS, { inputs }))).toContain(message);
});
