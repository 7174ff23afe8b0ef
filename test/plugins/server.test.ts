// Plug-ins stay in a process for good, so these tests run the built command.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { historyOf, serveText } from '../support/agents.js';
import { fileIn, ROOT, startTarget, tempDir, until } from '../support/basics.js';
import { MAIN, run, startServerProcess, tidemark } from '../support/cli.js';
import { shop } from '../support/documents.js';
import { addUser } from '../support/people.js';

const source = (name, more = '') => `{
  kind: 'source', name: '${name}', permission: 'deploy', addresses: () => [], read: () => 1,
  settings: { ${name}: { type: 'text', description: 'What to do.', secret: true } }, ${more}
}`;

const MOODY = `export default ${source(
  'moody',
  `read: ({ moody }) => new Promise((resolve) => {
    if (moody === 'well') resolve(5);
    else if (moody === 'timer') setTimeout(() => { throw new Error('from a timeout'); });
    else if (moody === 'stray') Promise.reject(new Error('from a promise'));
    else if (moody !== 'hang') throw new Error('cannot ' + moody);
  })`,
)};
export const mighty = ${source('mighty', "permission: 'run_code'")};`;

const warningsOf = async (server) => (await server.explain()).warnings.join('\n');

test.each([
  [undefined, 'there is no file'],
  ["throw new Error('no licence')", 'no licence'],
  ['export default 5', 'exports nothing made by'],
  [`export const mine = ${source('mine', 'permission: true')}`, 'its export "mine": permission must be'],
  [`export default ${source('scrape')}`, 'already a source named "scrape"'],
  [`export default ${source('database')}`, 'a setting of the source "influxdb"'],
])('a module that is %j is refused: %s', async (text, message) => {
  const cwd = tempDir();
  if (text) fileIn(cwd, 'mine.mjs', text);
  const { code, stderr } = await tidemark(['schema', '--plugins', './mine.mjs'], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
  expect(stderr).toContain('./mine.mjs');
});

test.each([
  ['serve', 'await new Promise(() => setInterval(() => {}, 1000))'],
  ['worker', 'for (;;);'],
])('SIGTERM ends %s at once while a plug-in hangs in `%s`', async (command, hang) => {
  const cwd = tempDir();
  fileIn(cwd, 'stuck.mjs', `import { writeSync } from 'node:fs'; writeSync(1, 'loading'); ${hang}`);
  const shared = ['--database-url', 'postgres://127.0.0.1:1/none', '--redis-url', 'redis://127.0.0.1:1'];
  const args = [MAIN, command, '--data-dir', cwd, '--plugins', './stuck.mjs', ...shared];
  const child = spawn(process.execPath, args, { cwd, env: { TIDEMARK_HOME: cwd } });
  onTestFinished(() => void child.kill('SIGKILL'));
  expect(String(await once(child.stdout, 'data'))).toBe('loading');
  child.kill('SIGTERM');
  expect(await once(child, 'exit')).toEqual([null, 'SIGTERM']);
});

test('offline commands load packages of either module system, and check their keys', async () => {
  const cwd = tempDir();
  const install = (name, manifest, text) => {
    const folder = join(cwd, 'node_modules', name);
    mkdirSync(folder, { recursive: true });
    fileIn(folder, 'package.json', JSON.stringify(manifest));
    fileIn(folder, 'main.js', text);
  };
  const settings = `settings: {
    newer: { type: 'text', description: 'Where.' }, query: { type: 'integer', default: 3, description: 'Which.' } }`;
  install('newer', { type: 'module', exports: { import: './main.js' } }, `export default ${source('newer', settings)}`);
  install('older', { main: 'main.js' }, `module.exports = { one: ${source('older')} }`);
  const env = { TIDEMARK_PLUGINS: 'newer, older' };
  const queries = {
    a: { newer: 'x' },
    b: { older: 'x', database: 'd' },
    c: { newer: 'x', query: 'up' },
    d: { prometheus: 'http://127.0.0.1' },
  };
  fileIn(cwd, 'shop.json', JSON.stringify(shop({ node: { queries } })));
  const { problems } = JSON.parse((await tidemark(['validate', 'shop.json', '--json'], { cwd, env })).stdout);
  expect(problems.map(({ message }) => message)).toEqual([
    expect.stringContaining('only influxdb takes a database'),
    expect.stringContaining('not "up"'),
    expect.stringContaining('prometheus needs a query'),
  ]);
  expect((await tidemark(['schema'], { cwd, env })).stdout).toContain('newer: Which.');
  expect((await tidemark(['schema', '--plugins', 'absent'], { cwd })).stderr).toContain('no such file or package');
});

test("a plug-in's faults harm no other poll, its permission is judged, and without it the node holds", async () => {
  const folder = tempDir();
  fileIn(folder, 'moody.mjs', MOODY);
  const config = fileIn(folder, 'config.yaml', 'plugins: [./moody.mjs]');
  const server = await startServerProcess({ args: ['--config', config] });
  await server.ok('PUT', '/secrets/mood', { value: 'marked-secret' });
  const moods = { cpu: 'well', a: 'timer', b: 'stray', c: 'hang', d: { get_secret: 'mood' } };
  const queries = Object.fromEntries(Object.entries(moods).map(([name, moody]) => [name, { moody, interval: 1 }]));
  const policy = { window: 1, missing: 'zero', scope: 'node', low: { below: 1 } };
  await server.apply(shop({ node: { queries }, policy }));

  const user = await addUser(server, 'ann');
  const mighty = shop({
    deployment: 'other',
    node: { queries: { cpu: { mighty: 'x', interval: 1 } } },
    policies: null,
  });
  expect(await user.put(mighty)).toMatchObject({ status: 403, text: expect.stringContaining('the mighty source') });
  const author = await addUser(server, 'bob', ['sys_admin']);
  await author.apply(mighty);
  await until(async () => (await server.list('metrics', 'deployment_id=other')).length > 0, 'a poll');
  await server.ok('DELETE', '/users/bob');
  await until(
    async () => JSON.stringify(await server.list('events')).includes('the mighty source is refused'),
    'a refusal',
  );

  await until(async () => (await warningsOf(server)).includes('query c: no answer within 2 s'), 'the time limit');
  expect(await warningsOf(server)).toMatch(/a: from a timeout\n.*b: from a promise\n.*\n.*d: cannot \*\*\*/);
  const history = await historyOf(server);
  expect(history['_ cpu']).toContain(5);
  expect(Object.keys(history).filter((series) => /^_ [a-d]$/.test(series))).toEqual([]);

  await server.kill('SIGTERM');
  fileIn(folder, 'config.yaml', 'plugins: []');
  await server.start();
  await until(async () => {
    const explained = JSON.stringify(await server.explain());
    return explained.includes('source_failing');
  }, 'a hold');
  expect(await warningsOf(server)).toMatch(/query cpu: the plug-in for its source is not loaded.*moody/);
  expect(await server.list('decisions', 'action=scale_in')).toEqual([]);
});

test('the driver and the source that the manual shows scale a node', async () => {
  const cwd = tempDir();
  const blocks = [...readFileSync(join(ROOT, 'docs/plugins.md'), 'utf8').matchAll(/^```js\n(.*?)^```/gms)];
  const text = `${blocks[0][1]}${blocks[1][1]}`.replaceAll("'tidemark'", JSON.stringify(join(ROOT, 'dist/index.js')));
  const plugins = ['--plugins', fileIn(cwd, 'both.mjs', text)];
  expect((await tidemark(['init', '-', '--driver', 'pool', ...plugins], { cwd })).stdout).toContain('type: pool');
  const server = await startServerProcess({ args: plugins });
  const pool = await startTarget();
  const queries = { cpu: { depth: `http://${await serveText(() => '90')}`, interval: 1 } };
  await server.apply(shop({ node: { driver: { type: 'pool', url: pool.url }, queries }, policy: { window: 1 } }));
  await until(() => pool.calls.some(({ body }) => String(body) === '3'), 'a scale-out');
});

test("an exception that is no plug-in's still ends the process", async () => {
  const script = `import { contained } from ${JSON.stringify(join(ROOT, 'dist/util/contained.js'))};
    await contained(1, undefined, () => void setTimeout(() => { throw new Error('theirs'); }));
    setTimeout(() => { throw new Error('ours'); }, 20);`;
  const { code, stderr } = await run(process.execPath, [fileIn(tempDir(), 'main.mjs', script)]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/after its call had ended.*Error: ours/s)]);
});
