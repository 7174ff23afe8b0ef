import { expect, test } from 'vitest';
import { PASSWORD } from '../support/api.js';
import { tidemark } from '../support/cli.js';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';

test('status says why a node is not installed', async () => {
  const server = await startTestServer();
  const driver = { type: 'script', create: 'echo "over quota" >&2; false' };
  const { body } = await server.put(shop({ node: { driver, retries: 0 } }));
  await server.ended(body.executions[0]);
  const env = { TIDEMARK_URL: server.url, TIDEMARK_PASSWORD: PASSWORD };
  expect((await tidemark(['status', 'shop'], { env })).stdout).toMatch(
    /warning: shop\/web: install failed: .*over quota/s,
  );
});
