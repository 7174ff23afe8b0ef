import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { endpointOf } from '../../src/drivers/docker/connection.js';
import { splitImage } from '../../src/drivers/docker/images.js';
import { codeIn } from '../../src/model/running-code.js';
import { gate, ROOT, until } from '../support/basics.js';
import { startEngine } from '../support/docker.js';
import { shop, specOf } from '../support/documents.js';
import { addUser, as } from '../support/people.js';
import { startTestServer } from '../support/server.js';
import { Answer, CLIENT_PAIR, SERVER_PAIR, STRANGER_PAIR, startStandIn } from '../support/stand-in.js';

function documentWith(driver, node = {}) {
  const settings = {
    type: 'docker',
    image: 'shop/web',
    ports: [8080],
    health: { command: 'true' },
    status_interval: 1,
    ...driver,
  };
  return shop({
    node: { driver: settings, instances: { initial: 1, max: 5 }, retries: 1, retry_interval: 0, ...node },
    policies: null,
  });
}

async function started(options = {}) {
  const [engine, server] = [await startEngine(options), await startTestServer()];
  const install = async (driver = {}, node = {}, user = server) =>
    server.ended((await user.put(documentWith({ host: engine.host, ...driver }, node))).body.executions[0]);
  const messages = async (type) => (await server.list('events', `event_type=${type}`)).map(({ message }) => message);
  return { engine, server, install, messages, state: engine.state };
}

const environmentOf = ({ config }) => Object.fromEntries(config.Env.map((line) => line.split(/=(.*)/s, 2)));
const pushAs = (server, container) =>
  as(server, { authorization: `Bearer ${environmentOf(container).TIDEMARK_TOKEN}` }).call('POST', '/metrics', {
    deployment: 'shop',
    instance: 'web_1',
    metric: 'cpu',
    value: 1,
  });

test('containers are pulled, made, published, scaled and removed', async () => {
  const { engine, server, install, state } = await started();
  const settings = {
    ports: [8080, '8125/udp'],
    command: ['serve', '--fast'],
    env: { MODE: 'a=b' },
    labels: { team: 'web' },
    memory_mb: 64,
    cpus: 0.5,
    volumes: ['data:/data:ro'],
    user: 1000,
    network: 'shop',
    stop_timeout: 2.5,
  };
  expect((await install(settings)).error).toBe('');
  const [container] = state.containers;
  expect(container.name).toMatch(/^tidemark-shop-web_1-[0-9a-f]{10}$/);
  expect(container.config).toMatchObject({
    Cmd: ['serve', '--fast'],
    User: '1000',
    Labels: { team: 'web', 'tidemark.instance': 'web_1' },
    Healthcheck: { Test: ['CMD-SHELL', 'true'], Interval: 5e9, Retries: 3 },
    HostConfig: { Memory: 67_108_864, NanoCpus: 5e8, Binds: ['data:/data:ro'], NetworkMode: 'shop' },
  });
  expect(environmentOf(container)).toMatchObject({
    MODE: 'a=b',
    PORT: '8080',
    TIDEMARK_INSTANCE: 'web_1',
    TIDEMARK_URL: server.url,
  });
  expect(container.ports['8080/tcp'][0].HostIp).toBe('127.0.0.1');
  expect((await server.instances())[0].runtime_properties).toEqual({
    container_id: container.id,
    container_ip: '172.17.0.2',
    host: container.id.slice(0, 12),
    ip: '127.0.0.1',
    port: 32_768,
    port_8080: 32_768,
    port_8125_udp: 32_769,
  });
  expect((await pushAs(server, container)).body.accepted).toBe(1);

  await server.setInstances(3);
  await server.setInstances(2);
  expect(state.containers.map(({ config }) => config.Labels['tidemark.instance']).sort()).toEqual(['web_1', 'web_2']);
  expect(engine.requests.filter(({ path }) => /images\/create|stop$/.test(path)).map(({ query }) => query)).toEqual([
    { fromImage: 'shop/web', tag: 'latest' },
    { t: '3' },
  ]);
  await server.workflow('uninstall');
  await server.clock.advance(60);
  expect([state.containers, (await pushAs(server, container)).status]).toEqual([[], 401]);
});

test("the example's containers are scraped at their published ports", async () => {
  const { engine, server, state } = await started({ versions: [24, 41] });
  const service = await startStandIn(
    () => new Answer(200, 'process_cpu_seconds_total 4\n', { 'content-type': 'text/plain' }),
  );
  state.registry['prom/prometheus:v2.53.0'] = {};
  state.onStart = ({ ports }) => Object.assign(ports['9090/tcp'][0], { HostPort: new URL(service.url).port });
  const example = readFileSync(join(ROOT, 'examples/docker/tidemark.yaml'), 'utf8');
  const document = example.replace('type: docker', `type: docker\n      host: ${engine.host}`);
  expect(document).toContain(engine.host);
  await server.apply(document);
  await server.tickUntil(async () => (await server.metric('tidemark_samples_total{outcome="accepted"}')) >= 2);
});

test('a container whose creation was never answered is adopted, by a retry and after a restart', async () => {
  const { engine, server, install, state } = await started();
  let answer = () => new Answer(502, 'bad gateway');
  engine.intercept = (request) =>
    request.path.endsWith('containers/create') ? engine.handle(request) && answer() : undefined;
  expect([(await install()).status, state.created]).toEqual(['terminated', 1]);
  answer = () => gate().passed;
  const scaling = await server.request(2);
  await until(() => state.created === 2);
  await server.restart();
  expect([(await server.ended(scaling)).status, state.created]).toEqual(['terminated', 2]);
  for (const container of state.containers)
    expect([container.status, (await pushAs(server, container)).status]).toEqual(['running', 200]);
});

test('a creation that lands late gives way to one whose token works', async () => {
  const { engine, server, install, state } = await started();
  let late = null;
  engine.intercept = (request) => {
    if (!request.path.endsWith('containers/create') || state.created > 0) return undefined;
    if (late) return void engine.handle(late);
    late = request;
    return new Answer(504, 'timeout');
  };
  expect([(await install()).status, state.containers.length]).toEqual(['terminated', 1]);
  expect((await pushAs(server, state.containers[0])).status).toBe(200);
});

test('a pull that fails inside its 200 is a failure; a missing image is not tried again', async () => {
  const { install, state, messages } = await started();
  state.registry['shop/web:latest'].error = 'no space left on device';
  expect((await install()).error).toBe('create of web_1 failed: shop/web could not be pulled: no space left on device');
  expect((await install({ image: 'shop/wbe' })).error).toContain('404: pull access denied');
  expect((await install({ pull: 'never' })).error).toContain('has no image shop/web, and pull is "never"');
  expect([state.created, (await messages('task_rescheduled')).length]).toEqual([0, 1]);
});

test('a container that dies as it starts, or never gets healthy, is removed; its last words are kept without secrets', async () => {
  const { server, install, state, messages } = await started();
  await server.ok('PUT', '/secrets/key', { value: 'marked-secret' });
  state.onStart = (container) => {
    const { KEY, TIDEMARK_TOKEN } = environmentOf(container);
    Object.assign(container, { status: 'exited', exitCode: 3, output: [`é ${KEY}\n`, `bad ${TIDEMARK_TOKEN}\n`] });
  };
  expect((await install({ env: { KEY: { get_secret: 'key' } }, health: undefined })).error).toContain(
    'the container exited with status 3',
  );
  expect(await messages('output')).toEqual(['é ***\nbad ***', 'é ***\nbad ***']);
  state.onStart = (container) => Object.assign(container, { health: 'starting' });
  expect((await install({ start_timeout: 0.5 }, { retries: 0 })).error).toContain('not healthy within');
  expect([state.created, state.containers]).toEqual([3, []]);
});

test('a container that exits, turns unhealthy or vanishes is replaced, and a paused one is not', async () => {
  const { server, install, state, messages } = await started();
  await install();
  Object.assign(state.containers[0], { status: 'paused', health: 'unhealthy' });
  await server.run(3);
  expect(state.created).toBe(1);
  const mishaps = [{ status: 'exited', exitCode: 137, output: ['killed'] }, { health: 'unhealthy' }, undefined];
  for (const [index, mishap] of mishaps.entries()) {
    if (mishap) Object.assign(state.containers[0], mishap);
    else state.containers.pop();
    await server.tickUntil(() => state.created === index + 2);
    await server.idle();
  }
  expect(await messages('instance_restarting')).toEqual([
    expect.stringContaining('Exited (137)'),
    expect.stringContaining('(unhealthy)'),
    'replacing web_1: its container is gone',
  ]);
  const times = (await server.list('executions', 'workflow_id=heal'))
    .map(({ created_at }) => Date.parse(created_at) / 1000)
    .sort();
  expect([times[1] - times[0] >= 5, times[2] - times[1] >= 10]).toEqual([true, true]);
  expect([
    await messages('output'),
    await server.count(),
    (await server.instances())[0].runtime_properties.container_id,
  ]).toEqual([['killed'], 1, state.containers[0].id]);
});

test('an engine that is away kills nothing, and a replacement that failed is tried again', async () => {
  const { engine, server, install, state } = await started();
  await install({}, { instances: { initial: 2, min: 1, max: 5 } });
  engine.intercept = () => new Answer(503, 'restarting');
  await server.tickUntil(async () =>
    (await server.explain()).warnings.some((text) => text.includes('Docker answered 503')),
  );
  expect(await server.list('executions', 'workflow_id=heal')).toEqual([]);
  engine.intercept = ({ path }) =>
    path.endsWith('/start') ? new Answer(500, { message: 'no more ports' }) : undefined;
  state.containers[0].status = 'exited';
  await server.tickUntil(async () => (await server.count()) === 1);
  engine.intercept = () => undefined;
  await server.tickUntil(async () => (await server.count()) === 2);
  expect(state.containers.map(({ status }) => status)).toEqual(['running', 'running']);
});

test('a stop that was refused is sent again, and a container that the engine does not kill is killed', async () => {
  const { engine, server, install, state } = await started();
  await install({ stop_timeout: 2 });
  const answers = [new Answer(500, { message: 'try later' }), new Answer(204)];
  engine.intercept = ({ path }) => (path.endsWith('/stop') ? answers.shift() : undefined);
  const { warnings } = await server.workflow('uninstall');
  expect([answers, state.containers, warnings]).toEqual([[], [], [expect.stringContaining('web_1 was killed')]]);
});

test("someone else's container of the same name is left alone", async () => {
  const { server, install, state } = await started();
  await install();
  state.containers[0].config.Labels = {};
  expect((await server.workflow('uninstall')).error).toContain('is not one that Tidemark made');
  expect(state.containers[0].status).toBe('running');
});

test('an engine with TLS and a private registry need only their own secrets; any other engine needs run_code', async () => {
  expect(codeIn(specOf(documentWith({})))).toContain("the server's own access to Docker");
  const { engine, server, install, state } = await started({ tls: true });
  const user = await addUser(server, 'dana');
  for (const host of [engine.host, (await startEngine()).host])
    expect((await user.put(documentWith({ host }))).status).toBe(403);

  await server.ok('PUT', '/secrets/key', { value: CLIENT_PAIR.key });
  const password = 'marked-???>>>~~~';
  state.registry['registry.test:5000/web:1'] = { password };
  const settings = {
    image: 'registry.test:5000/web:1',
    registry: { username: 'dana', password },
    publish_on: '0.0.0.0',
  };
  expect((await install({ ...settings, tls: { ca: SERVER_PAIR.cert, ...STRANGER_PAIR } }, {}, user)).status).toBe(
    'failed',
  );
  const tls = { ca: SERVER_PAIR.cert, cert: CLIENT_PAIR.cert, key: { get_secret: 'key' } };
  expect((await install({ ...settings, tls }, {}, user)).error).toBe('');
  expect((await server.instances())[0].runtime_properties).toMatchObject({ ip: '127.0.0.1', port: 32_768 });
  state.containers.pop();
  await server.tickUntil(() => state.containers.length === 1);
});

test("an engine's address passes the outbound policy", async () => {
  const [engine, server] = [
    await startEngine({ tls: true }),
    await startTestServer({ outbound_deny: ['127.0.0.0/8'] }),
  ];
  const { body } = await server.put(documentWith({ host: engine.host, tls: { ca: SERVER_PAIR.cert, ...CLIENT_PAIR } }));
  expect([(await server.ended(body.executions[0])).error, engine.requests]).toEqual([
    expect.stringContaining('outbound policy'),
    [],
  ]);
});

test('the default engine, and the default ports', () => {
  expect(endpointOf({}, {}).socketPath).toBe('/var/run/docker.sock');
  expect(endpointOf({}, { DOCKER_HOST: 'unix:///run/user/7/d.sock' }).socketPath).toBe('/run/user/7/d.sock');
  expect(endpointOf({ host: 'tcp://d.test' }, { DOCKER_HOST: 'unix:///x' }).origin).toBe('http://d.test:2375');
  expect(endpointOf({ host: 'tcp://d.test', tls: {} }, {}).origin).toBe('https://d.test:2376');
  expect(endpointOf({ host: 'tcp://[::1]:80' }, {}).origin).toBe('http://[::1]:80');
  expect(() => endpointOf({}, { DOCKER_HOST: 'ssh://d.test' })).toThrow('neither unix:// nor tcp://');
  expect(() => endpointOf({}, { DOCKER_HOST: 'tcp://d.test', DOCKER_TLS_VERIFY: '1' })).toThrow('needs TLS');
});

test.each([
  ['r.test:5000/web', 'r.test:5000/web', 'latest'],
  ['r.test:5000/web:1.2', 'r.test:5000/web', '1.2'],
  ['web:1@sha256:ab', 'web', 'sha256:ab'],
])('%s is pulled by one tag', (image, fromImage, tag) => {
  expect(splitImage(image)).toEqual({ fromImage, tag });
});

test.each([
  [{ image: 'a/../../containers/x' }, 'must be an image'],
  [{ ports: ['80:8080'] }, "must be the container's port"],
  [{ ports: [70_000] }, "must be the container's port"],
  [{ labels: { 'tidemark.owner': 'x' } }, 'begins with "tidemark."'],
  [{ host: '/run/d.sock' }, 'must be unix://'],
  [{ tls: CLIENT_PAIR }, 'needs a tcp:// host'],
])('bad settings are refused: %#', (settings, message) => {
  expect(() => specOf(documentWith(settings))).toThrow(message);
});
