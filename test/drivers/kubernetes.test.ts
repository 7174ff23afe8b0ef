import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { FatalDriverError } from '../../src/drivers/driver.js';
import { sourceOf } from '../../src/drivers/kubernetes/access.js';
import { kubernetesDriver } from '../../src/drivers/kubernetes/driver.js';
import { codeIn } from '../../src/model/running-code.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { fileIn, tempDir, until } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { shop, specOf } from '../support/documents.js';
import { EVERYTHING, failure, pod, startCluster } from '../support/kubernetes.js';
import { addUser } from '../support/people.js';
import { noNames, startProxy } from '../support/proxy.js';
import { startTestServer } from '../support/server.js';
import { Answer, CLIENT_PAIR, SERVER_PAIR, STRANGER_PAIR } from '../support/stand-in.js';

const base64 = (text) => Buffer.from(text).toString('base64');
const documentWith = (driver, rest = {}) =>
  shop({ node: { driver: { type: 'kubernetes', name: 'web', ...driver } }, ...rest });
const given = ({ url }) => ({ server: url, token: 'marked-token', ca: SERVER_PAIR.cert, namespace: 'shop' });

/** The driver alone. Its home, environment and service account are all in `dir`. */
function driverFor(settings, { dir = tempDir(), env = {}, deny = [] } = {}) {
  const clock = new ManualClock();
  const surroundings = { env, home: dir, folder: dir, serviceAccountFolder: dir };
  const spec = specOf(documentWith(settings)).nodes.web.driver;
  const driver = kubernetesDriver(
    spec,
    { deployment: {}, host: { outbound: new OutboundPolicy({ deny }, noNames) }, clock },
    surroundings,
  );
  const { signal } = new AbortController();
  return { clock, set: (to) => driver.setCount({ to }, signal), read: (own = signal) => driver.read(own) };
}

function kubeconfig(dir, { url }, user, cluster = { 'certificate-authority-data': base64(SERVER_PAIR.cert) }) {
  const config = {
    'current-context': 'live',
    contexts: [
      { name: 'live', context: { cluster: 'c', user: 'u', namespace: 'shop' } },
      { name: 'staging', context: { cluster: 'c', user: 'u' } },
    ],
    clusters: [{ name: 'c', cluster: { server: url, ...cluster } }],
    users: [{ name: 'u', user }],
  };
  return fileIn(dir, 'config', JSON.stringify(config));
}

async function fatal(promise) {
  const error = await promise.then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(FatalDriverError);
  expect(error.message).not.toContain('marked');
  return error.message;
}

test('only a cluster given with its own credentials does without run_code', async () => {
  for (const own of [{}, { in_cluster: true }, { context: 'live' }])
    expect(codeIn(specOf(documentWith(own)))).toContain("the server's own Kubernetes credentials");
  const [cluster, server] = [await startCluster(), await startTestServer()];
  const user = await addUser(server, 'dana');
  const refused = await user.put(
    documentWith({ kubeconfig: kubeconfig(tempDir(), cluster, { token: 'marked-token' }) }),
  );
  expect([refused.status, refused.body.message, cluster.requests]).toEqual([
    403,
    expect.stringContaining('run_code'),
    [],
  ]);
  await user.apply(documentWith(given(cluster)));
});

test.each([
  [{ name: '../secrets' }, 'driver.name: must be lower-case'],
  [{ api_version: 'apps/v1/../..' }, 'must be a group and version'],
  [{ token: 'x' }, 'driver.token: needs server'],
  [{ context: 'a', in_cluster: true }, 'context and in_cluster each say which cluster'],
  [{ server: 'https://k.test', ca: './ca.crt' }, 'driver.ca'],
])('%j is refused', (settings, message) => {
  expect(() => specOf(documentWith(settings))).toThrow(message);
});

test('with nothing chosen, the order is $KUBECONFIG, the home folder, and then the pod', () => {
  const choose = (env, present, spec = {}) =>
    sourceOf(spec, { env, home: '/h', folder: '/doc' }, (file) => present.includes(file));
  const inPod = { KUBERNETES_SERVICE_HOST: 'api.test' };
  expect(choose({ ...inPod, KUBECONFIG: '/a::/gone:/b' }, ['/a', '/b', '/h/.kube/config']).files).toEqual(['/a', '/b']);
  expect(choose(inPod, ['/h/.kube/config']).files).toEqual(['/h/.kube/config']);
  expect(choose(inPod, []).kind).toBe('in_cluster');
  expect(() => choose(inPod, [], { context: 'live' })).toThrow('there is no kubeconfig at /h/.kube/config');
  expect(['k', '~/k'].map((path) => choose({}, [], { kubeconfig: path }).files)).toEqual([['/doc/k'], ['/h/k']]);
});

test('Retry-After is waited out', async () => {
  const cluster = await startCluster();
  cluster.intercept = () =>
    cluster.requests.length === 1 ? failure(429, 'TooManyRequests', 'slow down', { 'retry-after': '7' }) : undefined;
  const { set, clock } = driverFor(given(cluster));
  const sleeps = [];
  clock.sleep = async (seconds) => void sleeps.push([seconds, cluster.requests.length]);
  await set(1);
  expect([sleeps, cluster.state.writes]).toEqual([[[7, 1]], [1]]);
});

test('what is not the cluster is refused, and no message shows the token', async () => {
  const cluster = await startCluster();
  const withSettings = (extra) => driverFor({ ...given(cluster), ...extra });
  expect(await fatal(driverFor(given(cluster), { deny: ['127.0.0.0/8'] }).read())).toContain('outbound policy');
  await expect(withSettings({ ca: STRANGER_PAIR.cert }).read()).rejects.toThrow('certificate');
  cluster.intercept = ({ headers }) => failure(400, 'BadRequest', `no good: ${headers.authorization}`);
  expect(await fatal(withSettings({}).read())).toContain('no good: Bearer ***');
  cluster.intercept = () => new Answer(200, '<html>');
  await expect(withSettings({}).read()).rejects.toThrow('does not answer as Kubernetes does');
});

test('pods are read page by page, and from the start where the list has expired', async () => {
  const cluster = await startCluster({ replicas: 450 });
  cluster.state.pods = Array.from({ length: 450 }, (_, index) => pod(`web-${1000 + index}`));
  let expiries = 1;
  cluster.intercept = ({ query }) =>
    query.continue && expiries-- > 0 ? failure(410, 'Expired', 'too old') : undefined;
  expect(await driverFor(given(cluster)).read()).toEqual({
    count: 450,
    ready: cluster.state.pods.map(({ metadata }) => metadata.name),
    unready: [],
    notReady: [],
    draining: [],
  });
  expect(cluster.requests).toHaveLength(6);
});

test('a custom resource is scaled, and without a selector lists no pods', async () => {
  const cluster = await startCluster({ resource: 'argoproj.io/v1alpha1/rollouts', rules: EVERYTHING, selector: '' });
  const { set, read } = driverFor({ ...given(cluster), api_version: 'argoproj.io/v1alpha1', kind: 'Rollout' });
  await set(2);
  expect(await read()).toEqual({ count: 2, ready: undefined });
});

test.each([
  ['argoproj.io/v1alpha1', 'Rolout', 'did you mean "Rollout"?'],
  ['argoproj.io/v1alpha1', 'Experiment', 'has no scale subresource'],
  ['argoproj.io/v9', 'Rollout', 'the cluster has no API argoproj.io/v9'],
])('%s %s cannot be scaled', async (api_version, kind, message) => {
  expect(await fatal(driverFor({ ...given(await startCluster()), api_version, kind }).read())).toContain(message);
});

test('in a pod, the token is read again as it rotates', async () => {
  const [cluster, dir] = [await startCluster(), tempDir()];
  fileIn(dir, 'ca.crt', SERVER_PAIR.cert);
  fileIn(dir, 'namespace', 'shop');
  const env = { KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: new URL(cluster.url).port };
  const { set } = driverFor({ in_cluster: true }, { dir, env });
  for (const count of [1, 2]) {
    cluster.state.tokens = [readFileSync(fileIn(dir, 'token', `token-${count}`), 'utf8')];
    await set(count);
  }
  expect([cluster.state.writes, cluster.requests.length]).toEqual([[1, 2], 4]);
  expect(await fatal(driverFor({ in_cluster: true }).read())).toContain('KUBERNETES_SERVICE_HOST is not');
});

test.each([
  ['a token', { token: 'marked-token' }, { 'certificate-authority': 'ca.crt', 'tls-server-name': 'api.test' }],
  ['a token file', { tokenFile: 'token', token: 'stale' }, { 'insecure-skip-tls-verify': true }],
  ['a token whose file is gone', { tokenFile: 'gone', token: 'marked-token' }, undefined],
  ['certificate files', { 'client-certificate': 'me.crt', 'client-key': 'me.key' }, undefined],
  [
    'a certificate',
    { 'client-certificate-data': base64(CLIENT_PAIR.cert), 'client-key-data': base64(CLIENT_PAIR.key) },
    undefined,
  ],
])('a kubeconfig with %s', async (_name, user, trust) => {
  const [cluster, dir] = [await startCluster(), tempDir()];
  const files = {
    'ca.crt': SERVER_PAIR.cert,
    // As PowerShell's > writes it.
    token: Buffer.from('\ufeffmarked-token\r\n', 'utf16le'),
    'me.crt': CLIENT_PAIR.cert,
    'me.key': CLIENT_PAIR.key,
  };
  for (const [name, content] of Object.entries(files)) fileIn(dir, name, content);
  await driverFor({ kubeconfig: kubeconfig(dir, cluster, user, trust) }).set(2);
  expect(cluster.state.writes).toEqual([2]);
  // The connection that showed a certificate is not lent to someone with none.
  await fatal(driverFor({ ...given(cluster), token: undefined }).read());
});

test('kubeconfigs are merged, and their faults are named without their content', async () => {
  const [cluster, dir] = [await startCluster(), tempDir()];
  const file = kubeconfig(dir, cluster, { token: 'marked-token' });
  const env = { KUBECONFIG: `${fileIn(dir, 'first', 'current-context: staging\nusers: null')}:${file}` };
  expect(await fatal(driverFor({}, { env }).read())).toContain('namespace "default"');
  await driverFor({ context: 'live' }, { env }).read();
  expect(await fatal(driverFor({ context: 'liev' }, { env }).read())).toContain('did you mean "live"?');
  const faultOf = (path) => fatal(driverFor({ kubeconfig: path }).read());
  expect(await faultOf(join(dir, 'none'))).toContain('cannot be read: ENOENT');
  expect(await faultOf(fileIn(dir, 'bad', 'a: 1\ntoken: *marked-token'))).toMatch(/bad:\d: this is not valid YAML/);
  expect(await faultOf(kubeconfig(dir, cluster, { token: ['marked-token'] }))).toContain(
    'user "u": token is missing or not valid',
  );
  expect(await faultOf(kubeconfig(dir, cluster, { 'auth-provider': { name: 'oidc' } }))).toContain('exec plugin');
  expect(await faultOf(kubeconfig(dir, cluster, { 'as-groups': ['a'] }))).toContain('need "as"');
  expect(await faultOf(kubeconfig(dir, cluster, { token: 'marked-token', username: 'u' }))).toContain('give one');
  expect(await faultOf(kubeconfig(dir, cluster, {}, { 'certificate-authority-data': 'marked' }))).toContain('not PEM');
  expect(await faultOf(kubeconfig(dir, cluster, {}, { 'proxy-url': 'ftp://u:marked@h' }))).toContain('proxy-url is');
  expect(await faultOf(fileIn(dir, 'blank', '# nothing yet\n---\n'))).toContain('has no current-context');
  const misnamed = { 'certificate-authority-data': base64(SERVER_PAIR.cert), 'tls-server-name': 'other.test' };
  await expect(driverFor({ kubeconfig: kubeconfig(dir, cluster, {}, misnamed) }).read()).rejects.toThrow('other.test');
});

test('a kubeconfig may be loose YAML, log in by password, and act as someone else', async () => {
  const cluster = await startCluster();
  const user = {
    username: 'u',
    password: 'p',
    as: 'viewer',
    'as-groups': ['a', 'b'],
    'as-user-extra': { 'x.test/why': ['scale'] },
  };
  const lines = [
    'current-context: old',
    'current-context: live',
    'contexts: [{ name: live, context: { cluster: c, user: u } }, { context: null }]',
    `clusters: [{ name: c, cluster: { server: "${cluster.url}", insecure-skip-tls-verify: yes } }]`,
    `users: [{ name: u, user: ${JSON.stringify(user)} }]`,
  ];
  const file = fileIn(tempDir(), 'config', lines.join('\n'));
  await fatal(driverFor({ kubeconfig: file }).read());
  expect(cluster.requests[0].headers).toMatchObject({
    authorization: `Basic ${base64('u:p')}`,
    'impersonate-user': 'viewer',
    'impersonate-group': 'a, b',
    'impersonate-extra-x.test%2fwhy': 'scale',
  });
});

test("proxy-url comes before HTTPS_PROXY, and only the server's own settings may leave a name to the proxy", async () => {
  const [cluster, dir] = [await startCluster(), tempDir()];
  const [named, usual] = [await startProxy('socks5', 'me:marked@'), await startProxy('http')];
  const url = cluster.url.replace('127.0.0.1', 'api.test');
  const trust = { 'certificate-authority-data': base64(SERVER_PAIR.cert) };
  const through = (keys, env) =>
    driverFor({ kubeconfig: kubeconfig(dir, { url }, { token: 'marked-token' }, { ...trust, ...keys }) }, { env });
  const env = { HTTPS_PROXY: usual.url };
  await through({ 'proxy-url': named.url }, { ...env, NO_PROXY: '*' }).set(1);
  expect([named.asked.length, usual.asked.length]).toEqual([2, 0]);
  await through({}, env).set(2);
  expect([cluster.state.writes, usual.asked[0]]).toEqual([[1, 2], new URL(url).host]);
  await expect(through({}, { ...env, no_proxy: '.test' }).read()).rejects.toThrow('no such name');
  expect(await fatal(driverFor(given({ url }), { env }).read())).toContain('the outbound policy cannot judge api.test');
  expect(await fatal(through({}, { https_proxy: 'ftp://marked@h' }).read())).toContain('HTTPS_PROXY is not');
  expect(usual.asked).toHaveLength(2);
});

async function withPlugin(script: string) {
  const [cluster, dir] = [await startCluster(), tempDir()];
  chmodSync(fileIn(dir, 'plugin', `#!/bin/sh\necho "$1 $KUBERNETES_EXEC_INFO" >> "$DIR/runs"\n${script}`), 0o755);
  const exec = {
    apiVersion: 'client.authentication.k8s.io/v1',
    command: './plugin',
    args: ['marked-argument'],
    env: [{ name: 'DIR', value: dir }],
    provideClusterInfo: true,
  };
  const runs = () => readFileSync(join(dir, 'runs'), 'utf8').trim().split('\n');
  fileIn(dir, 'runs', '');
  return { cluster, dir, runs, ...driverFor({ kubeconfig: kubeconfig(dir, cluster, { exec }) }) };
}

test("a plugin's credential is shared until it expires or is refused", async () => {
  const { cluster, dir, runs, read, clock } = await withPlugin('cat "$DIR/answer"');
  const answer = (status) => fileIn(dir, 'answer', JSON.stringify({ kind: 'ExecCredential', status }));
  answer({ token: 'marked-token', expirationTimestamp: new Date((clock.now() + 900) * 1000) });
  await Promise.all([read(), read(), read()]);
  expect(runs()).toHaveLength(1);
  expect(JSON.parse(runs()[0].replace('marked-argument ', ''))).toMatchObject({
    kind: 'ExecCredential',
    spec: { interactive: false, cluster: { server: cluster.url } },
  });
  await clock.advance(900);
  answer({ token: 'marked-token' });
  await read();
  expect(runs()).toHaveLength(2);
  cluster.state.tokens = [];
  answer({ clientCertificateData: CLIENT_PAIR.cert, clientKeyData: CLIENT_PAIR.key });
  await read();
  expect(runs()).toHaveLength(3);
});

test('a plugin that fails is named, and one that hangs holds nobody', async () => {
  await expect((await withPlugin('echo "the session has expired" >&2; exit 3')).read()).rejects.toThrow(
    /^the credential plugin .\/plugin exited with status 3: the session has expired$/,
  );
  expect(await fatal((await withPlugin('echo marked-token')).read())).toContain('printed no ExecCredential');
  const hanging = await withPlugin('while [ -d "$DIR" ]; do sleep 0.1; done');
  const giving = new AbortController();
  const reading = hanging.read(giving.signal);
  await until(() => hanging.runs()[0]);
  giving.abort(new Error('given up'));
  await expect(reading).rejects.toThrow('given up');
});
