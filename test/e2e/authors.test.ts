import { expect, test } from 'vitest';
import { document, refusals, withOperation } from '../support/authors.js';
import { startTarget } from '../support/basics.js';
import { deployBlueprint } from '../support/blueprints.js';
import { addUser, BARE_BLUEPRINT } from '../support/people.js';
import { startReceiver } from '../support/receiver.js';
import { startTestServer } from '../support/server.js';
import { startStandIn } from '../support/stand-in.js';

const VALUE = 'x9Kq2mV7pLw4';
const key = { get_secret: 'key' };
const hook = ({ url }, node = {}) => document({ driver: { type: 'webhook', url, headers: { key } }, ...node });

test('a secret that becomes private, or is made anew as private, is no longer sent; only its owner can lend it', async () => {
  const [server, target] = [await startTestServer(), await startTarget()];
  const [ann, bob] = [await addUser(server, 'ann'), await addUser(server, 'bob')];
  await ann.ok('PUT', '/secrets/key', { value: 'shared' });
  await bob.apply(hook(target));
  // An administrator who changes the bounds lends the driver nothing.
  await server.apply(hook(target, { instances: { min: 1, max: 9 } }));
  await ann.ok('DELETE', '/secrets/key');
  await ann.ok('PUT', '/secrets/key', { value: VALUE, visibility: 'private' });
  await server.apply(hook(target));
  expect((await ann.setInstances(3)).error).toMatch(
    /"key" is refused: .* bob, is not the owner.*Its owner must share it/,
  );
  await ann.ok('PATCH', '/secrets/key', { value: 'again', visibility: 'tenant' });
  expect((await bob.setInstances(4)).error).toBe('');
  await ann.ok('PATCH', '/secrets/key', { value: 'lent', visibility: 'private' });
  expect((await bob.setInstances(5)).status).toBe('failed');
  await ann.apply(hook(target));
  expect((await bob.setInstances(5)).error).toBe('');
  expect(target.calls.map(({ headers }) => headers.key)).toEqual(['shared', 'again', 'lent']);
  expect(await refusals(server)).toHaveLength(1);
  expect(await server.eventTypes()).toContain('author_changed');
});

test("a new user of a deleted one's name gets none of their private secrets", async () => {
  const server = await startTestServer();
  await (await addUser(server, 'ann')).ok('PUT', '/secrets/key', { value: VALUE, visibility: 'private' });
  await server.ok('DELETE', '/users/ann');
  expect((await (await addUser(server, 'ann')).call('GET', '/secrets/key')).status).toBe(404);
  expect(await server.ok('GET', '/secrets/key')).toMatchObject({ value: VALUE, created_by: 'ann (deleted)' });
});

test('a computed name reaches only what the author, and whoever set the properties, may use', async () => {
  const [server, target] = [await startTestServer(), await startTarget()];
  const [ann, bob] = [await addUser(server, 'ann'), await addUser(server, 'bob')];
  const create = '{ implementation: cloud.create, inputs: { v: { get_secret: { get_attribute: [SELF, which] } } } }';
  const files = {
    'blueprint.yaml': withOperation(create, '{ which: { default: key } }'),
    'tidemark-bindings.yaml': `operations: { cloud.create: { webhook: "${target.url}" } }`,
  };
  await deployBlueprint(bob, files, { id: 'bobs', install: false });
  await ann.ok('PUT', '/secrets/key', { value: VALUE, visibility: 'private' });
  await ann.ok('PUT', '/secrets/other', { value: 'other', visibility: 'private' });
  expect((await server.workflow('install', {}, 'bobs')).error).toContain('bob, is not the owner');
  await deployBlueprint(ann, files);
  await bob.ok('PATCH', '/node-instances/app:vm_1', { version: 99, runtime_properties: { which: 'other' } });
  expect((await ann.workflow('execute_operation', { operation: 'create' }, 'app')).error).toContain('set by bob');
  expect(target.calls.map(({ body }) => body.inputs.v)).toEqual([VALUE]);
});

test('a scrape is judged too, and nobody can point it, with a private secret, at their own address', async () => {
  const [server, target] = [await startTestServer(), await startStandIn(() => 'cpu 1\n')];
  const [ann, bob] = [await addUser(server, 'ann'), await addUser(server, 'bob')];
  await ann.ok('PUT', '/secrets/key', { value: 'shared' });
  const scrape = { url: 'http://127.0.0.1:{port}/', token: key, interval: 1 };
  await ann.apply(document({ scrape, instances: { initial: 1, min: 1, max: 1 } }));
  const patch = { version: 99, runtime_properties: { port: new URL(target.url).port } };
  await bob.ok('PATCH', '/node-instances/web_1', patch);
  await server.tickUntil(() => target.requests.length > 0);
  await ann.ok('PATCH', '/secrets/key', { value: VALUE, visibility: 'private' });
  await server.tickUntil(async () => JSON.stringify(await server.explain()).includes('set by bob'));
  expect(JSON.stringify(target.requests.map(({ headers }) => headers))).not.toContain(VALUE);
  expect((await bob.call('PATCH', '/node-instances/web_1', patch)).status).toBe(403);
  await ann.ok('PATCH', '/node-instances/web_1', patch);
  await server.tickUntil(() => target.requests.at(-1).headers.authorization === `Bearer ${VALUE}`);
});

test('of two deployments that notify one secret address, only the one whose author may use it is heard', async () => {
  const [server, receiver] = [await startTestServer(), await startReceiver()];
  const [ann, bob] = [await addUser(server, 'ann'), await addUser(server, 'bob')];
  await ann.ok('PUT', '/secrets/key', { value: receiver.hook });
  const notifications = [{ url: key }];
  await ann.apply(document({}, { notifications }));
  await bob.apply(document({}, { notifications, deployment: 'bobs' }));
  await ann.ok('PATCH', '/secrets/key', { visibility: 'private' });
  await bob.ended(await bob.ok('PUT', '/deployments/bobs/nodes/web/instances', { count: 3 }));
  await ann.setInstances(3);
  await server.tickUntil(async () => receiver.notices().length > 0 && (await refusals(server)).length > 0);
  expect(receiver.notices().map(({ deployment }) => deployment)).toEqual(['shop']);
});

test('outputs show a secret only while the author may use it', async () => {
  const server = await startTestServer();
  const [ann, bob] = [await addUser(server, 'ann'), await addUser(server, 'bob')];
  await ann.ok('PUT', '/secrets/key', { value: VALUE });
  await deployBlueprint(bob, { 'blueprint.yaml': `${BARE_BLUEPRINT}outputs: { v: { value: { get_secret: key } } }` });
  const output = async (user) => (await user.ok('GET', '/deployments/app/outputs')).outputs.v;
  expect(await output(bob)).toBe(VALUE);
  await ann.ok('PATCH', '/secrets/key', { visibility: 'private' });
  expect([await output(bob), await output(ann)]).toEqual(['***', '***']);
});
