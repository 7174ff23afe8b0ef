import { once } from 'node:events';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import { until } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { createDatabase } from '../support/daemons.js';
import { sharedServer } from '../support/production.js';
import { TestServer } from '../support/server.js';

/** Two replicas on one manual clock, once each owns half of the partitions. */
export async function startTwoReplicas(context, more = {}, concurrencies = [500, 500]) {
  const database_url = more.database_url ?? (await createDatabase(sharedServer(context, 'postgres')));
  const settings = { database_url, redis_url: sharedServer(context, 'redis'), drain_timeout: 0, ...more };
  const clock = new ManualClock();
  const replicas = concurrencies.map((concurrency) =>
    Object.assign(new TestServer({ ...settings, concurrency }), { clock }),
  );
  for (const replica of replicas) {
    await replica.start();
    onTestFinished(() => replica.server.stop());
  }
  for (const replica of replicas) await until(async () => (await replica.metric('tidemark_partitions_owned')) === 32);
  return { replicas, clock, database_url };
}

/** The replica that evaluates `shop`, and then the other. */
export async function ownerFirst(replicas) {
  await replicas[0].explain();
  const firstOwns = (await replicas[0].raw('GET', '/metrics')).text.includes('tidemark_node_instances{');
  return firstOwns ? replicas : replicas.toReversed();
}

/** Over TCP. The server hangs up once it has taken the lines. */
export async function sendStatsd(port: number, lines: string) {
  await once(connect(port, '127.0.0.1').end(`${lines}\n`).resume(), 'close');
}
