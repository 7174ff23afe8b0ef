// A small deployment whose operations are run one at a time, with what a workflow would supply.
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { operationRunner } from '../../src/cloudify/operations/runner.js';
import { FatalDriverError } from '../../src/drivers/driver.js';
import { InstanceGraph } from '../../src/model/instance-graph.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { systemClock } from '../../src/util/clock.js';
import { tempDir } from '../support/basics.js';

export const SECRET = 'hunter2-"swordfish"';

const relationship = (type, target, connection) => ({
  type,
  type_hierarchy: [type],
  target,
  connection,
  properties: {},
  source_operations: {},
  target_operations: {},
});

/** `web` is on `vm`, and connected to `db`. */
export function deployment({ vm = {}, web = {}, files = {}, host = {}, clock = systemClock } = {}) {
  const dir = tempDir();
  const [dataDir, folder, temp] = ['data', 'blueprint', 'tmp'].map((name) => join(dir, name));
  for (const made of [dataDir, folder, temp]) mkdirSync(made);
  vi.stubEnv('TMPDIR', temp);
  onTestFinished(() => void vi.unstubAllEnvs());
  const put = (name, content) => {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  };
  for (const [name, content] of Object.entries(files)) put(name, content);
  const node = (name, properties, parent?, relationships = []) => ({
    node: name,
    spec: {
      parent,
      driver: {
        type: 'blueprint',
        type_hierarchy: [name],
        is_host: name === 'vm',
        properties,
        operations: {},
        relationships,
      },
    },
  });
  const ref = { tenant: 'default_tenant', deployment: 'shop' };
  const graph = new InstanceGraph({
    nodes: [
      node('vm', { ip: '127.0.0.1', ...vm }),
      node('db', { port: 5432 }),
      node(
        'web',
        {
          port: 8080,
          db_url: { get_attribute: ['db', 'url'] },
          password: { get_secret: 'password' },
          broken: { get_secret: 'absent' },
          ...web,
        },
        'vm',
        [relationship('contained_in', 'vm', 'contained'), relationship('connected_to', 'db', 'all_to_all')],
      ),
    ],
    instances: ['vm', 'db', 'web'].map((name) => ({
      ...ref,
      node: name,
      instance: `${name}_1`,
      ordinal: 1,
      parent: name === 'web' ? 'vm_1' : undefined,
      properties: name === 'db' ? { url: 'pg://db' } : {},
    })),
  });
  const logs = [];
  const batches = [];
  let count = 0;
  const saveProperties = async (name, set, unset = []) => {
    const record = graph.instance(name);
    graph.put({
      ...record,
      properties: Object.fromEntries(
        Object.entries({ ...record.properties, ...set }).filter(([key]) => !unset.includes(key)),
      ),
    });
  };
  const run = (implementation, { inputs = {}, on = 'web_1', related = false, executor = 'host', ...call } = {}) =>
    operationRunner(
      {
        dataDir,
        outbound: new OutboundPolicy(),
        url: () => 'http://127.0.0.1:1',
        blueprintFolder: async () => folder,
        knownHostsFile: join(dir, 'known_hosts'),
        graphite: () => undefined,
        ...host,
      },
      clock,
    )({
      deployment: { ...ref, blueprint: 'shop-blueprint', webhookSecret: 'signing' },
      graph,
      instance: graph.instance(on),
      link: related ? graph.links(graph.instance('web_1'))[1] : undefined,
      name: 'cloudify.interfaces.lifecycle.create',
      spec: { mapping: 'cloud.server.create', implementation, inputs, executor },
      overrides: {},
      executionId: 'e1',
      workflow: 'install',
      key: `k${count++}`,
      attempt: 1,
      retries: 3,
      signal: new AbortController().signal,
      secret: async (key) =>
        key === 'password' ? SECRET : Promise.reject(new FatalDriverError(`there is no secret ${key}`)),
      saveProperties,
      log: async (lines) => {
        batches.push(lines);
        logs.push(...lines);
      },
      pushToken: async () => 'push-token',
      ...call,
    });
  const script =
    (ending) =>
    (text, options = {}) => {
      const path = `scripts/${options.key ?? `s${count}`}.${ending}`;
      put(path, text);
      return run({ kind: 'script', path }, options);
    };
  return {
    dir,
    folder,
    temp,
    logs,
    batches,
    run,
    put,
    saveProperties,
    sh: script('sh'),
    py: script('py'),
    said: () => logs.map(({ message }) => message),
    stored: (name = 'web_1') => graph.instance(name).properties,
    dataText: () =>
      readdirSync(dataDir, { recursive: true })
        .map((name) => join(dataDir, name))
        .filter((file) => statSync(file).isFile())
        .map((file) => readFileSync(file, 'utf8'))
        .join('\n'),
  };
}
