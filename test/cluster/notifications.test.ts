import { expect, test } from 'vitest';
import { until } from '../support/basics.js';
import { query } from '../support/daemons.js';
import { shop } from '../support/documents.js';
import { startReceiver } from '../support/receiver.js';
import { startTwoReplicas } from './two-replicas.js';

test('two replicas send each thing once, whichever ran it, and the one that stays repeats nothing', async (context) => {
  const receiver = await startReceiver();
  const notifications = [{ url: receiver.hook, after: 5 }];
  const { replicas, database_url } = await startTwoReplicas(context, { notifications }, [0, 500]);
  const [leaving, staying] = replicas;
  const names = ['api', 'blog', 'cart', 'docs', 'mail', 'shop'];
  const scaleAll = async (count) => {
    for (const name of names)
      await staying.ended(await staying.ok('PUT', `/deployments/${name}/nodes/web/instances`, { count }));
  };
  for (const deployment of names) await staying.apply(shop({ deployment }));
  // The first look at a deployment goes back only a few seconds, which this clock would outrun.
  await staying.tickUntil(async () => (await query(database_url, 'select from notified')).length === names.length);
  await scaleAll(3);
  await staying.tickUntil(() => receiver.notices().length >= 12);
  const evaluates = async (replica) => (await replica.raw('GET', '/metrics')).text.includes('tidemark_node_instances{');
  expect([await evaluates(leaving), await evaluates(staying)]).toEqual([true, true]);

  await leaving.server.stop();
  await scaleAll(2);
  await until(async () => (await staying.metric('tidemark_partitions_owned')) === 64);
  await staying.tickUntil(() => receiver.notices().length >= 18);
  await staying.run(20);
  expect(
    receiver
      .notices()
      .map(({ deployment, event, to = '' }) => `${deployment} ${event} ${to}`)
      .sort(),
  ).toEqual(names.flatMap((name) => [`${name} action 2`, `${name} action 3`, `${name} blind `]));
});
