import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { starterDocument } from '../../src/cli/starter.js';
import { DRIVERS } from '../../src/drivers/list.js';
import { driverSchema } from '../../src/model/driver-spec.js';
import { SCALING_POLICIES } from '../../src/policy/list.js';
import { readDocument } from '../../src/readers/document.js';
import { fileIn, startTarget, tempDir } from '../support/basics.js';
import { startServerProcess, tidemark } from '../support/cli.js';

const starter = ({ driver = 'none', ...choices }) =>
  starterDocument({ name: 'shop', driver: DRIVERS.get(driver).starter, policy: 'threshold', schema: 'x', ...choices });

test('there is a starter for every driver, and each validates with each policy and no warning', () => {
  expect([...DRIVERS.keys()]).toEqual(driverSchema().options.map(({ shape }) => shape.type.value));
  for (const driver of DRIVERS.keys())
    for (const { type: policy } of SCALING_POLICIES) {
      const { spec, warnings } = readDocument(starter({ driver, policy }));
      expect([spec.nodes.web.driver.type, Object.values(spec.groups.web_scaling.policies)[0].type, warnings]).toEqual([
        driver,
        policy,
        [],
      ]);
    }
  for (const name of ['2024', '1e3', 'null', 'True'])
    expect(readDocument(starter({ name })).spec.deployment).toBe(name);
});

test('it never overwrites, not even through a link', async () => {
  const cwd = tempDir();
  fileIn(cwd, 'tidemark.yaml', 'mine');
  symlinkSync(join(cwd, 'absent'), join(cwd, 'link.yaml'));
  const [taken, linked, misnamed] = await Promise.all(
    [[], ['link.yaml'], ['new.yaml', '--name', 'a b']].map((args) => tidemark(['init', ...args], { cwd })),
  );
  expect(taken).toMatchObject({ code: 1, stderr: expect.stringContaining('tidemark.yaml: it exists already') });
  expect([
    linked.code,
    misnamed.code,
    existsSync(join(cwd, 'absent')),
    readFileSync(join(cwd, 'tidemark.yaml'), 'utf8'),
  ]).toEqual([1, 2, false, 'mine']);
});

test('a starter applies as it is, its sample arrives, and --diff then shows an edit', async () => {
  const [server, target] = await Promise.all([startServerProcess(), startTarget()]);
  const file = join(server.home, 'My shop.yaml');
  expect((await tidemark(['init', file, '--driver', 'script', '--policy', 'target'])).stdout).toContain(
    'for deployment My_shop',
  );
  const text = readFileSync(file, 'utf8');
  expect(existsSync(new URL(/\$schema=(.*)/.exec(text)[1]))).toBe(true);
  expect((await server.cli('apply', file)).stdout).toBe('Deployment My_shop is created.\n');
  expect((await server.raw('POST', '/api/v3.1/metrics', /-d '(.*)'/.exec(text)[1])).body.accepted).toBe(1);
  await server.apply(starter({ name: 'hook', driver: 'webhook' }).replace('http://127.0.0.1:9000', target.url));
  await server.apply(starter({ driver: 'process' }));
  await server.workflow('uninstall');

  fileIn(
    server.home,
    'My shop.yaml',
    text.replace('initial: 2, min: 1', 'initial: 3, min: 3').replace('deleting', 'hunter2'),
  );
  const [shown, json] = await Promise.all([
    server.cli('apply', file, '--diff'),
    server.cli('apply', file, '--diff', '--json'),
  ]);
  expect(shown.stdout).toBe(`~ nodes.web.instances.initial: 2 -> 3
~ nodes.web.instances.min: 1 -> 3
~ nodes.web.driver.delete: (hidden) -> (hidden)

Effects:
  web goes from 2 to 3 instances, into its bounds

To apply only if it is still as compared, add --if-match ${JSON.parse(JSON.parse(json.stdout).etag)}

Deployment My_shop would be updated. Nothing was applied.
`);
  expect(JSON.parse(json.stdout)).toMatchObject({ outcome: 'updated', effects: [{ type: 'scale', from: 2, to: 3 }] });
  expect(await server.count('My_shop')).toBe(2);
  expect(await server.cli('apply', server.home, '--diff')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--diff does not go with a blueprint'),
  });
});
