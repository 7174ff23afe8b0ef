import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { PASSWORD } from '../support/api.js';
import { fileIn, ROOT, tempDir, until } from '../support/basics.js';
import { startServerProcess, tidemark } from '../support/cli.js';
import { shop } from '../support/documents.js';

const EXAMPLE = join(ROOT, 'policies/cpu.yaml');

test("an operator's day, with no credentials on the server's own account", async () => {
  const server = await startServerProcess();
  const out = async (...args) => {
    const { code, stdout, stderr } = await server.cli(...args);
    expect(code, stderr).toBe(0);
    return stdout;
  };
  const applied = await server.cli('apply', EXAMPLE);
  expect(applied).toMatchObject({
    stdout: 'Deployment shop is created.\n',
    stderr: expect.stringContaining('web_2 is started'),
  });
  await server.raw('POST', '/graphite', 'shop.web.web_1.cpu 5\nshop.web.\x1b[2Jbox.cpu 5');

  expect(await out('status')).toMatch(
    /shop +web +none +2 +2\.\.10 +ok[\s\S]*1 unmatched[\s\S]*shop\.web\.\\x1b\[2Jbox\.cpu +node "web" has no instance/,
  );
  expect(await out('set-instances', 'shop', 'web', '4', '--for', '2h', '--reason', 'launch')).toBe(
    'web has 4 instances, pinned for 2h.\n',
  );
  expect(await out('pause', 'shop', 'web', '--only', 'in')).toContain('Paused scale-in of web');
  expect(await out('explain', 'shop', 'web')).toMatch(
    /^web stays at 4: pinned at 4 by admin .* \(launch\)\.\n(.*\n)* {2}- scale-in is paused[\s\S]*above 75: no data/,
  );
  expect(await out('resume', 'shop')).toBe('Resumed web.\n');
  await out('groups', 'attach', 'shop', join(ROOT, 'policies/latency-dry-run.yaml'));
  expect(await out('groups', 'list', 'shop')).toMatch(/latency_trial +web +slow_requests .* dry run +attached/);
  await out('groups', 'detach', 'shop', 'latency_trial');
  await out('executions', 'start', 'shop', 'scale', '-p', 'node_id=web', '-p', 'delta=-1');
  expect(await out('decisions', 'shop', '--actions')).toMatch(/2 -> 4 +admin .* launch\n.*4 -> 3/);

  for (const args of [
    ['status'],
    ['status', 'shop'],
    ['explain', 'shop', 'web'],
    ['events', 'shop'],
    ['executions', 'list', 'shop'],
    ['history', 'shop'],
    ['tokens', 'list'],
    ['apply', EXAMPLE],
  ]) {
    expect(JSON.parse(await out(...args, '--json')), args.join(' ')).toBeTypeOf('object');
  }
  const replayed = await tidemark(['replay', EXAMPLE, '-'], {
    input: await out('history', 'shop', '--metric', 'cpu', '--samples'),
  });
  expect(replayed.stdout).toContain('0 actions on 1 sample');

  expect(await server.cli('set-instances', 'shop', 'web', '11')).toMatchObject({
    code: 1,
    stderr: 'error: a count of 11 is outside min..max (2..10) of node "web"\n',
  });
  expect(await out('delete', 'shop')).toBe('Deployment shop is deleted.\n');
  expect(await server.cli('status', 'shop', '--json')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('"error_code":"not_found_error"'),
  });
});

test("apply reports a document's faults by file and line, and a failed install by its cause", async () => {
  const server = await startServerProcess();
  const file = fileIn(
    server.home,
    'bad.yaml',
    'deployment: shop\nnodes:\n  web:\n    driver: { type: none }\n    warmpu: 3s\n',
  );
  const refusal = { code: 1, stderr: `${file}:5: nodes.web.warmpu: unknown key "warmpu"; did you mean "warmup"?\n` };
  expect(await server.cli('apply', file)).toMatchObject(refusal);
  expect(await tidemark(['validate', file])).toMatchObject(refusal);
  const failing = fileIn(
    server.home,
    'failing.yaml',
    JSON.stringify(shop({ node: { retries: 0, driver: { type: 'script', create: 'echo sold out; false' } } })),
  );
  expect(await server.cli('apply', failing)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/web_1 \| sold out[\s\S]*error: install failed: create of/),
  });
});

test('from elsewhere it needs credentials, under either name', async () => {
  const server = await startServerProcess();
  const status = (env) => tidemark(['status'], { env: { TIDEMARK_URL: server.url, ...env } });
  expect(await status({})).toMatchObject({ code: 1, stderr: expect.stringContaining('set TIDEMARK_USERNAME') });
  expect((await status({ CLOUDIFY_USERNAME: 'admin', CLOUDIFY_PASSWORD: PASSWORD })).code).toBe(0);
  expect((await status({ TIDEMARK_HOME: server.home, TIDEMARK_PASSWORD: 'wrong' })).code).toBe(1);
  expect((await status({ TIDEMARK_TOKEN: (await server.cli('tokens', 'create')).stdout.trim() })).code).toBe(0);
  await server.kill();
  expect(await status({})).toMatchObject({ code: 1, stderr: expect.stringContaining('no Tidemark answers at') });
});

test('a first start makes up a password, shows it once and stores only its hash; SIGTERM ends it cleanly', async () => {
  const server = await startServerProcess({ env: { TIDEMARK_ADMIN_PASSWORD: '' } });
  const { password } = JSON.parse(server.stdout.split('\n')[0]);
  expect(
    (await server.call('GET', '/status', undefined, { authorization: `Basic ${btoa(`admin:${password}`)}` })).status,
  ).toBe(200);
  expect(server.url).toMatch(/^http:\/\/127\.0\.0\.1:/);
  await server.kill('SIGTERM');
  expect([server.child.exitCode, readdirSync(join(server.home, 'servers'))]).toEqual([0, []]);
  await server.start();
  await until(() => server.stderr.trim().split('\n').length === 2);
  expect(
    server.stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).msg),
  ).toEqual(['ready', 'ready']);
  expect(statSync(join(server.dataDir, 'state.db')).mode & 0o077).toBe(0);
  const stored = readdirSync(server.dataDir).map((file) => readFileSync(join(server.dataDir, file), 'latin1'));
  expect([server.stdout, server.stderr, ...stored].join()).not.toContain(password);
});

test('a misspelt node or instance is an error, and not an empty list', async () => {
  const server = await startServerProcess();
  await server.cli('apply', join(ROOT, 'policies/cpu.yaml'));
  for (const [meant, ...args] of [
    ['web', 'decisions', 'shop', 'wbe'],
    ['web', 'history', 'shop', 'wbe'],
    ['web', 'node-instances', 'list', 'shop', 'wbe'],
    ['web_1', 'history', 'shop', '--instance', 'wbe_1'],
  ])
    expect(await server.cli(...args)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`did you mean "${meant}"?`),
    });
  expect(await server.cli('history', 'shop', 'web')).toMatchObject({
    code: 0,
    stdout: 'There are no samples in that time.\n',
  });
});

test('a second server is refused the same folder or port, and a bad setting names its source', async () => {
  const server = await startServerProcess();
  const serve = async (args, env = {}) =>
    (await tidemark(['serve', '--data-dir', tempDir(), '--port', '0', ...args], { env })).stderr;
  expect(await serve(['--data-dir', server.dataDir])).toContain('another Tidemark is using the data folder');
  expect(await serve(['--port', new URL(server.url).port])).toContain('is in use; choose another with --port');
  expect(await serve([], { TIDEMARK_HISTORY_RETENTION: 'long' })).toContain(
    'TIDEMARK_HISTORY_RETENTION: "long" is not a duration',
  );
  expect(await serve(['--config', fileIn(server.home, 'c.yaml', 'port: 0\nhots: x\n')])).toContain(
    'c.yaml:2: hots: unknown key "hots"; did you mean "host"?',
  );
});

test.each([
  [[]],
  [['nonsense']],
  [['apply']],
  [['set-instances', 'a', 'b', 'many']],
  [['pause', 'a', '--only', 'up']],
  [['pause', 'a', '--for', 'ever']],
  [['groups']],
  [['serve', '--log-level', 'loud']],
  [['serve', '--port', '99999']],
  [['deployments', 'set-visibility', 'a']],
])('wrong usage exits 2: %j', async (args) => {
  expect((await tidemark(args)).code).toBe(2);
});

test('every command has examples in its help, and a row in the manual', () => {
  const manual = readFileSync(join(ROOT, 'docs/cli.md'), 'utf8');
  for (const command of createProgram().commands.filter((each) => each.name() !== '__complete')) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help, command.name()).toContain('Examples:\n  tidemark ');
    expect(manual).toContain(`| \`${command.name()}`);
  }
});
