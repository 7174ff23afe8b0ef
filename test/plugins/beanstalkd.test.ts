import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../src/net/listen.js';
import { fileIn, findProgram, needs, ROOT, tempDir, until } from '../support/basics.js';
import { run, startServerProcess } from '../support/cli.js';

/** A project with the packed package in it. The checkout lends its dependencies, so nothing is downloaded. */
function installPacked() {
  const project = tempDir();
  const installed = join(project, 'node_modules/tidemark');
  mkdirSync(installed, { recursive: true });
  // A copy with no scripts is packed, since `prepare` would rebuild dist/ under the other tests.
  const copy = tempDir();
  const { scripts: _scripts, ...manifest } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  fileIn(copy, 'package.json', JSON.stringify(manifest));
  execFileSync('cp', ['-R', ...manifest.files, copy], { cwd: ROOT });
  const tarball = execFileSync('npm', ['pack', '--silent'], { cwd: copy, encoding: 'utf8' }).trim();
  execFileSync('tar', ['-xzf', join(copy, tarball), '--strip-components=1', '-C', installed]);
  symlinkSync(join(ROOT, 'node_modules'), join(installed, 'node_modules'));
  for (const file of ['source.mjs', 'workers.yaml'])
    copyFileSync(join(installed, 'examples/beanstalkd', file), join(project, file));
  return { project, main: join(installed, 'dist/cli/main.js') };
}

async function startBeanstalkd() {
  const port = await freePort();
  const child = spawn(findProgram('beanstalkd'), ['-l', '127.0.0.1', '-p', String(port)], { stdio: 'ignore' });
  onTestFinished(() => void child.kill());
  const socket = await until(() => {
    const attempt = connect(port, '127.0.0.1');
    return once(attempt, 'connect').then(
      () => attempt.on('error', () => undefined),
      () => undefined,
    );
  }, 'beanstalkd to listen');
  const send = async (command) => socket.write(`${command}\r\n`) && String(await once(socket, 'data'));
  return { address: `127.0.0.1:${port}`, send, child };
}

test('the example, from the packed package, scales on a real beanstalkd and holds when that is gone', async (context) => {
  needs(context, 'beanstalkd', findProgram('beanstalkd'));
  const { project, main } = installPacked();
  const { address, send, child } = await startBeanstalkd();
  await send('use mail');
  for (let job = 0; job < 41; job++) await send('put 0 0 600 2\r\nhi');
  await send('watch mail');
  expect(await send('reserve')).toMatch(/^RESERVED/);

  const script = `
    import { checkSource } from 'tidemark';
    import source from './source.mjs';
    const cases = [[{ tube: 'mail' }, 41], [{ tube: 'mail', jobs: 'ready' }, 40], [{ tube: 'unused' }, 0]];
    for (const [keys, expected] of cases)
      await checkSource(source, { address: '${address}', query: (beanstalkd) => ({ beanstalkd, ...keys }), expected });`;
  expect(await run(process.execPath, [fileIn(project, 'check.mjs', script)])).toMatchObject({ code: 0, stderr: '' });
  const validate = [main, 'validate', 'workers.yaml', '--plugins', './source.mjs'];
  expect(await run(process.execPath, validate, { cwd: project })).toMatchObject({ code: 0, stderr: '' });

  // The server is the checkout's, so the plug-in has another copy of the package than it.
  const env = { TIDEMARK_PLUGINS: join(project, 'source.mjs'), TIDEMARK_OUTBOUND_DENY: '127.0.0.2' };
  const server = await startServerProcess({ env });
  const text = readFileSync(join(project, 'workers.yaml'), 'utf8').replace(/\d+s\b/g, '1s');
  const refused = await server.put(text.replace('127.0.0.1:11300', address.replace('.1:', '.2:')));
  expect(refused.body.error_code).toBe('outbound_refused_error');
  await server.apply(text.replace('127.0.0.1:11300', address));
  await until(async () => (await server.list('decisions', 'action=scale_out')).some(({ to }) => to === 3), '3 workers');
  child.kill();
  await until(async () => {
    const { warnings } = await server.explain('mail', 'worker');
    return warnings.join().includes('ECONNREFUSED');
  }, 'the failure to show');
  expect(await server.list('decisions', 'action=scale_in')).toEqual([]);
});
