import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { configText } from '../../src/cloudify/operations/diamond/config.js';
import { fileIn, isRunning, tempDir } from '../support/basics.js';
import { deployBlueprint } from '../support/blueprints.js';
import { startTestServer } from '../support/server.js';
import { startSshd } from '../support/sshd.js';
import { deployment } from './operations.js';

const tasksOf =
  ({ run }) =>
  (task, on, inputs = {}) =>
    run({ kind: 'diamond', task }, { on, inputs });
const collectors_config = { CPUCollector: {}, MineCollector: { path: 'mine.py', config: { devices: 'x?vd[a-z]+$' } } };

// The nodes of these tests declare no operations, so a start sees no collectors coming.
const NO_COLLECTORS = {
  level: 'warning',
  message: 'no Diamond operation on vm_1 has a collectors_config, so no metrics are collected for it',
};

/** A deployment whose host has a stand-in for Diamond. */
function withAgent() {
  const shop = deployment({ files: { 'mine.py': '' }, host: { graphite: () => ({ host: '127.0.0.1', port: 2003 }) } });
  const bin = join(shop.dir, 'bin');
  mkdirSync(bin);
  // Like Diamond, it goes to the background and writes the pid file that its configuration names.
  const standIn = `#!/bin/sh\n(while [ -e "$2" ]; do sleep 0.05; done) &\necho $! >"$(sed -n 's/^pid_file = //p' "$2")"`;
  chmodSync(fileIn(bin, 'diamond', standIn), 0o755);
  vi.stubEnv('PATH', `${bin}:${process.env.PATH}`);
  return shop;
}

test('the agent is configured over SSH, and a warning says where', async (context) => {
  const sshd = await startSshd(context);
  const agent_config = { user: sshd.user, key: sshd.keyFile, port: sshd.port, host_key: sshd.hostKeys.ed25519 };
  const shop = deployment({ vm: { agent_config }, files: { 'mine.py': 'code' } });
  const diamond = tasksOf(shop);
  await diamond('install', 'vm_1', { diamond_config: { interval: 1 } });
  await diamond('start', 'vm_1');
  await diamond('add_collectors', 'web_1', { collectors_config });
  const { root } = shop.stored('vm_1').diamond_paths;
  const text = (name) => readFileSync(join(root, name), 'utf8');
  expect(root).toBe(join(sshd.home, '.tidemark/diamond/default_tenant/shop/vm_1'));
  expect(statSync(root).mode & 0o077).toBe(0);
  expect(text('etc/diamond.conf')).toContain('path_prefix = shop\ninterval = 1\n');
  expect(text('etc/handlers/HttpPostHandler.conf')).toContain('url = "http://127.0.0.1:1/graphite?p=push-token"');
  expect(text('etc/collectors/MineCollector.conf')).toBe(
    'devices = "x?vd[a-z]+$"\nenabled = True\nhostname = vm_1.web.web_1\n',
  );
  expect(text('collectors/MineCollector/MineCollector.py')).toBe('code');
  expect(shop.logs).toEqual([
    NO_COLLECTORS,
    { level: 'warning', message: expect.stringContaining(`${root}/etc/diamond.conf`) },
  ]);
});

test('an installed agent is started, restarted for each change and stopped', async () => {
  const shop = withAgent();
  const diamond = tasksOf(shop);
  await diamond('install', 'vm_1', { diamond_config: { prefix: shop.dir } });
  const paths = shop.stored('vm_1').diamond_paths;
  const pid = () => Number(readFileSync(join(paths.pid, 'diamond.pid'), 'utf8'));
  expect(readFileSync(join(paths.handlers_config, 'GraphiteHandler.conf'), 'utf8')).toContain('port = 2003');
  await diamond('start', 'vm_1');
  const first = pid();
  await Promise.all(['vm_1', 'web_1'].map((on) => diamond('add_collectors', on, { collectors_config })));
  expect([isRunning(first), isRunning(pid())]).toEqual([false, true]);
  expect(readdirSync(paths.collectors_config)).toHaveLength(4);
  await diamond('del_collectors', 'web_1', { collectors_config });
  const left = readdirSync(paths.collectors_config).map((name) =>
    readFileSync(join(paths.collectors_config, name), 'utf8'),
  );
  expect(left).toEqual(Array(2).fill(expect.stringContaining('hostname = vm_1.vm.vm_1')));
  const last = pid();
  await diamond('stop', 'vm_1');
  expect(isRunning(last)).toBe(false);
  await diamond('uninstall', 'vm_1');
  expect([existsSync(paths.root), shop.stored('vm_1'), shop.logs]).toEqual([false, {}, [NO_COLLECTORS]]);
  await expect(diamond('add_collectors', 'web_1', { collectors_config: { '../x': {} } })).rejects.toThrow(
    /^collectors_config/,
  );
});

test('collectors that are given to install are applied, and one that Diamond lacks is warned of', async () => {
  const shop = withAgent();
  const stock = join(shop.dir, 'share/diamond/collectors');
  mkdirSync(stock, { recursive: true });
  fileIn(stock, 'cpu.py', 'class CPUCollector(diamond.collector.Collector):');
  const diamond = tasksOf(shop);
  const diamond_config = { prefix: shop.dir, interval: 7 };
  await diamond('install', 'vm_1', { diamond_config, collectors_config: { CPUCollector: {} } });
  const paths = shop.stored('vm_1').diamond_paths;
  expect(isRunning(Number(readFileSync(join(paths.pid, 'diamond.pid'), 'utf8')))).toBe(true);
  await diamond('install', 'web_1', { collectors_config: { MongoCollector: {} } });
  expect(readdirSync(paths.collectors_config)).toEqual(['CPUCollector.conf', 'MongoCollector.conf']);
  expect(readFileSync(join(paths.config, 'diamond.conf'), 'utf8')).toContain('interval = 7');
  await diamond('add_collectors', 'web_1');
  await diamond('uninstall', 'vm_1');
  expect(shop.logs.map(({ message }) => message)).toEqual([
    'Diamond on this host has no collector MongoCollector, so that one sends no metrics',
    'this operation has no collectors_config, so no metrics are collected for it',
  ]);
});

test('values stay values in the configuration', () => {
  expect(configText({ process: { 'my app': { name: ['a,b'] } }, note: 'say "x" # y', lines: 'a\n[b]', none: [] })).toBe(
    `note = 'say "x" # y'\nlines = """a\n[b]"""\nnone = ,\n[process]\n[["my app"]]\nname = "a,b",\n`,
  );
});

test.each([
  ['default_tenant', 'GraphiteHandler.conf'],
  ['other', 'HttpPostHandler.conf'],
])("where the Graphite port feeds %s, the default tenant's agent gets %s", async (graphite_tenant, handler) => {
  const server = await startTestServer({ graphite_port: 0, graphite_tenant });
  const blueprint = `tosca_definitions_version: cloudify_dsl_1_3
imports: [http://www.getcloudify.org/spec/diamond-plugin/1.3/plugin.yaml]
node_templates:
  vm:
    type: cloudify.nodes.Compute
    interfaces:
      cloudify.interfaces.monitoring_agent:
        install: { implementation: diamond.diamond_agent.tasks.install, inputs: { diamond_config: { prefix: ${tempDir()} } } }
`;
  await deployBlueprint(server, { 'blueprint.yaml': blueprint });
  const [{ runtime_properties }] = await server.instances('app');
  expect(readdirSync(runtime_properties.diamond_paths.handlers_config)).toEqual([handler]);
});
