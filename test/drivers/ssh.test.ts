import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { hostKeys } from '../../src/cloudify/operations/ssh/host-keys.js';
import { FatalDriverError, Interrupted } from '../../src/drivers/driver.js';
import { listen } from '../../src/net/listen.js';
import { systemClock } from '../../src/util/clock.js';
import { fileIn, isRunning, until } from '../support/basics.js';
import { startSshd } from '../support/sshd.js';
import { deployment, SECRET } from './operations.js';

const WHERE = 'if [ -n "$SSH_CONNECTION" ]; then ctx returns ssh; else ctx returns local; fi';

function hostedOn(sshd, agent = {}, options = {}) {
  const agent_config = {
    user: sshd.user,
    key: sshd.keyFile,
    port: sshd.port,
    host_key: sshd.hostKeys.ed25519,
    ...agent,
  };
  return deployment({ vm: { agent_config }, ...options });
}

test('shell and Python scripts run on the host, with ctx and resources', async (context) => {
  const sshd = await startSshd(context);
  const bytes = randomBytes(300_000);
  const { sh, py, said, stored } = hostedOn(sshd, { key: sshd.keyText }, { files: { 'a.bin': bytes } });
  const text = "it's \\n $(id) é\nsecond";
  const failed = sh(
    `cd; ctx download-resource a.bin got >/dev/null; ctx instance runtime_properties text "$text"
    ctx logger info "$(ctx node properties db_url)" $TIDEMARK_TOKEN; printf broke; exit 2`,
    { inputs: { text } },
  );
  await expect(failed).rejects.toThrow(/exited with status 2: broke$/);
  expect(readFileSync(join(sshd.home, 'got')).equals(bytes)).toBe(true);
  await py(
    "import os\nfrom cloudify import ctx\nctx.instance.runtime_properties['seen'] = [os.environ['HOME'], ctx.node.properties['password']]",
  );
  expect(stored()).toEqual({ text, seen: [sshd.home, SECRET] });
  expect(said()).toEqual(['pg://db push-token', 'broke']);
  expect(readdirSync(sshd.temp)).toEqual([]);
  expect(await sh(WHERE, { executor: 'central' })).toBe('local');
});

test.each([
  [{}],
  [{ ip: '' }],
  [{ install_agent: false, cloudify_agent: { user: 'u' } }],
  [{ agent_config: { install_method: 'none', user: 'u', key: { get_secret: 'absent' } } }],
])('the host %j is the server itself', async (vm) => {
  expect(await deployment({ vm }).sh(WHERE)).toBe('local');
});

test.each([
  [{ ip: '', agent_config: { user: 'u' } }, /^vm_1.agent_config: SSH needs an address; .*install_method: none/],
  [{ agent_config: { user: 'u' } }, /needs a key or a password/],
  [{ agent_config: { user: 'u', key: 'absent.pem' } }, /neither a private key's text nor a file/],
  [{ agent_config: { user: 'u', port: 'ssh' } }, /agent_config.port: /],
])('the host %j is refused, and nothing runs here instead', async (vm, message) => {
  await expect(deployment({ vm }).sh(WHERE)).rejects.toThrow(message);
});

test('host keys are checked', async (context) => {
  const sshd = await startSshd(context);
  const { sh, dir, saveProperties } = hostedOn(sshd, { host_key: null });
  const name = `[127.0.0.1]:${sshd.port}`;
  const known = (text) => fileIn(dir, 'known_hosts', `${text}\n`);
  const print = execFileSync('ssh-keygen', ['-lf', fileIn(dir, 'key.pub', sshd.hostKeys.ed25519)], {
    encoding: 'utf8',
  }).split(' ')[1];
  const refusal = async () => {
    const error = await sh(WHERE).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(FatalDriverError);
    return error.message;
  };
  const unknown = await refusal();
  expect(unknown).toContain(`${print}, is unknown`);
  known(unknown.split('known_hosts: ')[1]);
  expect(await sh(WHERE)).toBe('ssh');
  // Hashed, and not of the type that the host would offer first.
  execFileSync('ssh-keygen', ['-H', '-f', known(`${name} ${sshd.hostKeys.ecdsa}`)], { stdio: 'ignore' });
  expect(await sh(WHERE)).toBe('ssh');
  known(`${name} ${sshd.userPublicKey}`);
  expect(await refusal()).toContain('has changed');
  await saveProperties('vm_1', { host_key: print });
  expect(await sh(WHERE)).toBe('ssh');
  known(`@revoked * ${sshd.hostKeys.ed25519}`);
  expect(await refusal()).toContain('is revoked');
  known(`${name} ${sshd.hostKeys.ed25519}`);
  await saveProperties('vm_1', { host_key: sshd.userPublicKey });
  expect(await refusal()).toContain('is not its host_key');

  const key = Buffer.from(sshd.userPublicKey.split(' ')[1], 'base64');
  const lines = {
    'a,WEB.test': true,
    '*.test': true,
    'w?b.test': true,
    '*.test,!web.*': false,
    '[web.test]:2222': false,
    webxtest: false,
    '# web.test': false,
    '@cert-authority *': false,
  };
  for (const [patterns, trusted] of Object.entries(lines)) {
    const keys = await hostKeys('web.test', 22, [], known(`${patterns} ${sshd.userPublicKey}`));
    expect(keys.objection(key) === undefined, patterns).toBe(trusted);
  }
});

test('a script outlives a lost connection and a restart, and runs once', async (context) => {
  const sshd = await startSshd(context);
  const sockets = [];
  const relay = createServer((near) => {
    const far = connect(sshd.port, '127.0.0.1');
    for (const socket of [near, far]) sockets.push(socket.setNoDelay().on('error', () => undefined));
    near.pipe(far).pipe(near);
  });
  const port = await listen(relay, '127.0.0.1', 0);
  onTestFinished(() => void relay.close());
  const clock = { ...systemClock, sleep: () => systemClock.sleep(0.01) };
  const { sh, stored, dir } = hostedOn(sshd, { port }, { clock });
  const text = `echo ran >>${dir}/runs
    for step in 1 2; do ctx instance runtime_properties step @$step; until [ -e ${dir}/$step ]; do sleep 0.02; done; done; ctx returns done`;
  const worker = new AbortController();
  const first = sh(text, { key: 'same', signal: worker.signal });
  await until(() => stored().step === 1);
  for (const socket of sockets) socket.destroy();
  writeFileSync(join(dir, '1'), '');
  await until(() => stored().step === 2);
  worker.abort(new Interrupted());
  await expect(first).rejects.toThrow(Interrupted);
  writeFileSync(join(dir, '2'), '');
  expect(await sh(text, { key: 'same' })).toBe('done');
  expect(readFileSync(join(dir, 'runs'), 'utf8')).toBe('ran\n');
});

test('on the host, a daemon survives and a cancelled script does not', async (context) => {
  const { sh, stored } = hostedOn(await startSshd(context));
  const daemon = await sh('nohup sleep 600 &\nctx returns @$!');
  onTestFinished(() => void process.kill(daemon));
  const cancel = new AbortController();
  const running = sh('sleep 600 & ctx instance runtime_properties pid @$!; wait', { signal: cancel.signal });
  const pid = await until(() => stored().pid);
  cancel.abort(new Error('cancelled'));
  await expect(running).rejects.toThrow(/^cancelled$/);
  expect([isRunning(daemon), isRunning(pid)]).toEqual([true, false]);
});

test("fabric's run_script and run_commands", async (context) => {
  const sshd = await startSshd(context);
  const { run, said, dir } = deployment({ files: { 'where.sh': WHERE } });
  const fabric_env = {
    host_string: `${sshd.user}@127.0.0.1:${sshd.port}`,
    key_filename: sshd.keyFile,
    host_key: sshd.hostKeys.ecdsa,
  };
  const fabric = (task, inputs) =>
    run({ kind: 'fabric', task }, { executor: 'central', inputs: { fabric_env, ...inputs } });
  expect(await fabric('run_script', { script_path: 'where.sh' })).toBe('ssh');
  await expect(fabric('run_commands', { commands: ["pwd; echo 'a b'", 'exit 4', 'echo never'] })).rejects.toThrow(
    /status 4/,
  );
  expect(said()).toEqual([sshd.home, 'a b']);
  await expect(fabric('run_script', { script_path: fileIn(dir, 'outside.sh', 'true') })).rejects.toThrow(
    /outside the blueprint/,
  );
  await expect(fabric('run_task', {})).rejects.toThrow(/is not built in/);
  const refused = await fabric('run_commands', {
    commands: [],
    fabric_env: { ...fabric_env, key_filename: null, password: 'x' },
  }).catch((error) => error);
  // A new machine often takes its login a little after it starts to listen.
  expect(refused).not.toBeInstanceOf(FatalDriverError);
  expect(refused.message).toMatch(/authentication methods failed/);
});
