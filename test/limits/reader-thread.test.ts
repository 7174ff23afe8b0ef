import { expect, test } from 'vitest';
import { ReaderThread } from '../../dist/readers/thread/thread.js';
import { writeArchive } from '../../src/cloudify/library/archive.js';
import { startServerProcess } from '../support/cli.js';

// Only the built server has the thread.

const YAML = { 'content-type': 'application/yaml' };
const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const nodes = (count) =>
  `deployment: big\nnodes:\n${times(count, (n) => `  n${n}: {driver: {type: none}}\n`).join('')}`;

test('under a heap of 128 MB, large documents and blueprints are read, and their faults keep their lines', async () => {
  const server = await startServerProcess({ nodeArgs: ['--max-old-space-size=128'] });
  const send = async (route, body, headers = YAML) => {
    const [method, path] = route.split(' ');
    const { status, text } = await server.raw(method, `/api/v3.1${path}`, body, headers);
    return { status, ...JSON.parse(text) };
  };
  const diff = (text) => send('POST /deployments/big/diff', text);

  const faulty = `deployment: big\nnodes:\n  a: &n {driver: {type: script, create: [${times(1000, () => '{}')}]}}\n`;
  const { status, problems } = await diff(faulty + times(900, (n) => `  n${n}: *n\n`).join(''));
  expect([status, problems.length]).toEqual([400, 50]);
  expect(problems[0]).toMatchObject({ line: 3, key: expect.stringMatching(/^nodes.a.driver.create.0/) });
  expect((await diff(`a: &a ${'x'.repeat(2 ** 20)}\nb: [${times(100, () => '*a')}]`)).message).toMatch(/MiB of text/);
  expect((await diff(`${nodes(700)}  last: {driver: {type: none}, depends_on: [n69x]}`)).problems).toEqual([
    {
      file: 'body',
      line: 703,
      key: 'nodes.last.depends_on.0',
      message: 'there is no node "n69x"; did you mean "n69"?',
    },
  ]);
  expect((await diff(nodes(700))).effects).toHaveLength(700);

  const upload = async (type) => {
    const text = `tosca_definitions_version: cloudify_dsl_1_3\nnode_templates:\n  vm: {type: ${type}}`;
    return send(
      'PUT /blueprints/b',
      await writeArchive(new Map([['blueprint.yaml', { bytes: Buffer.from(text) }]]), 'b'),
    );
  };
  expect(await upload('absent')).toMatchObject({ error_code: 'invalid_blueprint_error', problems: [{ line: 3 }] });
  expect(await send('PUT /blueprints/b', 'no archive')).toMatchObject({ error_code: 'bad_parameters_error' });
  expect((await upload('cloudify.nodes.Compute')).status).toBe(201);
  const created = await send('PUT /deployments/d', '{"blueprint_id": "b"}', { 'content-type': 'application/json' });
  expect(created).toMatchObject({ status: 201, outcome: 'created' });
});

test("input that fills the thread's heap is refused, and the next is read", async () => {
  const thread = new ReaderThread(24);
  const read = (text) => thread.run('one', 'document', { bytes: Buffer.from(text), file: 'body' });
  const [large, small] = await Promise.allSettled([read(`a: [${times(240_000, () => '{}')}]`), read(nodes(1))]);
  expect(large.reason).toMatchObject({
    code: 'payload_too_large_error',
    message: 'reading it passes the limit of 24 MiB of memory',
  });
  expect(Object.keys(JSON.parse(small.value.spec).nodes)).toEqual(['n0']);
});
