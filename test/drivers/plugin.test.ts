import { expect, onTestFinished, test } from 'vitest';
import { starterDocument } from '../../src/cli/starter.js';
import { diffKeys } from '../../src/control/spec-diff.js';
import { checkDriver } from '../../src/drivers/conformance.js';
import { addDriver, DRIVERS } from '../../src/drivers/list.js';
import { defineDriver, toDefinition } from '../../src/drivers/plugin.js';
import { currentDocumentSchema } from '../../src/model/deployment-spec.js';
import { codeIn } from '../../src/model/running-code.js';
import { readDocument } from '../../src/readers/document.js';
import { jsonSchemaFor } from '../../src/schemas/files.js';
import { gate, until } from '../support/basics.js';
import { shop, specOf } from '../support/documents.js';
import { startTestServer } from '../support/server.js';

const COMMON = {
  name: 'farm',
  description: 'Runs on the farm.',
  settings: {
    pool: { type: 'text', description: 'The pool.', shown: true },
    token: { type: 'text', description: 'Its token.', secret: true, optional: true },
  },
  permission: 'deploy',
  target: ['pool'],
};

function countFarm(changes = () => ({})) {
  const farm = { count: 0, calls: [] };
  const plugin = defineDriver({
    ...COMMON,
    scales: 'count',
    async setCount(settings, { to }) {
      farm.calls.push(settings);
      farm.count = to;
    },
    read: async () => ({ count: farm.count }),
    ...changes(farm),
  });
  return { farm, plugin, trial: { settings: { pool: 'a' }, count: () => farm.count } };
}

function instanceFarm(changes = () => ({})) {
  const machines = new Set();
  const plugin = defineDriver({
    ...COMMON,
    scales: 'instances',
    async create(_settings, { name }) {
      machines.add(name);
      return { id: name };
    },
    delete: async (_settings, { name }) => void machines.delete(name),
    ...changes(machines),
  });
  return { machines, plugin, trial: { settings: { pool: 'a' }, count: () => machines.size } };
}

/** Test files share the list, and the schema that is built from it. */
function unload() {
  DRIVERS.delete('farm');
  currentDocumentSchema();
}

function load(plugin) {
  addDriver(toDefinition(plugin));
  onTestFinished(unload);
}

const onFarm = (driver = {}, rest = {}) =>
  shop({ node: { driver: { type: 'farm', pool: 'a', ...driver }, retries: 2, retry_interval: 0 }, ...rest });

test("validation, the JSON Schema, the starter, diffs and permissions know a plug-in's driver", async () => {
  expect(() => specOf(onFarm())).toThrow('driver.type');
  load(countFarm(() => ({ permission: 'run_code' })).plugin);
  expect(codeIn(specOf(onFarm()))).toBe(`node "web" runs the farm driver with the server's own access`);
  expect(() => specOf(onFarm({ tokn: 'x' }))).toThrow('did you mean "token"');
  expect(() => specOf(shop({ node: { pool: 'a' } }))).toThrow('"pool"; it belongs under "driver"');
  expect(JSON.stringify(jsonSchemaFor('document'))).toContain('"description":"The pool."');
  const text = starterDocument({ name: 'shop', driver: DRIVERS.get('farm').starter, policy: 'target', schema: 'x' });
  expect(readDocument(text).spec.nodes.web.driver).toMatchObject({ type: 'farm', on_delete: 'keep' });
  expect(await diffKeys(onFarm({ token: 'x' }), onFarm({ pool: 'b', token: 'y' }))).toEqual([
    { key: 'nodes.web.driver.pool', change: 'changed', from: 'a', to: 'b', hidden: false },
    { key: 'nodes.web.driver.token', change: 'changed', hidden: true },
  ]);
});

test.each([
  [{ permission: undefined }, 'permission must be'],
  [{ name: 'docker' }, 'there is a driver "docker" already'],
  [{ name: 'blueprint' }, 'already'],
  [{ scales: 'both' }, 'scales must be'],
  [{ target: ['pol'] }, 'target must list'],
  [{ setCount: undefined }, 'setCount must be a function'],
  [{ settings: { type: COMMON.settings.pool } }, "settings.type: this key is Tidemark's own"],
])('a plug-in with %o is refused', (change, message) => {
  expect(() => load(countFarm(() => change).plugin)).toThrow(message);
});

test('the conformance check passes sound drivers, and names the rule that others break', async () => {
  const check = ({ plugin, trial }) => checkDriver(plugin, trial).catch((error) => error.message);
  expect([await check(countFarm()), await check(instanceFarm())]).toEqual([undefined, undefined]);
  const adding = (farm) => ({ read: undefined, setCount: async (_, { from, to }) => (farm.count += to - from) });
  expect(await check(countFarm(adding))).toContain('repeated call as harmless, but the target has 4, not 2');
  expect(await check(countFarm(() => ({ read: async () => ({ count: 0 }) })))).toContain('read back 0 after setting 2');
  expect(await check(countFarm(() => ({ read: async () => 2 })))).toContain('such as { count: 3 }');
  const forgetful = (machines) => ({
    create: async (_, { properties }) => ({ id: properties.id ?? machines.add({}).size }),
  });
  expect(await check(instanceFarm(forgetful))).toContain('before a crash');
  const strict = (machines) => ({ delete: async (_, { name }) => machines.delete(name) || Promise.reject('no such') });
  expect(await check(instanceFarm(strict))).toContain('never made, but no such');
});

test('a plug-in gets its secrets, which its errors do not show, and a fatal error is not retried', async () => {
  const calls = [];
  const setCount = async (settings) => {
    calls.push(settings);
    throw Object.assign(new Error(`${settings.token} is wrong`), { fatal: true });
  };
  load(countFarm(() => ({ setCount })).plugin);
  const server = await startTestServer();
  await server.ok('PUT', '/secrets/farm', { value: 'marked-farm-token' });
  const { body } = await server.put(onFarm({ token: { get_secret: 'farm' } }));
  expect((await server.ended(body.executions[0])).error).toContain('*** is wrong');
  expect(calls).toEqual([{ pool: 'a', token: 'marked-farm-token' }]);
});

test.each([countFarm, instanceFarm])(
  'a node holds while its plug-in is missing, and then goes on: %#',
  async (make) => {
    const { plugin, trial } = make();
    load(plugin);
    const server = await startTestServer();
    await server.apply(onFarm());
    unload();
    await server.restart();
    await server.run(12, { web_1: 99, web_2: 99 });
    const [{ explanation, number_of_instances }] = (await server.ok('GET', '/deployments/shop/status')).nodes;
    expect(explanation).toMatchObject({ to: 2, conditions: expect.arrayContaining(['failing']) });
    expect(explanation.reasons.map(({ code }) => code)).toContain('plugin_missing');
    expect(explanation.warnings.join()).toContain('the plug-in with the driver "farm" is not loaded');
    const uninstall = { deployment_id: 'shop', workflow_id: 'uninstall', parameters: { ignore_failure: true } };
    expect((await server.call('POST', '/executions', uninstall)).body.message).toContain('is not loaded');
    expect([number_of_instances, trial.count(), (await server.list('executions')).length]).toEqual([2, 2, 1]);

    load(plugin);
    await server.restart();
    await server.run(8, { web_1: 99, web_2: 99 });
    expect(trial.count()).toBeGreaterThan(2);
  },
);

test('an execution that was under way waits for its plug-in', async () => {
  const begun = gate();
  load(instanceFarm(() => ({ create: () => new Promise(() => begun.open(1)) })).plugin);
  const server = await startTestServer();
  const [execution] = (await server.put(onFarm())).body.executions;
  await begun.passed;
  await server.server.stop();
  unload();
  await server.start();
  for (const _ of [1, 2, 3]) await server.tick();
  expect(await server.eventTypes()).not.toContain('workflow_resumed');

  const { plugin, machines } = instanceFarm();
  load(plugin);
  await server.restart();
  await until(() => machines.size === 2, 'the install to resume');
  expect((await server.ended(execution)).status).toBe('terminated');
});

test("a new version's defaults reach a stored node, and a new required setting is asked for", async () => {
  const { farm, plugin } = countFarm();
  load(plugin);
  const server = await startTestServer();
  await server.apply(onFarm());
  const upgrade = (region) => {
    unload();
    load({ ...plugin, settings: { ...plugin.settings, region: { type: 'text', description: 'Where.', ...region } } });
    return server.restart();
  };
  await upgrade({ default: 'eu' });
  await server.setInstances(3);
  expect(farm.calls.at(-1)).toEqual({ pool: 'a', region: 'eu' });
  await upgrade({});
  expect([(await server.setInstances(4)).error, farm.count]).toEqual([expect.stringContaining('needs "region"'), 3]);
});

test.each([
  [({ token }, { environment }) => new Error(`${token} ${environment.TIDEMARK_TOKEN}`), /failed: \*\*\*( \*\*\*)?$/],
  [() => Object.create(null), /has no text/],
])('what a plug-in throws is shown without its secrets (%#)', async (make, shown) => {
  load(instanceFarm(() => ({ create: async (...given) => Promise.reject(make(...given)) })).plugin);
  const server = await startTestServer();
  const { body } = await server.put(onFarm({ token: 'Literal8Secret8' }));
  expect((await server.ended(body.executions[0])).error).toMatch(shown);
});
