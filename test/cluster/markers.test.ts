import { expect, test } from 'vitest';
import { until } from '../support/basics.js';
import { shop } from '../support/documents.js';
import { remoteWrite } from '../support/remote-write.js';
import { startTwoReplicas } from './two-replicas.js';

test('a staleness marker reaches the owner as a marker, and not as 0', async (context) => {
  const { replicas, clock } = await startTwoReplicas(context);
  await replicas[0].apply(shop());
  await replicas[0].explain();
  const firstOwns = (await replicas[0].raw('GET', '/metrics')).text.includes('tidemark_node_instances{');
  const other = replicas[firstOwns ? 1 : 0];
  const labels = { __name__: 'cpu', deployment: 'shop', node: 'web' };
  const value = async () => (await other.explain()).policies[0].value;
  const now = clock.now();

  await until(async () => (await remoteWrite(other, [labels, [now - 4, 50], [now, 50]])) && (await value()) === 50);
  await remoteWrite(other, [labels, [now + 1, 'stale']]);
  await until(async () => (await value()) !== 50);
  expect(await value()).toBeNull();
});
