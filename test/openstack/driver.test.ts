import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FatalDriverError } from '../../src/drivers/driver.js';
import { planRemovals } from '../../src/drivers/openstack_heat/removals.js';
import { codeIn } from '../../src/model/running-code.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { driverOn } from '../aws/fleets.js';
import { fileIn, tempDir } from '../support/basics.js';
import { shop, specOf } from '../support/documents.js';
import { startTestServer } from '../support/server.js';
import { Answer, CLIENT_PAIR, SERVER_PAIR, STRANGER_PAIR } from '../support/stand-in.js';
import { fault, startStack } from './stand-in.js';

const NEVER = new AbortController().signal;

async function opened(count = 2, settings = {}, options = {}) {
  const fleet = await startStack(count);
  const isUpdate = ({ body }) => body?.parameters !== undefined;
  /** Answers the next updates so, one each. */
  const answerUpdates = (...answers) => {
    fleet.cloud.intercept = (request) => (isUpdate(request) ? answers.shift() : undefined);
  };
  const updates = () => fleet.cloud.requests.filter(isUpdate).length;
  return {
    ...fleet,
    answerUpdates,
    updates,
    ...driverOn('openstack_heat', { ...fleet.settings, ...settings }, options),
  };
}

function asScalingGroup(group) {
  group.type = 'OS::Heat::AutoScalingGroup';
  group.properties = { desired_capacity: { get_param: 'size' }, min_size: 0, max_size: 9 };
}

test("each member is in its list, under Nova's host name and its fixed address, which are asked once", async () => {
  const { cloud, state, read } = await opened(6, { host_domain: 'cloud.test' });
  state.statuses = ['UPDATE_IN_PROGRESS', 'CHECK_FAILED', 'CREATE_IN_PROGRESS', 'DELETE_IN_PROGRESS', 'CREATE_FAILED'];
  await read();
  const { addresses, ...status } = await read();
  expect(status).toMatchObject({
    count: 4,
    ready: ['shop-web-0', 'shop-web-5'],
    unready: ['shop-web-1'],
    draining: ['shop-web-3'],
  });
  expect(addresses['shop-web-5']).toEqual({ host: 'shop-web-5.cloud.test', ip: '10.0.0.5' });
  expect(cloud.requests.filter(({ path }) => path.endsWith('/resources/5'))).toHaveLength(1);
});

test('the status holds where an address cannot be read, and the next poll asks again', async () => {
  const { cloud, read } = await opened(1);
  const answers = [fault(500, 'Nova is down'), { resource: { attributes: { name: 'web', addresses: null } } }];
  cloud.intercept = ({ path }) => (path.endsWith('/resources/0') ? answers.shift() : undefined);
  expect(await read()).toMatchObject({ ready: ['shop-web-0'], warnings: [expect.stringContaining('Nova is down')] });
  expect((await read()).addresses).toEqual({ 'shop-web-0': { host: 'web.novalocal' } });
  expect((await read()).addresses['shop-web-0'].ip).toBe('10.0.0.0');
});

test('a token is kept for half its life by the monotonic clock, for its own password only, or until it is refused', async () => {
  const { cloud, state, settings, logins, clock, read } = await opened();
  await read();
  clock.step(86_400);
  await clock.advance(1799);
  await read();
  expect(logins()).toHaveLength(1);
  await clock.advance(1);
  await read();
  state.tokens.length = 0;
  await read();
  expect(logins()).toHaveLength(3);
  await driverOn('openstack_heat', { ...settings, auth: { ...settings.auth, password: 'other\n' } }).read();
  expect(logins()[3].identity.password.user).toEqual({ name: 'scaler', domain: { id: 'default' }, password: 'other' });

  cloud.intercept = ({ headers: { 'x-auth-token': token } }) => token && fault(401, `${token} is not valid`);
  await expect(read()).rejects.toThrow(
    /^finding the stack "shop": Heat at \S+ answered 401: (?!marked).* is not valid/,
  );
  expect(logins()).toHaveLength(5);
});

test.each([
  [fault(400, 'size is out of range'), 'answered 400: size is out of range', true, true],
  [fault(403, 'marked-password is wrong'), /answered 403: (?!marked)/, true, true],
  [fault(409, 'already has an action'), 'already has an action', false, true],
  [new Answer(502, '<html><h1>Bad Gateway</h1>\n</html>'), /answered 502: Bad Gateway$/, false, false],
  [new Answer(200, '<html>Log in</html>'), 'answered 200: Log in', false, false],
  [new Answer(202, ''), 'has 2 members after the update to 3', false, false],
])('an update that is answered with %j is sent once', async (answer, message, fatal, unchanged) => {
  const { answerUpdates, updates, failure } = await opened();
  answerUpdates(answer);
  const error = await failure(3);
  expect(error.message).toMatch(message);
  expect([error instanceof FatalDriverError, error.unchanged, updates()]).toEqual([fatal, unchanged, 1]);
});

test('a throttled change waits as it is asked, and a throttled poll does not', async () => {
  const { cloud, answerUpdates, set, read, waits, count } = await opened();
  const throttled = fault(429, 'slow down', { 'retry-after': '7' });
  answerUpdates(throttled, fault(429, 'slow down'));
  await set(3);
  cloud.intercept = () => throttled;
  await expect(read()).rejects.toMatchObject({ retryAfter: 7 });
  expect([count(), waits]).toEqual([3, [7, 2]]);
});

test('a scale-in soon gives up on a busy stack, and a scale-out waits longer', async () => {
  const { stack, failure, updates } = await opened();
  stack.stack_status = 'CHECK_IN_PROGRESS';
  expect(await failure(1)).toMatchObject({ message: expect.stringContaining('busy after 15 s'), unchanged: true });
  expect((await failure(3)).message).toBe('the stack "shop" is still busy after 305 s: CHECK_IN_PROGRESS');
  expect(updates()).toBe(0);
});

test("the outbound policy holds for Keystone, and for the catalog's address", async () => {
  const { cloud, failure } = await opened(2, {}, { outbound: new OutboundPolicy({ deny: ['127.0.0.0/8'] }) });
  expect([(await failure(3)).message, cloud.requests]).toEqual([expect.stringContaining('outbound policy'), []]);

  const other = await opened(2, {}, { outbound: new OutboundPolicy({ deny: ['127.0.0.2/32'] }) });
  const catalog = [{ type: 'orchestration', endpoints: [{ interface: 'public', url: 'http://127.0.0.2:1/v1' }] }];
  const token = { issued_at: '2020-01-01T00:00:00Z', expires_at: '2020-01-01T01:00:00Z', catalog };
  other.cloud.intercept = () => new Answer(201, { token }, { 'x-subject-token': 'token' });
  expect((await other.failure(3)).message).toContain('127.0.0.2 is refused by the outbound policy');
});

test("only the given authority is trusted, and an entry's client certificate is shown", async () => {
  const { cloud, settings } = await startStack(2, { tls: { rejectUnauthorized: false } });
  const read = (keys) => driverOn('openstack_heat', { stack: 'shop', ...keys }).read();
  expect((await read({ ...settings, ca: SERVER_PAIR.cert })).count).toBe(2);
  await expect(read({ ...settings, ca: STRANGER_PAIR.cert })).rejects.toThrow(/^logging in at https:.*certificate/);

  const folder = tempDir();
  const cacert = fileIn(folder, 'ca.pem', SERVER_PAIR.cert);
  const cert = fileIn(folder, 'client.pem', `${CLIENT_PAIR.cert}\n${CLIENT_PAIR.key}`);
  const clouds = { shop: { auth: settings.auth, cacert, cert } };
  await read({ cloud: 'shop', clouds_file: fileIn(folder, 'clouds.yaml', JSON.stringify({ clouds })) });
  expect([cloud.requests[0].certified, cloud.requests.at(-1).certified]).toEqual([false, true]);
});

test.each([
  [({ group }) => Object.assign(group.properties, { count: 2 }), 'needs "count: { get_param: NAME }"'],
  [({ stack }) => Object.assign(stack.parameters, { size: '******' }), 'a number parameter that is not hidden'],
  [
    ({ group }) => Object.assign(group, { type: 'OS::Heat::None' }),
    'the stack "shop" has no OS::Heat::AutoScalingGroup',
  ],
  [({ state, group }) => Object.assign(state.template.resources, { db: group }), 'give group, since'],
  [({ stack }) => Object.assign(stack, { parent: 'id' }), 'is nested in another'],
  [({ state }) => Object.assign(state.statuses, { web: 'CHECK_FAILED' }), 'an update might replace it'],
])('a stack that cannot be scaled is not updated: %#', async (spoil, message) => {
  const fleet = await opened();
  spoil(fleet);
  const error = await fleet.failure(3);
  expect([error.message, error instanceof FatalDriverError]).toEqual([expect.stringContaining(message), true]);
  expect(fleet.updates()).toBe(0);
});

test('a group that shares its size with another is scaled, and says so', async () => {
  const { state, group, set, read } = await opened(2, { group: 'web' });
  Object.assign(state.template.resources, { disks: group, lb: { ...group, properties: { count: 2 } } });
  await set(3);
  expect(await read()).toMatchObject({ count: 3, warnings: [expect.stringMatching(/also resizes disks; /)] });
});

test('set-instances with the count that a failed update has left settles the stack', async () => {
  const [{ settings, stack, cloud }, server] = [await startStack(3), await startTestServer()];
  await server.apply(shop({ node: { driver: { type: 'openstack_heat', ...settings } } }));
  await server.setInstances(3);
  expect(cloud.requests.filter(({ method }) => method === 'PATCH')).toEqual([]);
  Object.assign(stack, { stack_status: 'UPDATE_FAILED', parameters: { size: '5' } });
  await server.setInstances(3);
  expect(stack).toMatchObject({ stack_status: 'UPDATE_COMPLETE', parameters: { size: '3' } });
});

test('a resource group with no parameter for removals loses its highest member, unless that must stay', async () => {
  const { set, failure, warnings, count } = await opened(3);
  expect((await failure(2, { remove: [], keep: ['shop-web-2'] })).message).toContain('shop-web-2 must stay');
  await set(2, { remove: ['shop-web-0'] });
  expect([count(), warnings]).toEqual([2, [expect.stringContaining('and not shop-web-0')]]);
});

test("a scaling group's mark is taken off again where the update is refused", async () => {
  const { group, state, answerUpdates, failure } = await opened(3);
  asScalingGroup(group);
  answerUpdates(fault(403, 'no right'));
  await failure(2, { remove: ['shop-web-2'] });
  expect(state.statuses).toEqual({ 2: 'CHECK_COMPLETE' });
});

test('a heal keeps the size that a signal has left, and its repeat does nothing', async () => {
  const { driver, group, state, count, updates } = await opened(2);
  asScalingGroup(group);
  state.count = 3;
  await driver.markUnhealthy('shop-web-1', NEVER);
  await driver.replaceUnhealthy(NEVER);
  await driver.replaceUnhealthy(NEVER);
  expect([count(), updates(), state.statuses]).toEqual([3, 1, {}]);
});

test('whatever a scaling group is like, Heat removes the chosen members and none that must stay', () => {
  const member = fc.record({ failed: fc.boolean(), age: fc.nat(3), wish: fc.constantFrom('remove', 'keep', 'none') });
  fc.assert(
    fc.property(fc.array(member, { maxLength: 7 }), fc.nat(7), (drawn, to) => {
      const members = drawn.map(({ failed, age, wish }, index) => ({
        wish,
        name: `m${index}`,
        instance: `m${index}`,
        createdAt: String(age),
        status: failed && wish !== 'keep' ? 'CHECK_FAILED' : 'CREATE_COMPLETE',
      }));
      const wishing = (wanted) => members.filter(({ wish }) => wish === wanted).map(({ name }) => name);
      const excess = Math.max(0, members.length - to);
      const [remove, keep] = [wishing('remove').slice(0, excess), wishing('keep')];
      const plan = () => planRemovals({ kind: 'scaling', members }, to, { remove, keep });
      if (keep.length > to) return void expect(plan).toThrow('must stay');
      // Heat's rule: failed ones first, then by age and name. A failed one that is left is replaced.
      const { named } = plan();
      const isFailed = (each) => each.status === 'CHECK_FAILED' || named.includes(each);
      const order = members.toSorted((a, b) => isFailed(b) - isFailed(a) || a.createdAt - b.createdAt);
      const left = (to === 0 ? order : order.slice(excess)).filter((each) => !isFailed(each)).map(({ name }) => name);
      expect(left).toEqual(expect.arrayContaining(keep));
      expect([left.length <= to, left.filter((name) => remove.includes(name))]).toEqual([true, []]);
    }),
  );
});

const specWith = (keys) => specOf(shop({ node: { driver: { type: 'openstack_heat', stack: 'shop', ...keys } } }));
const auth_url = 'http://127.0.0.1:1/v3';
const auth = { auth_url, application_credential_id: 'id', application_credential_secret: 'secret' };

test("whatever gives no auth uses the server's own credentials, and needs run_code", () => {
  for (const keys of [{}, { cloud: 'a' }, { clouds_file: 'a.yaml' }])
    expect(codeIn(specWith(keys))).toContain("the server's own OpenStack credentials");
  expect(codeIn(specWith({ auth }))).toBeUndefined();
});

test.each([
  [{ stack: '../x' }, "stack: must be a stack's name or ID"],
  [{ auth, cloud: 'a' }, 'cloud: auth and cloud each say'],
  [{ ca: SERVER_PAIR.cert }, 'ca: needs auth'],
  [{ auth: { auth_url } }, 'auth: needs password or application_credential_secret'],
  [{ auth: { auth_url, username: 'a', password: 'b' } }, 'auth: needs project_name or project_id'],
  [{ auth: { auth_url, application_credential_name: 'a', application_credential_secret: 'b' } }, 'needs username'],
])('a document is refused: %#', (keys, message) => {
  expect(() => specWith(keys)).toThrow(message);
});
