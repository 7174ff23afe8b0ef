import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { load } from 'js-yaml';
import { expect, onTestFinished, test, vi } from 'vitest';
import { PASSWORD } from '../support/api.js';
import { until } from '../support/basics.js';
import { openCluster, READ_ONLY, REAL_KUBECONFIG } from '../support/cluster.js';
import { EXAMPLE_RULES } from '../support/kubernetes.js';
import { addUser } from '../support/people.js';
import { startTestServer } from '../support/server.js';
import { openGuide } from './guide.js';

test('the guide takes an HPA through convert, shadow and take-over, and back', async () => {
  const cluster = await openCluster({ replicas: 2, watched: true });
  vi.stubEnv('KUBECONFIG', cluster.kubeconfig);
  onTestFinished(() => void vi.unstubAllEnvs());
  const server = await startTestServer();
  // An API server that was built for tests may have no OpenAPI description to validate against.
  const guide = openGuide('kubernetes.md', { shop: cluster.namespace, '-f hpa.yaml': '-f hpa.yaml --validate=false' });
  const env = { TIDEMARK_PASSWORD: PASSWORD, KUBECONFIG: REAL_KUBECONFIG };
  const follow = (words: string) => guide.follow(words, { home: guide.dir, url: server.url }, env);
  const hpa = load(readFileSync(join(guide.dir, 'hpa.yaml'), 'utf8'));
  // kubectl cannot talk to the stand-in, so there the test does what each of its commands would.
  if (!REAL_KUBECONFIG) guide.addCommand('kubectl', 'true');
  const asKubectl = (work) => REAL_KUBECONFIG || work();
  const writes = () => cluster.front.requests.filter(({ method }) => method !== 'GET').map(({ path }) => path);
  const node = async () => (await server.list('nodes'))[0];
  const passUntil = (check) =>
    until(async () => check(await node()) || server.clock.advance(4).then(server.tick.bind(server)), String(check), 60);

  await cluster.use({ cpu: '100m' });
  await cluster.addHpa(hpa);
  await cluster.grant(READ_ONLY);
  await follow('tidemark convert');
  expect(await follow('web.yaml --shadow')).toContain('It is a shadow');

  // Two pods at 100% of their request need four. On a real cluster, it is the HPA that makes them.
  await cluster.use({ cpu: '200m' });
  await passUntil(({ shadow }) => shadow.count === 4);
  await asKubectl(() => cluster.scale(4));
  await until(async () => (await cluster.replicas()) === 4, 'the HPA to scale', 60);
  await cluster.use({ cpu: '100m' });
  await cluster.settle();
  await passUntil(({ shadow }) => shadow.real_count === 4 && shadow.watched > 200);
  const compared = await follow('tidemark status');
  expect(compared).toMatch(/^web +4 +4 +0\.\d+ +0\.\d+ /m);
  expect(compared).toContain("The shadow's readings come from the real fleet's size");
  expect(compared).toContain('the shadow would take web from 2 to 4');
  expect(compared).toContain('the present scaler took web from 2 to 4');
  expect(writes()).toEqual([]);

  await cluster.grant(EXAMPLE_RULES);
  // The driver uses the server's own kubeconfig, which takes more than the right to deploy.
  const deployer = await addUser(server, 'dana');
  expect((await deployer.call('POST', '/deployments/web/take-over', { force: true })).text).toContain('run_code');
  const refusal = await server.call('POST', '/deployments/web/take-over');
  expect([refusal.status, refusal.body.message]).toEqual([409, expect.stringContaining('delete hpa web')]);
  await asKubectl(() => cluster.removeHpa('web'));
  expect(await follow('tidemark take-over')).toContain('Tidemark now scales web from its count of 4');
  expect(await server.explain('web')).toMatchObject({ to: 4, conditions: [], policies: [{ value: 50 }] });
  await cluster.use({ cpu: '150m' });
  await passUntil((each) => each.number_of_instances > 4 && !each.execution_id);
  const scaled = await cluster.replicas();
  expect([(await server.actions('web'))[0][0], scaled > 4]).toEqual([4, true]);

  await follow('kubectl apply');
  await asKubectl(() => cluster.addHpa(hpa));
  expect((await node()).shadow).toMatchObject({ real_count: scaled });
  const forced = await server.ok('POST', '/deployments/web/take-over', { force: true });
  expect(forced.warnings).toContainEqual(expect.stringContaining('delete hpa web'));
}, 180_000);
