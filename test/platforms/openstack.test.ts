import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { load } from 'js-yaml';
import { describe, expect, test } from 'vitest';
import { checkDefinition } from '../../src/drivers/conformance.js';
import { FatalDriverError } from '../../src/drivers/driver.js';
import { DRIVERS } from '../../src/drivers/list.js';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { systemClock } from '../../src/util/clock.js';
import { driverOn } from '../aws/fleets.js';
import { ROOT } from '../support/basics.js';
import { healed } from '../support/policy-blueprints.js';
import { startTestServer } from '../support/server.js';
import { CLOUDS_FILE, openCloud, slowly } from './heat.js';

const heat_template_version = '2018-08-31';
const get = (name) => ({ get_param: name });
const testResource = (properties = {}) => ({ type: 'OS::Heat::TestResource', properties });
const size = { type: 'number', default: 2 };
const SLOW = { timeout: 1_800_000 };

const scalingGroup = {
  heat_template_version,
  parameters: { size, secret: { type: 'string', hidden: true, default: 'none' }, label: { type: 'string' } },
  resources: {
    web: {
      type: 'OS::Heat::AutoScalingGroup',
      properties: { min_size: 0, max_size: 4, desired_capacity: get('size'), resource: testResource() },
    },
    grow: {
      type: 'OS::Heat::ScalingPolicy',
      properties: {
        auto_scaling_group_id: { get_resource: 'web' },
        adjustment_type: 'change_in_capacity',
        scaling_adjustment: 1,
      },
    },
  },
  outputs: { kept: { value: [get('secret'), get('label')] } },
};

const resourceGroup = (resource_def = testResource(), properties = {}) => ({
  heat_template_version,
  parameters: { size, removed: { type: 'comma_delimited_list', default: [] } },
  resources: {
    web: { type: 'OS::Heat::ResourceGroup', properties: { count: get('size'), resource_def, ...properties } },
  },
});

/** The member numbered 2 cannot be made. */
const files = {
  'member.yaml': JSON.stringify({
    heat_template_version,
    parameters: { index: { type: 'string' } },
    conditions: { doomed: { equals: [get('index'), '2'] } },
    resources: { part: testResource({ fail: { if: ['doomed', true, false] } }) },
    outputs: { host: { value: { list_join: ['', ['host', get('index')]] } } },
  }),
};
const doomedGroup = resourceGroup({ type: 'member.yaml', properties: { index: '%index%' } });

/** It waits in real time, and keeps its requests. */
function driverFor(settings) {
  const [outbound, requests] = [new OutboundPolicy(), []];
  const watched = { send: (request) => requests.push(request) && outbound.send(request) };
  const opened = driverOn('openstack_heat', settings, { outbound: watched });
  opened.clock.sleep = (seconds, signal) => systemClock.sleep(seconds, signal);
  const updates = () => requests.filter(({ body }) => body?.includes('"parameters"')).length;
  return { ...opened, requests, updates };
}

describe.skipIf(!CLOUDS_FILE).each(['RegionOne', 'Legacy'])('Heat in %s', SLOW, (region) => {
  test('a scaling group follows a signal, loses the chosen member, empties, and keeps other parameters', async () => {
    const parameters = { secret: 'marked-secret', label: 'blue' };
    const stack = await (await openCloud(region)).createStack(scalingGroup, { parameters });
    const { driver, set, failure, read } = driverFor(stack.settings);
    const instance = (name) => `${stack.name}-web-${name}`;
    expect(await driver.obstacles(new AbortController().signal)).toEqual([expect.stringContaining('policy "grow"')]);

    const first = await stack.names();
    await stack.call('POST', '/resources/grow/signal');
    await slowly(async () => (await read()).ready.length === 3, 'the signal');
    expect(await read()).toMatchObject({ count: 3, bounds: { min: 0, max: 4 }, warnings: [] });
    expect(await failure(1, { expected: 2 })).toMatchObject({ found: 3 });
    expect((await failure(5)).message).toBe('"web" cannot go to 5, as its max_size is 4');

    // The parameter is 2 already, and Heat itself would remove the oldest.
    const newest = (await stack.names()).filter((name) => !first.includes(name));
    await set(2, { expected: 3, remove: newest.map(instance) });
    expect([await stack.names(), (await read()).ready]).toEqual([first, first.map(instance)]);
    await set(0);
    expect(await stack.names()).toEqual([]);
    expect((await stack.show()).outputs[0].output_value).toEqual(['marked-secret', 'blue']);
  });

  test('a change that is cut off is finished by its repeat, and another waits for it', async () => {
    const slow = testResource({ action_wait_secs: { create: 15 } });
    const stack = await (await openCloud(region)).createStack(resourceGroup(slow), { parameters: { size: 0 } });
    const { set, failure, read, updates } = driverFor(stack.settings);
    const crash = new AbortController();
    const cutOff = failure(2, { expected: 0, signal: crash.signal });
    await stack.reaches('UPDATE_IN_PROGRESS');
    crash.abort();
    expect(await cutOff).toBe(crash.signal.reason);
    // The older engine stores the parameters only when the update ends.
    expect((await read()).count).toBe(region === 'Legacy' ? 0 : 2);
    const [, other] = await Promise.all([set(2, { expected: 0 }), failure(3, { expected: 0 })]);
    expect([other.found, updates(), await stack.names()]).toEqual([2, 1, ['0', '1']]);
  });

  test.each([
    ['UPDATE_FAILED', true],
    ['ROLLBACK_COMPLETE', false],
  ])("a member that cannot be made leaves the stack %s, with Heat's reason", async (status, disable_rollback) => {
    const more = { files, disable_rollback, parameters: { size: 1 } };
    const stack = await (await openCloud(region)).createStack(doomedGroup, more);
    const { set, failure, read } = driverFor(stack.settings);
    const reason = new RegExp(`is ${status}: .*Test Resource failed`);
    const error = await failure(3);
    expect([error instanceof FatalDriverError, error.unchanged]).toEqual([true, false]);
    expect(error.message).toMatch(reason);
    const { count, ready, warnings } = await read();
    expect([count < 3, ready.length, warnings]).toEqual([true, count, [expect.stringMatching(reason)]]);
    await set(2);
    const addresses = { [`${stack.name}-web-1`]: { host: 'host1.novalocal' } };
    expect(await read()).toMatchObject({ count: 2, addresses, warnings: [] });
  });
});

describe.skipIf(!CLOUDS_FILE)('OpenStack', SLOW, () => {
  test('the driver passes the conformance check, from clouds.yaml', async () => {
    const stack = await (await openCloud()).createStack(resourceGroup());
    const settings = { stack: stack.id, clouds_file: CLOUDS_FILE };
    const trial = { settings, count: async () => (await stack.names()).length };
    await expect(checkDefinition(DRIVERS.get('openstack_heat'), trial)).resolves.toBeUndefined();
  });

  test('members that were removed by name stay away, though the list replaces the last one', async () => {
    const properties = { removal_policies: [{ resource_list: get('removed') }], removal_policies_mode: 'update' };
    const template = resourceGroup(testResource(), properties);
    const stack = await (await openCloud()).createStack(template, { parameters: { size: 4 } });
    const { set } = driverFor(stack.settings);
    await set(3, { remove: [`${stack.name}-web-0`] });
    await set(2, { remove: [`${stack.name}-web-2`] });
    expect(await stack.names()).toEqual(['1', '3']);
  });

  test('a revoked token, bad credentials, and a stack that is damaged, suspended or gone', async () => {
    const { auth, keystone, createStack, applicationCredential } = await openCloud();
    const template = resourceGroup();
    const stack = await createStack({ ...template, resources: { ...template.resources, db: testResource() } });
    const { name, secret } = await applicationCredential();
    const { auth_url, username } = auth;
    const byName = { auth_url, username, application_credential_name: name, application_credential_secret: secret };
    const { read, failure, requests } = driverFor({ ...stack.settings, auth: byName });
    await read();
    await keystone('DELETE', '/auth/tokens', undefined, { 'x-subject-token': requests.at(-1).headers['x-auth-token'] });
    // Heat remembers for a while that a token was good.
    const logins = () => requests.filter(({ method }) => method === 'POST').length;
    await slowly(async () => (await read()).count === 2 && logins() === 2, 'another login');

    const refusal = async (changes) => (await driverFor({ ...stack.settings, ...changes }).failure(1)).message;
    expect(await refusal({ auth: { ...auth, password: 'wrong' } })).toMatch(/^logging in: Keystone at .* answered 401/);
    expect(await refusal({ region_name: undefined })).toContain('give region_name');
    expect(await refusal({ interface: 'internal' })).toContain('no internal address for Heat in "RegionOne"');

    await stack.call('PATCH', '/resources/db', { mark_unhealthy: true });
    expect((await failure(1)).message).toContain('the resource "db" is CHECK_FAILED, and an update might replace it');
    await stack.call('PATCH', '/resources/db', { mark_unhealthy: false });
    await stack.call('POST', '/actions', { suspend: null });
    await stack.reaches('SUSPEND_COMPLETE');
    expect(await failure(1)).toMatchObject({ message: expect.stringContaining('resume it'), unchanged: true });
    expect(await read()).toMatchObject({ count: 2, ready: [], warnings: [expect.stringContaining('resume it')] });
    await stack.call('DELETE', '');
    await stack.reaches('DELETE_COMPLETE');
    await expect(read()).rejects.toThrow(`answered 404: The Stack (${stack.name}) could not be found`);
    expect(await refusal({ stack: stack.id })).toContain('is DELETE_COMPLETE');
  });

  test("the example's policies scale a group out and in, and heal a member", async () => {
    const example = (name) => readFileSync(join(ROOT, 'examples/openstack', name), 'utf8');
    // There is no Nova, so a template stands in for its servers.
    const text = { type: 'string' };
    const serverTemplate = JSON.stringify({
      heat_template_version,
      parameters: { name: text, image: text, flavor: text, networks: { type: 'json' } },
      outputs: { host: { value: get('name') } },
    });
    const cloud = await openCloud();
    const stack = await cloud.createStack(example('stack.yaml').replace('OS::Nova::Server', 'server.yaml'), {
      files: { 'server.yaml': serverTemplate },
    });
    const [server, { id, secret }] = [await startTestServer(), await cloud.applicationCredential()];
    await server.ok('PUT', '/secrets/openstack_credential_id', { value: id });
    await server.ok('PUT', '/secrets/openstack_credential_secret', { value: secret });
    const document = load(example('tidemark.yaml'));
    const { web } = document.nodes;
    Object.assign(web, { timeout: '1d', warmup: 0, instances: { min: 2, max: 3 } });
    Object.assign(web.driver, { stack: stack.name, region_name: 'RegionOne' });
    web.driver.auth.auth_url = cloud.auth.auth_url;
    Object.assign(document.groups.scaling, { cooldown: 30 });
    Object.assign(document.groups.scaling.policies.cpu, { window: 45 });
    Object.assign(document.groups.scaling.policies.alive, { after: 60, grace: 0 });
    expect((await server.put(document)).status).toBeLessThan(300);

    /** Each round is 15 of the server's seconds, in steps too short to be taken for a stall. */
    const run = (loads, check) =>
      slowly(async () => {
        for (let step = 0; step < 3; step++) {
          await server.push(loads);
          await server.clock.advance(5);
          await server.server.settled();
        }
        return check();
      }, String(check));
    const has = (count) => async () => (await server.explain()).instances.ready === count;
    await run({}, has(2));
    await run({ 'web-0': 90, 'web-1.novalocal': 90 }, has(3));
    expect(await stack.names()).toEqual(['0', '1', '2']);

    await server.ok('PUT', `/deployments/shop/instances/${stack.name}-web-2/protection`, {});
    await run({ 'web-0': 5, 'web-1': 5, 'web-2': 5 }, has(2));
    const before = await stack.members();
    expect(before.map(({ resource_name }) => resource_name)).toEqual(['0', '2']);
    expect(await server.actions()).toEqual([
      [2, 3],
      [3, 2],
    ]);

    const heals = () => server.list('executions', 'workflow_id=heal');
    await run({ 'web-0': 50 }, async () => (await heals())[0]?.ended_at);
    expect([await healed(server), await heals()]).toMatchObject([[`${stack.name}-web-2`], [{ error: '' }]]);
    const isSame = (member, at) => member.physical_resource_id === before[at].physical_resource_id;
    expect((await stack.members()).map(isSame)).toEqual([true, false]);
  });
});
