import { expect, test } from 'vitest';
import { loadConfig } from '../../src/server/config.js';
import { gate, startTarget } from '../support/basics.js';
import { fromAll, shop } from '../support/documents.js';
import { startReceiver } from '../support/receiver.js';
import { startTestServer } from '../support/server.js';
import { Answer } from '../support/stand-in.js';

async function started(settings = {}, changes = {}) {
  const [receiver, server] = [await startReceiver(), await startTestServer()];
  await server.ok('PUT', '/secrets/slack', { value: receiver.hook });
  const document = shop({ notifications: [{ url: { get_secret: 'slack' }, ...settings }], ...changes });
  await server.apply(document);
  const heard = (count: number, values = {}) =>
    server.tickUntil(async () => (await server.push(values)) && receiver.notices().length >= count);
  const attempts = (outcome) => server.metric(`tidemark_notifications_total{outcome="${outcome}"}`);
  return { receiver, server, document, heard, attempts };
}

test('a burst of actions is one message, in which a reason cannot mention anyone; a restart repeats none and loses none', async () => {
  const { receiver, server, heard, attempts } = await started({ headers: { 'X-Team': 'web' } }, { policies: null });
  const { id } = await server.setInstances(4, { reason: '<!channel> see http://x.test' });
  await server.setInstances(4);
  await server.setInstances(3);
  await heard(2);
  const [{ body, headers, path }, ...others] = receiver.requests;
  expect([others, path, headers['x-team'], headers['idempotency-key']]).toEqual([
    [],
    '/services/marked-path',
    'web',
    body.id,
  ]);
  expect(body.text.split('\n')).toEqual([
    expect.stringMatching(/^shop: web scaled out from 2 to 4: .*&lt;!channel&gt; see http:\u200b\/\/x\.\u200btest/),
    expect.stringMatching(/^shop: web scaled in from 4 to 3/),
  ]);
  expect(body.notifications[0]).toMatchObject({
    event: 'action',
    deployment: 'shop',
    node: 'web',
    from: 2,
    to: 4,
    by: 'admin',
    execution_id: id,
  });
  await server.tickUntil(async () => (await attempts('delivered')) === 1);

  await server.setInstances(5);
  await server.run(2);
  await server.restart(30);
  await server.setInstances(1);
  await heard(4);
  await server.run(10);
  expect(receiver.notices().map(({ to }) => to)).toEqual([4, 3, 5, 1]);
});

test('dry runs are not actions, nor is what happened while notifications were off', async () => {
  const { receiver, server, document, heard } = await started({ events: ['action'] }, { group: { dry_run: true } });
  await server.run(8, fromAll(200));
  await server.ok('POST', '/executions', {
    deployment_id: 'shop',
    workflow_id: 'scale',
    parameters: { node_id: 'web' },
    dry_run: true,
  });
  expect((await server.list('decisions', 'action=scale_out&dry_run=true')).length).toBeGreaterThan(1);
  await server.apply({ ...document, notifications: [] });
  await server.run(2);
  await server.setInstances(3);
  await server.run(2);
  await server.apply(document);
  await server.setInstances(4);
  await heard(1);
  expect(receiver.notices().map(({ to }) => to)).toEqual([4]);
});

test('a failure that repeats is sent once, and once more when the work succeeds', async () => {
  let status = 200;
  const target = await startTarget(() => status);
  const { receiver, server, heard } = await started(
    { events: ['failure'] },
    { node: { driver: { type: 'webhook', url: target.url } } },
  );
  status = 403;
  for (const count of [3, 4, 5]) await server.setInstances(count).then(() => server.run(3));
  status = 200;
  await server.setInstances(3);
  await heard(2);
  expect(receiver.told()).toEqual(['failure firing', 'failure resolved']);
  expect(receiver.requests[0].body.text).toMatch(/^\[warning\] shop: scale of web failed: .* answered 403/);
});

test('stuck at max is sent once it has lasted, not again after a restart, and once more when it clears', async () => {
  const changes = { node: { instances: { initial: 2, max: 2 } }, policy: { stability: 20 } };
  const { receiver, server, heard } = await started({ events: ['at_max'], after: 12 }, changes);
  await server.run(30, fromAll(200));
  expect((await server.explain()).conditions).toEqual(['at_max']);
  await server.run(15, fromAll(50));
  expect(receiver.told()).toEqual([]);
  await heard(1, fromAll(200));
  expect(receiver.notices()[0]).toMatchObject({
    node: 'web',
    count: 2,
    max: 2,
    message: expect.stringContaining('stuck at its maximum'),
  });
  await server.restart();
  await server.run(45, fromAll(200));
  expect(receiver.told()).toEqual(['at_max firing']);
  await heard(2, fromAll(50));
  expect(receiver.requests[1].body.text).toBe('[resolved] shop: web is no longer stuck at its maximum');
});

test("the server's receivers hear of every deployment, once though the document lists one too", async () => {
  const receiver = await startReceiver();
  const notifications = [{ url: receiver.hook, events: ['blind'], after: 5 }];
  const server = await startTestServer({ notifications });
  await server.apply(shop({ notifications }));
  await server.apply(shop({ deployment: 'blog' }));
  await server.tickUntil(() => receiver.notices().length >= 2);
  await server.tickUntil(async () => (await server.push(fromAll(50))) && receiver.notices().length >= 3);
  expect(
    receiver
      .notices()
      .map(({ deployment, event, status }) => `${deployment} ${event} ${status}`)
      .sort(),
  ).toEqual(['blog blind firing', 'shop blind firing', 'shop blind resolved']);
  expect(loadConfig({}, { TIDEMARK_NOTIFICATIONS: receiver.hook }).notifications).toMatchObject([
    { url: receiver.hook, after: 300 },
  ]);
});

test('a receiver that hangs delays no action, and no other receiver', async () => {
  const [dead, live, server] = [await startReceiver(), await startReceiver(), await startTestServer()];
  const release = gate();
  dead.intercept = () => release.passed;
  await server.apply(shop({ notifications: [dead, live].map(({ hook }) => ({ url: hook, events: ['action'] })) }));
  await server.setInstances(3);
  await server.tickUntil(() => dead.requests.length === 1);
  await server.tickUntil(async () => (await server.push(fromAll(200))) && live.notices().length === 3);
  expect([await server.count(), dead.requests.length]).toEqual([5, 1]);
  release.open('ok');
});

test('Retry-After is honoured; a refusal shows in the status and a counter, without the address, until a message gets through', async () => {
  const { receiver, server, attempts } = await started({}, { policies: null });
  const times = [];
  const answers = [
    new Answer(429, 'rate_limited', { 'retry-after': '20' }),
    new Answer(404, 'Cannot POST /services/marked-path'),
  ];
  receiver.intercept = () => times.push(server.clock.now()) && answers.shift();
  await server.setInstances(3);
  await server.tickUntil(async () => (await attempts('retried')) === 1);
  expect((await server.explain()).warnings).toEqual([
    'notifications.0: the last message was not delivered: it answered 429: rate_limited',
  ]);
  await server.tickUntil(async () => (await attempts('failed')) === 1);
  expect(times[1] - times[0]).toBeGreaterThanOrEqual(20);
  expect((await server.explain()).warnings).toEqual([
    'notifications.0: the last message was not delivered: it answered 404',
  ]);
  await server.setInstances(4);
  await server.tickUntil(async () => (await attempts('delivered')) === 1);
  expect([receiver.requests[2].body.held_back, (await server.explain()).warnings]).toEqual([{ action: 1 }, []]);
  for (const path of ['/deployments', '/events', '/nodes'])
    expect((await server.call('GET', path)).text).not.toContain('marked-path');
});

test('a receiver passes the outbound policy, and its secret must exist', async () => {
  const [receiver, server] = [await startReceiver(), await startTestServer({ outbound_deny: ['127.0.0.0/8'] })];
  expect((await server.put(shop({ notifications: [{ url: { get_secret: 'slack' } }] }))).body.error_code).toBe(
    'unknown_deployment_secret_error',
  );
  expect(
    (await server.put(shop({ notifications: [{ url: receiver.hook, events: ['actions'] }] }))).body.message,
  ).toContain('notifications.0.events.0');
  await server.apply(shop({ notifications: [{ url: receiver.hook }] }));
  await server.setInstances(3);
  await server.tickUntil(async () =>
    (await server.explain()).warnings.some((text) => text.includes('outbound policy')),
  );
  expect(receiver.requests).toEqual([]);
});

test.each([-7200, 7200])(
  'a step of the clock by %i s neither loses, repeats nor hastens a notification',
  async (step) => {
    const target = await startTarget((_call, calls) => (calls.length > 1 ? 403 : 200));
    const changes = { node: { driver: { type: 'webhook', url: target.url } } };
    const { receiver, server, heard } = await started({ events: ['failure', 'blind'], after: 600 }, changes);
    await server.run(12);
    await server.setInstances(3);
    server.clock.step(step);
    await heard(1);
    await server.setInstances(4);
    await server.run(15);
    expect(receiver.told()).toEqual(['failure firing']);
  },
);

test('a source that fails is sent to a receiver that lists it, and once more when it answers', async () => {
  const source = await startReceiver();
  source.intercept = () => new Answer(503, 'away');
  const changes = { node: { scrape: { url: source.url, interval: 1 } } };
  const { receiver, heard } = await started({ events: ['source_failing'], after: 5 }, changes);
  await heard(1);
  source.intercept = () => new Answer(200, 'cpu 50\n');
  await heard(2);
  expect(receiver.requests.map(({ body }) => body.text)).toEqual([
    expect.stringMatching(/^\[warning\] shop: web cannot read its sources whole: /),
    '[resolved] shop: web can read its sources again',
  ]);
});
