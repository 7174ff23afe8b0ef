import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Client } from '../../src/client/client.js';
import { PASSWORD } from '../support/api.js';
import { tempDir } from '../support/basics.js';
import { tidemark } from '../support/cli.js';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';
import { shopOn, startFleet, webhookOn } from '../support/webhook-fleet.js';

const SHOP = '/deployments/shop';
const GROUP = `${SHOP}/groups/scaling`;
const YAML = { 'content-type': 'application/yaml' };
const group = (cooldown) => shop({ group: { cooldown } }).groups.scaling;

async function start() {
  const server = await startTestServer();
  await server.apply(shop());
  const tagOf = async (path) => {
    const { headers, body } = await server.call('GET', path);
    expect(headers.get('etag')).toMatch(/^"\w+"$/);
    expect(body.etag).toBe(path === GROUP ? undefined : headers.get('etag'));
    return headers.get('etag');
  };
  return { server, tagOf, tags: () => Promise.all([SHOP, `${SHOP}/groups`, GROUP].map(tagOf)) };
}

test('a tag follows what was saved, on a clock that stands still or steps back, and nothing else', async () => {
  const { server, tagOf, tags } = await start();
  const first = await tags();
  await server.setInstances(3, { for: '1h' });
  await server.ok('POST', `${SHOP}/pause`);
  await server.apply(shop());
  await server.restart();
  expect(await tags()).toEqual(first);
  expect(await tagOf(`${GROUP}/yaml`)).toBe(first[2]);
  expect((await server.call('GET', `${SHOP}?_include=id`)).headers.get('etag')).toBe(first[0]);

  await server.ok('PUT', `${SHOP}/groups/other`, { ...group(1), dry_run: true });
  expect((await tags()).map((tag, index) => tag === first[index])).toEqual([false, false, true]);
  const seen = [first[0], await tagOf(SHOP)];
  server.clock.step(-3600);
  // The same text has another tag each time, so a tag cannot confirm a guess at the text.
  for (const description of ['a', 'b', 'a']) seen.push((await server.apply(shop({ description }))).etag);
  seen.push((await server.ok('PATCH', `${SHOP}/set-visibility`, { visibility: 'private' })).etag);
  expect(new Set(seen).size).toBe(6);
  expect(await tagOf(SHOP)).toBe(seen.at(-1));
});

test('each write refuses a stale tag and changes nothing, and takes the present one', async () => {
  const { server, tagOf, tags } = await start();
  await server.workflow('uninstall');
  for (const [method, path, body, version, headers] of [
    ['PUT', GROUP, group(5), GROUP],
    ['POST', `${SHOP}/groups`, { groups: { scaling: group(6) } }, `${SHOP}/groups`],
    ['POST', `${SHOP}/groups`, { groups: { scaling: group(7) } }, GROUP],
    ['PATCH', `${SHOP}/set-visibility`, { visibility: 'private' }, SHOP],
    ['POST', `${SHOP}/diff`, shop(), SHOP, YAML],
    ['DELETE', GROUP, undefined, GROUP],
    ['PUT', SHOP, shop({ description: 'new' }), SHOP, YAML],
  ]) {
    const [before, tag] = [await tagOf(SHOP), await tagOf(version)];
    const refused = await server.call(method, path, body, { ...headers, 'if-match': '"stale"' });
    expect([refused.status, refused.body.error_code], `${method} ${path}`).toEqual([412, 'precondition_failed_error']);
    expect(await tagOf(SHOP)).toBe(before);
    await server.ok(method, path, body, { ...headers, 'if-match': tag });
  }
  await server.workflow('uninstall');
  const [tag] = await tags();
  expect((await server.call('DELETE', SHOP, undefined, { 'if-match': '"stale"' })).status).toBe(412);
  await server.ok('DELETE', SHOP, undefined, { 'if-match': tag });
  for (const gone of [tag, '*'])
    expect((await server.call('PUT', SHOP, shop(), { ...YAML, 'if-match': gone })).status).toBe(412);
  expect(await server.list('deployments')).toEqual([]);
  expect((await server.ok('PUT', SHOP, shop(), { ...YAML, 'if-none-match': '*' })).etag).not.toBe(tag);
});

test('the conditions are read as RFC 9110 has them, and of racing saves one wins', async () => {
  const { server, tagOf } = await start();
  const tag = await tagOf(GROUP);
  const statusOf = async (headers, path = GROUP, method = 'PUT') =>
    (await server.call(method, path, method === 'PUT' ? group(0) : undefined, headers)).status;
  for (const [value, status] of [
    ['*', 200],
    [`"a,b" ,, W/"c",${tag}`, 200],
    [`W/${tag}`, 412],
    [`"${tag.slice(1, -1)},x"`, 412],
    ['', 412],
    [tag.slice(1, -1), 400],
    [`*, ${tag}`, 400],
    [`${tag} ${tag}`, 400],
  ])
    expect(await statusOf({ 'if-match': value }), value).toBe(status);
  for (const [value, status] of [
    ['*', 412],
    [`W/${tag}`, 412],
    ['"other"', 200],
  ])
    expect(await statusOf({ 'if-none-match': value }), value).toBe(status);
  expect(await statusOf({ 'if-match': '*' }, `${SHOP}/groups/absent`)).toBe(412);
  expect(await statusOf({ 'if-match': tag }, `${SHOP}/groups/absent`, 'DELETE')).toBe(404);

  const race = async (send) => (await Promise.all([1, 2, 3].map(send))).map(({ status }) => status).sort();
  expect(await race((n) => server.call('PUT', GROUP, group(n), { 'if-match': tag }))).toEqual([200, 412, 412]);
  const headers = { ...YAML, 'if-match': await tagOf(SHOP) };
  expect(await race((n) => server.call('PUT', SHOP, shop({ description: `v${n}` }), headers))).toEqual([200, 412, 412]);
});

test('a take-over is refused for a stale tag, and gives a new one', async () => {
  const [server, fleet] = [await startTestServer(), await startFleet(2)];
  const { etag } = await server.apply(shopOn(webhookOn(fleet, 1)), 'shadow=true');
  expect((await server.call('POST', `${SHOP}/take-over`, {}, { 'if-match': '"stale"' })).status).toBe(412);
  expect(await server.ok('GET', SHOP)).toMatchObject({ shadow: true, etag });
  await server.ok('POST', `${SHOP}/take-over`, {}, { 'if-match': etag });
  expect((await server.ok('GET', SHOP)).etag).not.toBe(etag);
});

test('the client and the command send the tag that a diff gave, and a stale delete uninstalls nothing', async () => {
  const { server } = await start();
  const client = new Client({ url: server.url, password: PASSWORD });
  const next = shop({ description: 'new' });
  const { etag } = await client.diff(next);
  expect((await client.deployment('shop')).etag).toBe(etag);
  const ofGroup = (await client.groupList('shop')).etags.scaling;
  await client.attachGroups('shop', { groups: { scaling: group(9) } }, { if_match: ofGroup.slice(1, -1) });
  for (const stale of [
    () => client.apply(next, { if_match: etag }),
    () => client.apply(next, { if_match: '' }),
    () => client.detachGroup('shop', 'scaling', { if_match: [ofGroup] }),
    () => client.delete('shop', { if_match: etag }),
  ])
    await expect(stale()).rejects.toMatchObject({ status: 412, code: 'precondition_failed_error' });
  expect(await server.count()).toBe(2);

  const file = join(tempDir(), 'shop.yaml');
  writeFileSync(file, JSON.stringify(next));
  const env = { TIDEMARK_URL: server.url, TIDEMARK_PASSWORD: PASSWORD };
  expect(await tidemark(['apply', file, '--if-match', JSON.parse(etag)], { env })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('deployment "shop" has changed since'),
  });
});
