// Stall cases: documents, blueprints and other bodies, valid or not.
import { randomBytes } from 'node:crypto';
import {
  API,
  archiveOf,
  BIG,
  blueprint,
  create,
  expect,
  grouped,
  install,
  lines,
  POLICY,
  runWorkflow,
  times,
  upload,
} from './stall-documents.mjs';

const NODES = { unit: 'nodes', usual: 200, limit: 10_000 };
const ONE_NODE = 'deployment: big\nnodes:\n  web: {driver: {type: none}, instances: {max: 9}}\n';

/** A diff does all that an apply does, short of running the install. */
function diff(sizes, status, make) {
  return {
    ...sizes,
    prepare(server, size) {
      const text = make(size);
      return () => expect(server, status, 'POST', `${BIG}/diff`, text);
    },
  };
}

function json(sizes, status, path, make) {
  return {
    ...sizes,
    async prepare(server, size) {
      await install(server, ONE_NODE);
      const body = JSON.stringify(make(size));
      return () => expect(server, status, 'PUT', path, body, 'application/json');
    },
  };
}

/** `make` gives a template, and the property `a` of the node whose install renders it. */
function template(sizes, make) {
  return {
    ...sizes,
    async prepare(server, size) {
      const [text, a] = make(size);
      const interfaces = { 'cloudify.interfaces.lifecycle': { create: { implementation: 'run.sh', max_retries: 0 } } };
      const parts = {
        tosca_definitions_version: 'cloudify_dsl_1_3',
        imports: ['cloudify/types/types.yaml'],
        node_types: { renders: { derived_from: 'cloudify.nodes.Root', properties: { a: {} } } },
        node_templates: { web: { type: 'renders', properties: { a }, interfaces } },
      };
      await upload(server, JSON.stringify(parts), { 'run.sh': 'ctx get-resource-and-render text', text });
      await create(server);
      return () => runWorkflow(server, 'install');
    },
  };
}

function archive(sizes, status, make) {
  return {
    ...sizes,
    async prepare(server, size) {
      const bytes = await archiveOf(make(size));
      return () => expect(server, status, 'PUT', `${API}/blueprints/b`, bytes, 'application/octet-stream');
    },
  };
}

const longName = (n) => `${String(n * 7919).padEnd(120, `${n}x`)}`;
const schedule = (n) =>
  `s${n}: {type: schedule, start: "${n % 60} 9 * * *", duration: 1h, timezone: Asia/Tokyo, min: 2}`;

export const inputCases = {
  document: diff(NODES, 200, grouped),
  policies: diff({ unit: 'policies', usual: 1000, limit: 50_000 }, 200, (size) =>
    grouped(size / 5, { policies: `{${times(5, (n) => `p${n}: ${POLICY}`)}}` }),
  ),
  schedules: diff({ unit: 'schedules', least: 50, usual: 150, limit: 10_000 }, 200, (size) =>
    grouped(size / 50, { policies: `{${times(50, schedule)}}` }),
  ),
  warnings: diff(NODES, 200, (size) => grouped(size).replaceAll('max: 3', 'max: 1')),
  dependencies: diff(NODES, 200, (size) => {
    const node = (n) =>
      `  n${n}: {driver: {type: none}, depends_on: [${times(Math.min(n, 10), (k) => `n${n - k - 1}`)}]}`;
    return `deployment: big\nnodes:\n${lines(size, node)}`;
  }),
  'aliased-faults': diff({ unit: 'faults', least: 2000, usual: 9000, limit: 900_000 }, 400, (size) => {
    const first = `  first: &n {driver: {type: script, create: [${times(1000, () => '{}')}]}}\n`;
    return `deployment: big\nnodes:\n${first}${lines(size / 1000 - 1, (n) => `  n${n}: *n`)}`;
  }),
  'unknown-keys': diff(
    { unit: 'keys', usual: 2000, limit: 49_000 },
    400,
    (size) => ONE_NODE + lines(size, (n) => `key${n}: 1`),
  ),
  'wide-mapping': {
    unit: 'keys',
    usual: 2000,
    limit: 50_000,
    prepare: (server, size) => () =>
      install(
        server,
        `deployment: big\nnodes:\n  web: {driver: {type: script, env: {${times(size, (n) => `K${n}: v`)}}}}`,
      ),
  },
  'wide-node': {
    unit: 'keys',
    usual: 2000,
    limit: 240_000,
    prepare(server, size) {
      const keys = `{${times(size / 5, (n) => `K${n}: v`)}}`;
      const metrics = times(4, (n) => `{metric: m${n}, where: ${keys}}`);
      const scrape = `{url: "${server.url}/{instance}", interval: 1h, metrics: [${metrics}]}`;
      return () =>
        install(server, `deployment: big\nnodes:\n  web: {driver: {type: script, env: ${keys}}, scrape: ${scrape}}`);
    },
  },
  'wide-properties': {
    unit: 'keys',
    usual: 2000,
    limit: 240_000,
    prepare: (server, size) => async () => {
      const keys = `{${times(size / 5, (n) => `K${n}: v`)}}`;
      const type = 'node_types: {wide: {derived_from: cloudify.nodes.Root, properties: {a: {}}}}';
      const node = `  web: {type: wide, properties: {a: [${times(5, () => keys)}]}}`;
      await upload(server, `${blueprint(1)}${node}\n${type}`);
      await create(server);
      await runWorkflow(server, 'install');
    },
  },
  'template-tag': template({ unit: 'items', usual: 1000, limit: 130_000 }, (size) => [
    `{{ [${'1,'.repeat(size)}] | length }}`,
    {},
  ]),
  'template-json': template({ unit: 'keys', usual: 1000, limit: 50_000 }, (size) => [
    '{{ ctx.node.properties.a | tojson | length }}',
    Object.fromEntries(times(size, (n) => [`k${(n * 7919) % size}`, 0])),
  ]),
  'unknown-names': diff(NODES, 400, (size) => {
    const members = times(size, (n) => longName(n + size));
    const nodes = lines(size, (n) => `  a${longName(n)}: {driver: {type: none}}`);
    return `deployment: big\nnodes:\n${nodes}groups:\n  g: {members: [${members}], policies: {p: ${POLICY}}}`;
  }),
  'broken-yaml': diff(NODES, 400, (size) => `${grouped(size)}  : ]`),
  groups: {
    ...NODES,
    async prepare(server, size) {
      await upload(server, blueprint(size).replaceAll('instances: {deploy: 1}', ''));
      await create(server);
      const text = grouped(size).replace(/.*^groups:/ms, 'groups:');
      return () => expect(server, 200, 'POST', `${BIG}/groups`, text);
    },
  },
  'json-faults': json({ unit: 'items', usual: 10_000, limit: 990_000 }, 400, `${BIG}/nodes/web/instances`, (size) => ({
    count: 1,
    remove: times(size, () => ({})),
  })),
  'json-keys': json({ unit: 'keys', usual: 4000, limit: 50_000 }, 400, `${BIG}/nodes/web/instances`, (size) =>
    Object.fromEntries(times(size, (n) => [`k${n}`, 0])),
  ),
  blueprint: {
    ...NODES,
    prepare: (server, size) => () => upload(server, blueprint(size)).then(() => create(server)),
  },
  layout: {
    unit: 'instances',
    usual: 2000,
    limit: 100_000,
    prepare: (server, size) => upload(server, blueprint(10, size / 10)).then(() => () => create(server)),
  },
  'aliased-text': {
    unit: 'MiB',
    usual: 1,
    limit: 23,
    prepare: (server, size) => {
      const first = `  first: &n {driver: {type: script, env: {A: ${'x'.repeat(2 ** 16)}}}}\n`;
      return () => install(server, `deployment: big\nnodes:\n${first}${lines(16 * size - 1, (n) => `  n${n}: *n`)}`);
    },
  },
  'snapshot-upload': {
    unit: 'MiB',
    usual: 10,
    limit: 500,
    prepare: (server, size) => () =>
      expect(server, 400, 'PUT', `${API}/snapshots/s/archive`, Buffer.alloc(size * 2 ** 20), 'application/gzip'),
  },
  'archive-files': archive({ unit: 'files', usual: 200, limit: 9990 }, 201, (size) => ({
    'blueprint.yaml': blueprint(1),
    ...Object.fromEntries(times(size, (n) => [`f${n}.txt`, 'text'])),
  })),
  'archive-bytes': archive({ unit: 'MiB', usual: 1, limit: 63 }, 201, (size) => ({
    'blueprint.yaml': blueprint(1),
    'data.bin': randomBytes(size * 2 ** 20),
  })),
  'archive-form': {
    unit: 'MiB',
    usual: 1,
    limit: 63,
    async prepare(server, size) {
      const form = new FormData();
      const files = { 'blueprint.yaml': blueprint(1), 'data.bin': randomBytes(size * 2 ** 20) };
      form.set('blueprint_archive', new Blob([await archiveOf(files)]), 'b.tar.gz');
      const encoded = new Response(form);
      const body = Buffer.from(await encoded.arrayBuffer());
      return () => expect(server, 201, 'PUT', `${API}/blueprints/b`, body, encoded.headers.get('content-type'));
    },
  },
  install: { unit: 'nodes', usual: 100, prepare: (server, size) => () => install(server, grouped(size)) },
};
