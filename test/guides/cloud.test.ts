import { expect, test, vi } from 'vitest';
import { startGroup } from '../aws/fleets.js';
import { PASSWORD } from '../support/api.js';
import { until } from '../support/basics.js';
import { startTestServer } from '../support/server.js';
import { openGuide } from './guide.js';

test('the guide shadows an Auto Scaling group, takes it over, and leaves it running', async () => {
  const { aws, state, count, running } = await startGroup(2);
  vi.stubEnv('AWS_ACCESS_KEY_ID', aws.access.access_key_id);
  vi.stubEnv('AWS_SECRET_ACCESS_KEY', aws.access.secret_access_key);
  const server = await startTestServer();
  const guide = openGuide('cloud.md', { 'region: eu-west-1': `region: eu-west-1, endpoint: "${aws.access.endpoint}"` });
  const follow = (words: string) =>
    guide.follow(words, { home: guide.dir, url: server.url }, { TIDEMARK_PASSWORD: PASSWORD });
  const node = async () => (await server.list('nodes'))[0];
  const passUntil = (check) =>
    until(async () => (await check()) || server.clock.advance(9).then(() => server.tick()), String(check), 60);
  // A load that three machines serve at the target.
  aws.intercept = ({ action, input }) =>
    action === 'GetMetricData' && {
      MetricDataResults: [{ StatusCode: 'Complete', Timestamps: [input.EndTime - 60], Values: [180 / count()] }],
    };
  state.policies = [{ PolicyName: 'cpu', Enabled: true }];

  await follow('--shadow');
  await passUntil(async () => (await node()).shadow.count === 3);
  expect(await follow('tidemark status')).toMatch(/^web +3 +2 |^web +2 +3 /m);
  expect(count()).toBe(2);

  const refusal = await server.call('POST', '/deployments/shop/take-over');
  expect(refusal.body.message).toContain('delete-policy --auto-scaling-group-name web --policy-name');
  // AWS's command cannot talk to the stand-in, so the test does what it would.
  guide.addCommand('aws', 'true');
  state.policies = [];
  await follow('tidemark take-over');
  await passUntil(() => count() === 3);

  await follow('tidemark delete');
  expect([await server.list('deployments'), running()]).toEqual([[], ['i-1', 'i-2', 'i-3']]);
});
