import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { Client } from '../../src/client/client.js';
import { freePort } from '../../src/net/listen.js';
import { findProgram, isRunning, needs, tempDir, until } from '../support/basics.js';
import { MAIN, run } from '../support/cli.js';
import { shop } from '../support/documents.js';
import { openGuide } from './guide.js';

const swaps = { '/usr/local/bin/tidemark': MAIN, '/etc/tidemark.yaml': 'tidemark.yaml' };

test('systemd finds no fault in the unit', async (context) => {
  needs(context, 'systemd-analyze', findProgram('systemd-analyze'));
  const { dir } = openGuide('production.md', swaps);
  const { code, stderr } = await run('systemd-analyze', ['verify', join(dir, 'tidemark.service')]);
  // A key that it does not know is only a warning.
  expect([code, stderr.split('\n').filter((line) => line.includes('tidemark'))]).toEqual([0, []]);
});

test("the unit's command serves HTTPS, takes users and backups, and restarts without harm to an instance", async () => {
  const [home, port] = [tempDir(), await freePort()];
  const guide = openGuide('production.md', { ...swaps, '/var/lib/tidemark': home, '0.0.0.0': '127.0.0.1', 8100: port });
  const [, line] = /^ExecStart=(.*)/m.exec(readFileSync(join(guide.dir, 'tidemark.service'), 'utf8'));
  const [program, ...args] = line.split(' ');
  const start = async () => {
    const child = spawn(program, args, { cwd: guide.dir, env: { PATH: process.env.PATH, HOME: home } });
    onTestFinished(() => void child.kill('SIGKILL'));
    let output = '';
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (output += data));
    await until(() => output.includes('is listening') || child.exitCode !== null, 'the server to listen');
    expect(output).toContain('is listening on https://');
    return child;
  };
  const first = await start();
  const [url, password] = [`https://127.0.0.1:${port}`, 'typed-at-the-prompt'];
  const follow = (words: string) => guide.follow(words, { home: join(home, '.tidemark'), url });
  const ca = readFileSync(join(home, 'data/tls/server.crt'), 'utf8');

  guide.addCommand('tidemark', `echo ${password} | '${MAIN}' "$@"`);
  await follow('users create');
  const admin = new Client({ url, ca, username: 'admin', password });
  const users = await admin.list('/users').toArray();
  expect(users.map(({ username, role }) => `${username} ${role}`)).toEqual(
    expect.arrayContaining(['dana operator', 'monitor monitor']),
  );

  await follow('snapshots create');
  expect(String(gunzipSync(readFileSync(join(guide.dir, 'daily.db.gz'))).subarray(0, 6))).toBe('SQLite');

  const node = { driver: { type: 'process', command: ['sleep', '600'] }, instances: { initial: 1, max: 2 } };
  await admin.waitForExecution((await admin.apply(shop({ node, policies: null }))).executions[0].id);
  const pid = async () => (await admin.list('/node-instances').toArray())[0].runtime_properties.pid;
  const before = await pid();
  onTestFinished(() => void (isRunning(before) && process.kill(before)));
  // This is all that KillMode=process sends.
  first.kill('SIGTERM');
  expect(await once(first, 'exit')).toEqual([0, null]);
  await start();
  expect([await pid(), isRunning(before)]).toEqual([before, true]);
  await admin.delete('shop');
  expect(isRunning(before)).toBe(false);

  await admin.request('DELETE', '/users/dana');
  await admin.request('DELETE', '/snapshots/daily');
  await follow('snapshots restore');
  expect(await admin.request('GET', '/users/dana')).toMatchObject({ role: 'operator' });
});
