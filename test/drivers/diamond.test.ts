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
  expect(shop.logs).toEqual([{ level: 'warning', message: expect.stringContaining(`${root}/etc/diamond.conf`) }]);
});

test('an installed agent is started, restarted for each change and stopped', async () => {
  const shop = deployment({ files: { 'mine.py': '' }, host: { graphite: () => ({ host: '127.0.0.1', port: 2003 }) } });
  const bin = join(shop.dir, 'bin');
  mkdirSync(bin);
  // Like Diamond, it goes to the background and writes the pid file that its configuration names.
  const standIn = `#!/bin/sh\n(while [ -e "$2" ]; do sleep 0.05; done) &\necho $! >"$(sed -n 's/^pid_file = //p' "$2")"`;
  chmodSync(fileIn(bin, 'diamond', standIn), 0o755);
  vi.stubEnv('PATH', `${bin}:${process.env.PATH}`);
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
  expect([existsSync(paths.root), shop.stored('vm_1'), shop.logs]).toEqual([false, {}, []]);
  await expect(diamond('add_collectors', 'web_1', { collectors_config: { '../x': {} } })).rejects.toThrow(
    /^collectors_config/,
  );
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
