import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { FatalDriverError, RetryRequested, withFacts } from '../../src/drivers/driver.js';
import { webhookSignature } from '../../src/drivers/signed-request.js';
import { listen } from '../../src/net/listen.js';
import { fileIn } from '../support/basics.js';
import { deployment, SECRET } from './operations.js';

test('a webhook gets a signed description, and its reply is stored', async () => {
  const { run, stored } = deployment();
  const calls = [];
  const replies = [
    [503, ''],
    [200, '{"runtime_properties": {"ip": "a"}, "result": 7}'],
    [200, 'ok'],
    [200, '{"runtime_properties": 1}'],
    [403, 'no'],
  ];
  const server = createServer(async (request, response) => {
    calls.push({ headers: request.headers, text: Buffer.concat(await request.toArray()).toString() });
    const [status, text] = replies.shift();
    response.writeHead(status).end(text);
  });
  const url = `http://127.0.0.1:${await listen(server, '127.0.0.1', 0)}`;
  onTestFinished(() => void server.close());
  const hook = { kind: 'webhook', url, headers: { 'X-Key': { get_secret: 'password' } } };
  const options = { key: 'same', related: true, inputs: { db: { get_attribute: ['TARGET', 'url'] } } };
  await expect(run(hook, options)).rejects.toEqual(withFacts(new Error(`${url}/ answered 503`), { unchanged: false }));
  expect(await run(hook, { ...options, attempt: 2 })).toBe(7);
  expect(stored()).toEqual({ ip: 'a' });
  const [first, { headers, text }] = calls;
  expect(headers).toMatchObject({
    'idempotency-key': first.headers['idempotency-key'],
    'x-key': SECRET,
    'tidemark-signature': webhookSignature('signing', headers['tidemark-timestamp'], text),
  });
  expect(JSON.parse(text)).toMatchObject({
    operation: 'cloudify.interfaces.lifecycle.create',
    mapping: 'cloud.server.create',
    deployment: 'shop',
    node: 'web',
    instance: 'web_1',
    properties: { db_url: 'pg://db', broken: null },
    property_errors: { broken: expect.stringContaining('absent') },
    runtime_properties: {},
    inputs: { db: 'pg://db' },
    source: { instance: 'web_1' },
    target: { instance: 'db_1', runtime_properties: { url: 'pg://db' } },
  });
  expect(await run(hook)).toBe(null);
  expect(calls[2].headers['idempotency-key']).not.toBe(headers['idempotency-key']);
  await expect(run(hook)).rejects.toThrow(/must be a mapping/);
  await expect(run(hook)).rejects.toThrow(FatalDriverError);
});

test("a module's function runs in a process of its own", async () => {
  const source = `export async function create(ctx) {
      ctx.log(ctx.mapping, 'warning');
      ctx.runtimeProperties.server = { size: ctx.inputs.size, db: ctx.properties.db_url };
      ctx.target.runtimeProperties.client = ctx.hostIp();
      setInterval(() => {}, 1000);
      return [process.pid, ctx.resource('t', { n: ctx.attempt })];
    }
    export async function fail(ctx) { ctx.runtimeProperties.half = 1; throw new Error('quota'); }
    export const wait = async (ctx) => ctx.retry('booting', 3);
    export const read = async (ctx) => ctx.properties.broken;`;
  const { run, stored, logs, dir } = deployment({ files: { 'cloud.mjs': source, t: '{{ n }}' } });
  const call = (name, path = 'cloud.mjs') =>
    run({ kind: 'module', path, export: name }, { related: true, inputs: { size: 2 } });
  const [pid, rendered] = await call('create');
  expect([pid === process.pid, rendered]).toEqual([false, '1']);
  expect(logs).toEqual([{ level: 'warning', message: 'cloud.server.create' }]);
  await expect(call('fail')).rejects.toEqual(new Error('quota'));
  expect(stored()).toEqual({ server: { size: 2, db: 'pg://db' }, half: 1 });
  expect(stored('db_1').client).toBe('127.0.0.1');
  await expect(call('wait', fileIn(dir, 'own.mjs', source))).rejects.toEqual(new RetryRequested('booting', 3));
  await expect(call('read')).rejects.toThrow(/no secret absent/);
  await expect(call('nope')).rejects.toThrow(/exports no function named nope/);
});

test('an unbound operation is fatal, and named', async () => {
  const failed = deployment().run({ kind: 'unbound' });
  await expect(failed).rejects.toThrow(FatalDriverError);
  await expect(failed).rejects.toThrow(/^cloud\.server\.create /);
});
