import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { until } from '../support/basics.js';
import { scalable, scalingGroup, Topology } from '../support/topologies.js';

const named = (node, from, to) => Array.from({ length: to - from + 1 }, (_, at) => `${node}_${from + at}`);

const MODULE = `import { appendFileSync } from 'node:fs';
export default async (context, { file }) => {
  const instances = await context.instances();
  appendFileSync(file, JSON.stringify(instances) + '\\n');
  const [first, second] = instances.filter(({ node }) => node === 'web');
  const count = second.relationships.length;
  first.relationships.pop();
  first.relationships[1].target = 'changed';
  if (first.relationships.length !== count - 1 || second.relationships[1].target === 'changed') throw new Error('shared');
  await context.setProperties(first.id, { later: true });
  await context.executeOperation('gate_1', 'start');
};`;

test('the API and a custom workflow see every link, and a resumed workflow is given the same long list', async () => {
  const t = new Topology();
  const file = `${t.dir}/seen`;
  const links = [
    t.link('contained_in', 'vm'),
    t.link('connected_to', 'db'),
    t.link('depends_on', 'db', '', 'source', { connection_type: 'all_to_one' }),
  ];
  const server = await t.deploy(
    {
      gate: t.node('start'),
      vm: t.host(''),
      db: t.node('', [], scalable(6)),
      web: t.node('', links, scalable(200)),
    },
    {
      install: false,
      ...scalingGroup('cell', ['vm', 'db'], { default_instances: 2 }),
      workflows: { look: { mapping: 'look.mjs', parameters: { file: { default: file } } } },
      files: { 'look.mjs': MODULE },
    },
  );
  const release = t.make('hold', 'start gate_1');
  const { body } = await t.start('look');
  await until(() => t.log().includes('start gate_1'));
  await server.restart();
  release();
  expect((await server.ended(body)).error).toBe('');

  const [seen, again] = readFileSync(file, 'utf8').trim().split('\n');
  expect(again === seen).toBe(true);
  const listed = await server.list('node-instances', '_sort=host_id');
  const short = (type, target) => `${type.split('.').at(-1)} ${target}`;
  const ofWorkflow = Object.fromEntries(
    JSON.parse(seen).map(({ id, relationships }) => [id, relationships.map(({ type, target }) => short(type, target))]),
  );
  const ofApi = Object.fromEntries(
    listed.map(({ id, relationships }) => [id, relationships.map(({ type, target_id }) => short(type, target_id))]),
  );
  expect(ofWorkflow).toEqual(ofApi);
  const expected = (vm, dbs) => [
    `contained_in ${vm}`,
    ...dbs.map((db) => `connected_to ${db}`),
    `depends_on ${dbs[0]}`,
  ];
  expect(named('web', 1, 400).map((id) => ofApi[id])).toEqual([
    ...Array(200).fill(expected('vm_1', named('db', 1, 6))),
    ...Array(200).fill(expected('vm_2', named('db', 7, 12))),
  ]);
});

test('in dependency order, no instance begins before all of the many that it is connected to have ended', async () => {
  const t = new Topology();
  await t.deploy(
    {
      app: t.node('care.flush', [t.link('connected_to', 'db')], scalable(2)),
      db: t.node('care.flush', [], scalable(5)),
    },
    { install: false },
  );
  const release = t.make('hold', 'care.flush db_5');
  const { body } = await t.start('execute_operation', { operation: 'flush', run_by_dependency_order: true });
  const succeeded = () => t.server.list('events', `execution_id=${body.id}&event_type=task_succeeded`);
  await until(async () => (await succeeded()).length >= 4 && t.log().length >= 5);
  const calls = (...ids) => ids.map((id) => `care.flush ${id}`);
  expect(t.calls().sort()).toEqual(calls(...named('db', 1, 5)));
  release();
  expect([(await t.server.ended(body)).error, t.calls().sort()]).toEqual(['', calls('app_1', 'app_2')]);
});
