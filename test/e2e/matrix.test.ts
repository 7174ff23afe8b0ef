import { expect, test } from 'vitest';
import { NEEDS } from '../../src/api/permissions.js';
import { ROUTES } from '../../src/server/routes.js';
import { uploadBlueprint } from '../support/blueprints.js';
import { shop } from '../support/documents.js';
import { addUser, as, BARE_BLUEPRINT } from '../support/people.js';
import { startTestServer } from '../support/server.js';

// Who reaches what, stated apart from the server's own table. The first pattern that fits counts.
const MANAGERS = 'administrator user cloud_admin application_manager';
const READERS = `${MANAGERS} operator viewer group_viewer`;
const USERS = `${READERS} monitor default outsider`;
const EXPECTED: [RegExp, string][] = [
  [/^GET (\/api\/version|~?\/version|\/healthz|\/readyz)$/, `${USERS} agent anonymous`],
  [/^GET \/(console\/:file)?$/, `${USERS} agent anonymous`],
  [/ ~\/session$/, USERS],
  [/^GET \/metrics$/, 'administrator monitor'],
  [/^(GET ~\/(user|config|openapi.json|maintenance|tokens.*)|POST ~\/tokens|DELETE ~\/tokens\/:id)$/, USERS],
  [/^POST ~\/maintenance\//, 'administrator cloud_admin'],
  [/ ~\/(users|user-groups|tenants|snapshots|secret-keys|audit)/, 'administrator'],
  [
    /^(POST (~\/metrics|\/graphite|\/write|\/api\/v[12]\/write|\/v1\/metrics|\/query)|GET \/ping)$/,
    `${MANAGERS} operator agent`,
  ],
  [/secret/, MANAGERS],
  [/^GET |^POST ~\/searches/, READERS],
  [/\/(pause|resume|protection|:node\/instances)$|^POST ~\/executions/, `${MANAGERS} operator`],
  [/ ~\/(blueprints|deployments|node-instances|events)/, MANAGERS],
];

const nameOf = ({ method, path }) => `${method} ${path.replace('/api/v3.1', '~')}`;

test('the table of permissions names every route, and no other', () => {
  expect(Object.keys(NEEDS).sort()).toEqual(ROUTES.map(({ method, path }) => `${method} ${path}`).sort());
});

test('every route, as nobody, each role, an agent, and a user of another tenant', async () => {
  const server = await startTestServer();
  const { executions } = await server.apply(shop());
  await uploadBlueprint(server, { 'blueprint.yaml': BARE_BLUEPRINT }, 'plan');
  await server.ok('PUT', '/secrets/key', { value: 'x' });
  const callers = {
    anonymous: as(server, {}),
    agent: as(server, {
      'authentication-token': (await server.ok('POST', '/tokens', { deployment_id: 'shop' })).value,
    }),
    outsider: await addUser(server, 'outsider', ['user'], { tenant: 'other' }),
  };
  for (const role of `${READERS} monitor default`.split(' '))
    callers[role] = await addUser(server, role, [role], { tenant: /monitor|default/.test(role) ? '' : undefined });

  // These name nothing, so a request that is let in changes nothing that a later one depends on.
  const wrong = [];
  for (const route of ROUTES) {
    const allowed = EXPECTED.find(([pattern]) => pattern.test(nameOf(route)))[1].split(' ');
    for (const [who, caller] of Object.entries(callers)) {
      const { status } = await caller.raw(route.method, route.path.replace(/:\w+/g, '-'), undefined, {
        tenant: 'default_tenant',
      });
      const refusal = who === 'anonymous' ? 401 : 403;
      if (allowed.includes(who) ? [401, 403].includes(status) || status >= 500 : status !== refusal)
        wrong.push(`${who}: ${nameOf(route)} -> ${status}`);
      if (route.path.endsWith('/activate')) await server.ok('POST', '/maintenance/deactivate');
    }
  }
  expect(wrong).toEqual([]);

  // In their own tenant, nothing of this one is there to be found.
  const real = { deployment: 'shop', node: 'web', group: 'scaling', instance: 'web_1', key: 'key' };
  const bodies = {
    '/node-instances/:instance': { version: 1 },
    '/nodes/:node/instances': { count: 3 },
    '/executions/:id': { action: 'cancel' },
    '/set-visibility': { visibility: 'private' },
    '/deployments/:deployment': { labels: [] },
    '/blueprints/:id': { labels: [] },
    '/groups': { groups: shop().groups },
    '/groups/:group': shop().groups.scaling,
  };
  for (const route of ROUTES.filter(
    (each) =>
      /~\/(deployments|blueprints|executions|node-instances|secrets)\/:/.test(nameOf(each)) &&
      !/^PUT ~\/\w+\/:\w+$|\/diff$/.test(nameOf(each)),
  )) {
    const path = route.path.replace(
      /:(\w+)/g,
      (_, name) => real[name] ?? (route.path.includes('blueprints') ? 'plan' : executions[0].id),
    );
    const body =
      route.method === 'GET'
        ? undefined
        : JSON.stringify(Object.entries(bodies).find(([end]) => route.path.endsWith(end))?.[1]);
    expect([nameOf(route), (await callers.outsider.raw(route.method, path, body)).status]).toEqual([
      nameOf(route),
      404,
    ]);
  }
  for (const what of [
    'deployments',
    'blueprints',
    'nodes',
    'node-instances',
    'executions',
    'events',
    'decisions',
    'secrets',
  ])
    expect([
      what,
      await callers.outsider.list(what),
      await callers.outsider.list(what, 'tenant_name=default_tenant'),
      await callers.outsider.list(what, '_all_tenants=true'),
    ]).toEqual([what, [], [], []]);
});
