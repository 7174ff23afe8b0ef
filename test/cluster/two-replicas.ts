import { onTestFinished } from 'vitest';
import { until } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { createDatabase } from '../support/daemons.js';
import { sharedServer } from '../support/production.js';
import { TestServer } from '../support/server.js';

/** Two replicas on one manual clock, once each owns half of the partitions. */
export async function startTwoReplicas(context) {
  const database_url = await createDatabase(sharedServer(context, 'postgres'));
  const settings = { database_url, redis_url: sharedServer(context, 'redis'), drain_timeout: 0 };
  const clock = new ManualClock();
  const replicas = [1, 2].map(() => Object.assign(new TestServer(settings), { clock }));
  for (const replica of replicas) {
    await replica.start();
    onTestFinished(() => replica.server.stop());
  }
  for (const replica of replicas) await until(async () => (await replica.metric('tidemark_partitions_owned')) === 32);
  return { replicas, clock };
}
