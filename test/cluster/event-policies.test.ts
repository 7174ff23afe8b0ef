import { expect, test } from 'vitest';
import { until } from '../support/basics.js';
import { cloudifyPolicy, deployShop, tiered } from '../support/policy-blueprints.js';
import { ownerFirst, startTwoReplicas } from './two-replicas.js';

test("an event policy's samples reach the owner, and a new owner does not fire on those that it reads again", async (context) => {
  const hot = cloudifyPolicy(
    'threshold',
    { service: 'web.*cpu', threshold: 80, interval_between_workflows: 0 },
    'scale',
    { scalable_entity_name: 'tier' },
  );
  const dead = cloudifyPolicy('host_failure', { service: ['cpu'] }, 'heal', {});
  const { replicas } = await startTwoReplicas(context);
  await deployShop(replicas[0], tiered({ policies: { hot, dead } }));
  const [owner, other] = await ownerFirst(replicas);
  const sees = (text) => until(async () => (await other.explain()).summary.includes(text), text);

  await other.tickUntil(async () => (await other.push({ web_1: 50 })).accepted);
  await other.push({ web_1: 90 });
  await sees('cpu of web_1 is 90');
  await owner.tickUntil(async () => (await owner.explain('shop', 'tier')).count === 3);

  await sees('waits for a sample');

  // This one is refused, so nothing but its age keeps it from firing later.
  await owner.ok('POST', '/deployments/shop/pause', {});
  await other.push({ web_2: 95 });
  await sees('cpu of web_2 is 95');
  await owner.tick();
  await owner.server.stop();
  await sees('watches 2 series');
  await other.ok('POST', '/deployments/shop/resume', {});
  await other.run(2);
  expect((await other.explain()).summary).toContain('watch.hot: waits for a sample');
  expect(await other.actions()).toEqual([[2, 3]]);
});
