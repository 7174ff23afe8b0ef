import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { load } from 'js-yaml';
import { expect, test } from 'vitest';
import { fileIn, ROOT, tempDir } from '../support/basics.js';
import { startTestServer } from '../support/server.js';

/** The example, with a stand-in for its cloud's command first on its PATH. */
async function example(program: string) {
  const [server, cloud, folder] = [await startTestServer(), tempDir(), join(ROOT, 'examples', program)];
  const standIn = `#!/bin/sh\nexec "${process.execPath}" "${join(ROOT, 'test/support/cloud-cli.mjs')}" "${cloud}" ${program} "$@"`;
  chmodSync(fileIn(cloud, program, standIn), 0o755);
  const document = load(readFileSync(join(folder, 'tidemark.yaml'), 'utf8'));
  const { web } = document.nodes;
  for (const { get_secret: key } of Object.values(web.driver.env))
    if (key) await server.ok('PUT', `/secrets/${key}`, { value: 'marked-secret' });
  Object.assign(web, { retry_interval: 0, instances: { initial: 1, max: 8 } });
  Object.assign(web.driver, { cwd: folder, env: { ...web.driver.env, PATH: `${cloud}:/usr/bin:/bin` } });
  const machines = () =>
    readdirSync(cloud)
      .filter((file) => file.endsWith('.json'))
      .map((file) => JSON.parse(readFileSync(join(cloud, file), 'utf8')));
  return { server, document, machines, arrange: (...mishaps) => mishaps.map((name) => fileIn(cloud, name, '')) };
}

test('OpenStack: a lost answer makes no second server, and one that failed to build is replaced', async () => {
  const { server, document, machines, arrange } = await example('openstack');
  arrange('fail-create');
  await server.apply(document);
  const [first, ...others] = machines();
  expect([first.name, others]).toEqual([expect.stringMatching(/^shop-web-1-\d+$/), []]);
  expect((await server.instances())[0].runtime_properties).toEqual({
    server_id: first.id,
    host: first.name,
    ip: '10.0.0.7',
  });

  arrange('no-valid-host');
  await server.setInstances(2);
  expect(machines().map(({ status }) => status)).toEqual(['ACTIVE', 'ACTIVE']);
  arrange('fail-delete');
  expect([(await server.setInstances(1)).error, machines()]).toEqual(['', [first]]);
});
