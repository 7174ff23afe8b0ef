import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { PASSWORD } from '../support/api.js';
import { startTarget, tempDir } from '../support/basics.js';
import { deployBlueprint } from '../support/blueprints.js';
import { startServerProcess } from '../support/cli.js';
import { shop } from '../support/documents.js';
import { addUser, as, BARE_BLUEPRINT, basic, USER_PASSWORD } from '../support/people.js';
import { startTestServer } from '../support/server.js';
import { startStandIn } from '../support/stand-in.js';

const SECRET = 'marked-secret-value';
const secret = { get_secret: 'key' };

test('a marked secret and password reach their commands and targets, and no file, log or reply', async () => {
  const server = await startServerProcess({ env: { TIDEMARK_LOG_LEVEL: 'debug' } });
  const viewer = await addUser(server, 'vic', ['viewer']);
  await as(server, basic('vic', `${USER_PASSWORD}x`)).call('GET', '/user');
  expect((await server.put(shop({ node: { driver: { type: 'script', env: { KEY: secret } } } }))).body.error_code).toBe(
    'unknown_deployment_secret_error',
  );
  await server.ok('PUT', '/secrets/key', { value: SECRET });

  const out = tempDir();
  const target = await startTarget(() => 400);
  const nodes = {
    script: {
      retries: 0,
      driver: { type: 'script', cwd: out, env: { KEY: secret }, create: 'echo "$KEY" > got; echo "it is $KEY"; false' },
    },
    hook: {
      driver: {
        type: 'webhook',
        url: { concat: [`${target.url}/`, secret] },
        secret,
        headers: { Authorization: { concat: ['Bearer ', secret] } },
      },
    },
  };
  const { error } = await server.ended((await server.put(shop({ policies: null, nodes }))).body.executions[0]);
  expect([readFileSync(join(out, 'got'), 'utf8').trim(), target.calls[0].headers.authorization]).toEqual([
    SECRET,
    `Bearer ${SECRET}`,
  ]);
  expect(error).toMatch(/(?=.*it is \*\*\*)(?=.*\/\*\*\* answered 400)/);
  const blueprint = `${BARE_BLUEPRINT.replace('Root }', 'Root, interfaces: { cloudify.interfaces.lifecycle: { start: { implementation: go.sh, inputs: { KEY: { get_secret: key } } } } } }')}outputs: { key: { value: { get_secret: key } } }`;
  await deployBlueprint(server, {
    'blueprint.yaml': blueprint,
    'go.sh': '#!/bin/sh\necho "$KEY"; ctx logger info "$KEY"',
  });
  await server.ok('PUT', '/snapshots/s');
  expect((await server.ok('GET', '/deployments/app/outputs')).outputs.key).toBe(SECRET);

  const lists = [
    'deployments',
    'nodes',
    'node-instances',
    'executions',
    'events',
    'decisions',
    'secrets',
    'users',
    'audit',
    'status',
    'deployments/shop/status',
  ];
  const replies = await Promise.all([
    ...lists.map((path) => server.call('GET', `/${path}`)),
    viewer.call('GET', '/deployments/app/outputs'),
    server.raw('GET', '/metrics'),
  ]);
  expect(replies.filter(({ status }) => status !== 200)).toEqual([]);
  await server.kill('SIGTERM');
  const files = readdirSync(server.home, { recursive: true, encoding: 'utf8' })
    .map((name) => join(server.home, name))
    .filter((file) => statSync(file).isFile());
  const places = [
    ...files.map((file) => [file, readFileSync(file, 'latin1')]),
    ...replies.map(({ text }) => [text, text]),
    ['output', server.stdout + server.stderr],
  ];
  expect(
    places
      .filter(([, text]) => [SECRET, USER_PASSWORD, PASSWORD].some((marked) => text.includes(marked)))
      .map(([place]) => place),
  ).toEqual([]);
});

test('after a rotation the old key is not needed', async () => {
  const server = await startTestServer();
  const file = join(server.dataDir, 'secrets.key');
  await server.ok('PUT', '/secrets/key', { value: SECRET });
  const old = readFileSync(file, 'utf8');
  expect((await server.ok('POST', '/secret-keys/rotate')).resealed).toBe(1);
  writeFileSync(file, readFileSync(file, 'utf8').replace(old, ''));
  expect((await server.ok('GET', '/secrets/key')).value).toBe(SECRET);
  writeFileSync(file, old);
  expect((await server.call('GET', '/secrets/key')).body.message).toContain('which is not in');
});

test('others may use a hidden secret and not read it, and cannot find a private one', async () => {
  const server = await startTestServer();
  const [ann, bob] = [await addUser(server, 'ann'), await addUser(server, 'bob')];
  await ann.ok('PUT', '/secrets/key', { value: SECRET, is_hidden_value: true });
  await ann.ok('PUT', '/secrets/mine', { value: SECRET, visibility: 'private' });
  expect([(await bob.ok('GET', '/secrets/key')).value, (await bob.list('secrets')).map(({ key }) => key)]).toEqual([
    '',
    ['key'],
  ]);
  const using = (key) =>
    bob.put(shop({ node: { jmx: { url: 'http://127.0.0.1:1', password: { get_secret: key }, metrics: {} } } }));
  const replies = [
    await bob.call('PATCH', '/secrets/key', { is_hidden_value: false }),
    await bob.call('PUT', '/secrets/key', { value: 'x', update_if_exists: true }),
    await bob.call('GET', '/secrets/mine'),
    await bob.call('DELETE', '/secrets/mine'),
    await using('mine'),
    await using('key'),
  ];
  expect(replies.map(({ status }) => status)).toEqual([403, 403, 404, 404, 400, 201]);
});

test('a value stays masked after its secret has changed or gone, across a restart and a new key', async () => {
  const server = await startTestServer({ database_url: undefined, redis_url: undefined });
  const target = await startStandIn(() => `${SECRET} is no metric\n`);
  await server.ok('PUT', '/secrets/key', { value: SECRET });
  const env = { KEY: secret };
  const process = {
    driver: {
      type: 'process',
      env,
      command: 'echo "$KEY"; printf %s "$KEY" | base64; echo "$TIDEMARK_TOKEN"; exec sleep 60',
    },
  };
  const keeps = {
    type: 'script',
    create: 'echo "kept=$KEY" > "$TIDEMARK_OUTPUT"',
    delete: 'echo "had $TIDEMARK_PROP_KEPT"',
  };
  const document = (driver, more) =>
    shop({ policies: null, nodes: { process, web: { instances: { initial: 1, min: 1, max: 1 }, driver, ...more } } });
  await server.apply(document({ ...keeps, env }));
  await server.ok('PATCH', '/secrets/key', { value: 'another value' });
  await server.apply(document(keeps, { scrape: { url: target.url, interval: 1 } }));
  await server.ok('DELETE', '/secrets/key');
  const file = join(server.dataDir, 'secrets.key');
  const old = readFileSync(file, 'utf8');
  await server.ok('POST', '/secret-keys/rotate');
  writeFileSync(file, readFileSync(file, 'utf8').replace(old, ''));
  await server.restart();

  const log = await server.ok('GET', '/deployments/shop/instances/process_1/log');
  await server.tickUntil(async () => JSON.stringify(await server.explain()).includes('line 1'));
  const explanation = JSON.stringify(await server.explain());
  expect((await server.workflow('uninstall')).error).toBe('');
  expect(log.text).toBe('***\n***\n***\n');
  expect(explanation).not.toContain(SECRET.slice(0, 12));
  expect((await server.list('events', 'event_type=output')).map(({ message }) => message)).toEqual(['had ***']);
});
