import { expect, test } from 'vitest';
import { ROUTES } from '../../src/server/routes.js';
import { PASSWORD } from '../support/api.js';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';

const basic = (pair) => ({ authorization: `Basic ${Buffer.from(pair).toString('base64')}` });
const LINE = 'cpu,deployment=shop,node=web,instance=web_1 value=1';

async function statusByRoute(server, headers) {
  const allowed = [];
  for (const { method, path } of ROUTES) {
    const { status } = await server.raw(method, path.replace(/:\w+/g, 'shop'), undefined, headers);
    if (status !== 401 && status !== 403) allowed.push(`${method} ${path}`);
  }
  return allowed.sort();
}

test('only the health routes and the console are open, and a push token adds only the push routes', async () => {
  const server = await startTestServer();
  await server.apply(shop());
  const open = [
    'GET /',
    'GET /api/v3.1/version',
    'GET /api/version',
    'GET /console/:file',
    'GET /healthz',
    'GET /readyz',
    'GET /version',
  ];
  const pushing = [
    'GET /ping',
    'POST /api/v2/write',
    'POST /api/v3.1/metrics',
    'POST /graphite',
    'POST /query',
    'POST /api/v1/write',
    'POST /v1/metrics',
    'POST /write',
  ];
  const { value } = await server.ok('POST', '/tokens', { deployment_id: 'shop' });
  expect(await statusByRoute(server, { authorization: '' })).toEqual(open);
  expect(await statusByRoute(server, { authorization: `Bearer ${value}` })).toEqual([...open, ...pushing].sort());
});

test('a push token works in each way that agents send one, for its own deployment, until that is deleted', async () => {
  const server = await startTestServer();
  await server.apply(shop());
  await server.apply(shop({ deployment: 'blog' }));
  const { value } = await server.ok('POST', '/tokens', { deployment_id: 'shop' });
  const write = async (headers, query = '', line = LINE) =>
    (await server.raw('POST', `/write${query}`, line, { authorization: '', ...headers })).status;
  for (const headers of [{ authorization: `Token ${value}` }, { 'authentication-token': value }, basic(`any:${value}`)])
    expect(await write(headers)).toBe(204);
  expect(await write({}, `?u=any&p=${value}`)).toBe(204);
  expect(await write({ 'authentication-token': value }, '', LINE.replace('shop', 'blog'))).toBe(403);
  expect(await server.list('metrics', 'deployment_id=blog&metric=cpu')).toEqual([]);

  await server.workflow('uninstall');
  await server.ok('DELETE', '/deployments/shop');
  await server.apply(shop());
  await server.run(3);
  expect(await write({ 'authentication-token': value })).toBe(401);
});

test('a token ends when it expires or is revoked', async () => {
  const server = await startTestServer();
  const statusWith = async ({ value }) =>
    (await server.call('GET', '/deployments', undefined, { 'authentication-token': value })).status;
  const brief = await server.ok('POST', '/tokens', { expires_in: '2s' });
  const revoked = await server.ok('GET', '/tokens');
  expect([await statusWith(brief), await statusWith(revoked), revoked.username]).toEqual([200, 200, 'admin']);
  expect(await statusWith({ value: `${revoked.value.slice(0, -48)}${'0'.repeat(48)}` })).toBe(401);
  await server.ok('DELETE', `/tokens/${revoked.id}`);
  expect(await statusWith(revoked)).toBe(401);
  await server.run(2);
  expect(await statusWith(brief)).toBe(401);
});

test('a changed password takes effect at once, may hold a colon, and outlasts a restart', async () => {
  const server = await startTestServer();
  const statusWith = async (pair) => (await server.call('GET', '/deployments', undefined, basic(pair))).status;
  await server.ok('POST', '/users/admin', { password: 'new:pässword' });
  expect([await statusWith(`admin:${PASSWORD}`), await statusWith('admin:'), await statusWith('nobody:x')]).toEqual([
    401, 401, 401,
  ]);
  await server.restart();
  expect([await statusWith('admin:new:pässword'), await statusWith(`admin:${PASSWORD}`)]).toEqual([200, 401]);
});

test("a driver's secrets are in no reply", async () => {
  const server = await startTestServer();
  const driver = {
    type: 'webhook',
    url: 'http://user:marked@127.0.0.1:1/hook?key=marked',
    secret: 'marked',
    headers: { key: 'marked' },
  };
  const applied = await server.put(shop({ node: { driver, retries: 0 } }));
  expect((await server.ended(applied.body.executions[0])).error).toContain('http://127.0.0.1:1/hook');
  expect(applied.text).not.toContain('marked');
  for (const path of ['deployments', 'deployments/shop/status', 'nodes', 'executions', 'events'])
    expect((await server.call('GET', `/${path}`)).text).not.toContain('marked');
});
