import { expect, test } from 'vitest';
import { archiveOf } from '../support/blueprints.js';
import { shop } from '../support/documents.js';
import { addUser, as, BARE_BLUEPRINT, basic } from '../support/people.js';
import { startTestServer } from '../support/server.js';

const ids = (items) => items.map(({ id }) => id);
const pairs = ({ labels }) => labels.map(({ key, value }) => `${key}=${value}`);

test('one request lists tokens and offers one, which counts only once it is used', async () => {
  const server = await startTestServer();
  const ask = (query = '') => server.ok('GET', `/tokens${query}`, undefined, { 'user-agent': 'python-requests/2.31' });
  const statusWith = async ({ value }) =>
    (await as(server, { 'authentication-token': value }).call('GET', '/user')).status;
  const made = await server.ok('POST', '/tokens', { expiration_date: '+2days' });
  expect(Date.parse(made.expiration_date) - Date.parse(made.created_at)).toBe(2 * 86_400_000);
  const { value: _value, role: _role, ...shown } = made;
  expect(await server.ok('GET', `/tokens/${made.id}`)).toEqual(shown);

  const [used, unused, revoked] = [await ask(), await ask(), await ask()];
  expect([revoked.items, await server.list('tokens/list')]).toEqual([[shown], [shown]]);
  expect(await ask('?_size=5')).toEqual({ items: [shown], metadata: { pagination: { total: 1, size: 5, offset: 0 } } });
  await server.ok('DELETE', `/tokens/${revoked.id}`);
  expect([await statusWith(used), await statusWith(revoked)]).toEqual([200, 401]);
  const plain = await server.ok('GET', '/tokens');
  await server.restart(3601);
  expect([await statusWith(used), await statusWith(plain), await statusWith(unused)]).toEqual([200, 200, 401]);
  expect(ids((await ask()).items).sort()).toEqual(ids([made, used, plain]).sort());

  const ann = await addUser(server, 'ann');
  expect((await ann.call('GET', `/tokens/${made.id}`)).status).toBe(404);
  for (const path of ['/version', '/api/v2/version']) expect((await as(server, {}).raw('GET', path)).status).toBe(200);
});

test('_all_tenants judges each tenant by itself, and a global secret reaches them all', async () => {
  const server = await startTestServer();
  await addUser(server, 'ann', ['user'], { tenant: 'east' });
  const admin = (tenant) => as(server, { ...server.headers, tenant });
  for (const tenant of ['west', 'north']) await server.ok('POST', `/tenants/${tenant}`);
  await server.ok('PUT', '/tenants/users', { username: 'ann', tenant_name: 'west', role: 'viewer' });
  for (const [tenant, deployment, query] of [
    ['east', 'b'],
    ['west', 'b'],
    ['west', 'a', 'visibility=private'],
    ['east', 'c'],
    ['north', 'd'],
  ]) {
    await admin(tenant).apply(shop({ deployment, policies: null }), query);
    await admin(tenant).ok('PUT', `/secrets/${tenant}-${deployment}`, { value: 'x' });
  }
  const ann = as(server, basic('ann'));
  const listed = async (caller, what, query = '') => {
    const { items, metadata } = await caller.ok('GET', `/${what}?_all_tenants=True&${query}`);
    const names = items.map((item) => `${item.tenant_name}/${item.deployment_id ?? item.id ?? item.key}`);
    return [metadata.pagination.total, ...names].join(' ');
  };
  expect(await listed(server, 'deployments')).toBe('5 west/a east/b west/b east/c north/d');
  expect(await listed(server, 'deployments', '_sort=-id&_offset=1&_size=3')).toBe('5 east/c west/b east/b');
  expect(await listed(server, 'deployments', '_sort=visibility&_sort=tenant_name&_size=2')).toBe('5 west/a east/b');
  for (const what of ['deployments', 'nodes']) expect(await listed(ann, what)).toBe('3 east/b west/b east/c');
  expect(await listed(ann, 'executions', 'tenant_name=west')).toBe('1 west/b');
  expect(await listed(ann, 'secrets')).toBe('2 east/east-b east/east-c');

  const east = as(server, { ...basic('ann'), tenant: 'east' });
  const share = (caller, key, visibility) => caller.call('PATCH', `/secrets/${key}/set-visibility`, { visibility });
  await east.ok('PUT', '/secrets/hers', { value: 'x' });
  expect((await share(east, 'hers', 'private')).body.visibility).toBe('private');
  expect((await share(east, 'hers', 'global')).status).toBe(403);
  await admin('north').ok('PUT', '/secrets/hers', { value: 'x' });
  expect((await share(admin('north'), 'hers', 'global')).status).toBe(409);
  await admin('north').ok('PUT', '/secrets/shared', { value: 'for-all-tenants' });
  expect((await admin('north').ok('PATCH', '/secrets/shared/set-global')).visibility).toBe('global');
  expect((await east.ok('GET', '/secrets/shared')).value).toBe('for-all-tenants');
  const writes = [
    await east.call('DELETE', '/secrets/shared'),
    await east.call('PUT', '/secrets/shared', { value: 'y' }),
  ];
  expect(writes.map(({ status }) => status)).toEqual([403, 409]);

  const driver = { type: 'script', create: 'echo "got $KEY"', delete: 'true', env: { KEY: { get_secret: 'shared' } } };
  await admin('east').apply(shop({ deployment: 'e', policies: null, node: { driver } }));
  expect((await east.list('events', 'deployment_id=e&_search=got'))[0].message).toMatch(/^got \*+$/);
  await share(admin('north'), 'shared', 'tenant');
  expect((await east.call('GET', '/secrets/shared')).status).toBe(404);
});

test('labels are stored, replaced, searched and restored, and what is ignored is named', async () => {
  const server = await startTestServer();
  const blueprint = `${BARE_BLUEPRINT}inputs: { zone: { default: eu } }
labels: { Zone: { values: [{ get_input: zone }] } }
blueprint_labels: { kind: { values: [web] } }`;
  const archive = await archiveOf({ 'blueprint.yaml': blueprint });
  const uploaded = await server.raw('PUT', '/api/v3.1/blueprints/app?labels=team%3Dops', archive);
  expect(pairs(uploaded.body)).toEqual(['kind=web', 'team=ops']);
  const create = (id, more) => server.call('PUT', `/deployments/${id}`, { blueprint_id: 'app', ...more });
  const a = (await create('a', { labels: [{ ENV: ['prod', 'test'] }] })).body;
  expect(pairs(a)).toEqual(['zone=eu', 'env=prod', 'env=test']);
  await create('b', { labels: [{ env: 'test' }], inputs: { zone: 'us' } });
  const c = await create('c', { labels: [{ 'csys-own': 'x' }], site_name: 'paris', runtime_only_evaluation: false });
  expect(c.body.warnings).toMatchObject([{ message: expect.stringContaining('"csys-own" starts with "csys-"') }]);
  expect([c.body.ignored_parameters, c.headers.get('warning')]).toEqual([
    ['site_name'],
    '299 - "ignored parameters: site_name"',
  ]);

  const found = async (type, key, operator, ...values) =>
    ids(
      (await server.ok('POST', '/searches/deployments', { filter_rules: [{ type, key, operator, values }] })).items,
    ).join('');
  expect([
    await found('label', 'Env', 'any_of', 'test'),
    await found('label', 'env', 'not_any_of', 'test'),
    await found('label', 'env', 'is_not', 'prod'),
    await found('label', 'env', 'is_null'),
    await found('attribute', 'id', 'starts_with', 'B'),
  ]).toEqual(['ab', 'a', 'bc', 'c', 'b']);
  expect([await server.list('labels/deployments'), await server.list('labels/deployments/zone')]).toEqual([
    ['env', 'zone'],
    ['eu', 'us'],
  ]);

  await server.ok('PUT', '/snapshots/before');
  await server.tick();
  const changed = await server.ok('PATCH', '/deployments/a', { labels: [{ env: 'prod' }, { key: 'new', value: '1' }] });
  expect([pairs(changed), changed.labels[0]]).toEqual([['env=prod', 'new=1'], a.labels[1]]);
  expect((await server.call('PATCH', '/deployments/a', { labels: [{ a: 'b' }, { A: 'b' }] })).status).toBe(400);
  expect(pairs(await server.ok('PATCH', '/blueprints/app', { labels: [] }))).toEqual([]);
  await server.ok('POST', '/snapshots/before/restore', { force: true });
  expect((await server.ok('GET', '/deployments/a')).labels).toEqual(a.labels);
  expect(pairs(await server.ok('GET', '/blueprints/app'))).toEqual(['kind=web', 'team=ops']);

  const ignored = async (...request) => {
    const reply = await server.ok(...request);
    return (reply.metadata ?? reply).ignored_parameters;
  };
  expect([
    await ignored('GET', '/deployments?_filter_id=f&_search=a&id=a&_sort=id&_get_data=True&_all_tenants=False'),
    await ignored('GET', '/users?_search=a&_sort=age&_all_tenants=true&active=true'),
    await ignored('PUT', '/snapshots/next', {
      include_logs: false,
      include_events: true,
      queue: false,
      tempdir_path: null,
    }),
    await ignored('PUT', '/deployments/d?base_dir=/srv', { blueprint_id: 'app' }),
    await ignored('DELETE', '/events?deployment_id=a&type=cloudify_log&_store_before=true'),
    await ignored('DELETE', '/deployments/c?force=False&delete_logs=False'),
  ]).toEqual([
    ['_filter_id'],
    ['_search', '_all_tenants', '_sort'],
    ['include_logs'],
    ['base_dir'],
    ['_store_before'],
    undefined,
  ]);
});

test('a write that misnames or misplaces a safeguard is refused, and changes nothing', async () => {
  const server = await startTestServer();
  await server.apply(shop());
  await server.ok('PUT', '/secrets/kept', { value: 'x', dry_run: false });
  const scale = { deployment_id: 'shop', workflow_id: 'scale', parameters: { scalable_entity_name: 'web' } };
  for (const [method, path, body, hint] of [
    ['POST', '/executions', { ...scale, dryrun: true }, 'did you mean "dry_run"?'],
    ['POST', '/executions?dry_run=true', scale, 'did you mean "dry_run" in the body?'],
    ['DELETE', '/secrets/kept?dry_run=true', undefined, 'this route has no dry run'],
    ['PUT', '/secrets/new', { value: 'x', hidden_value: true }, 'did you mean "is_hidden_value"?'],
    ['PUT', '/secrets/new', { value: 'x', visiblity: 'private' }, 'did you mean "visibility"?'],
    ['PUT', '/deployments/d?visibility=private', { blueprint_id: 'app' }, 'did you mean "visibility" in the body?'],
  ])
    expect(await server.call(method, path, body), path).toMatchObject({
      status: 400,
      body: { message: expect.stringContaining(hint) },
    });
  const warningFor = async (query) => (await server.raw('POST', `/write?${query}`, '')).headers.get('warning');
  expect([await warningFor('db=x&precision=s'), await warningFor('db=x&precison=s')]).toEqual([
    null,
    '299 - "ignored parameters: precison"',
  ]);
  expect([await server.count(), (await server.list('secrets')).map(({ key }) => key)]).toEqual([2, ['kept']]);
});
