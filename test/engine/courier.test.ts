import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { Courier } from '../../src/notifications/courier.js';
import { claim, post } from '../../src/notifications/outbox.js';
import { OutboxTimes } from '../../src/notifications/outbox-times.js';
import { openSqlite } from '../../src/store/sqlite.js';
import { Store } from '../../src/store/store.js';
import { gate, runtimeWith, tempDir, until } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { startReceiver } from '../support/receiver.js';
import { Answer } from '../support/stand-in.js';

const notice = (tenant, deployment, event = 'action') => ({ event, status: 'done', tenant, deployment, message: '' });

async function setUp() {
  const clock = new ManualClock();
  const store = await Store.open(openSqlite(join(tempDir(), 'state.db')), clock);
  onTestFinished(() => store.close());
  const secrets = { forNotices: async (_destination, notices) => ({ notices, read: async () => '' }) };
  const replica = () => {
    const times = new OutboxTimes(store.notices, clock);
    const courier = new Courier(
      store.notices,
      times,
      [],
      { outbound: new OutboundPolicy(), secrets },
      runtimeWith(clock),
    );
    onTestFinished(() => courier.stop());
    const change = (address, how) => store.notices.changeOutbox(address, times.timed(how));
    const tell = (address, url, tenant = 'acme', deployment = 'shop') =>
      change(address, (outbox, now) => post(outbox, { tenant, url }, [notice(tenant, deployment)], now));
    return { courier, change, tell, round: () => courier.round(new AbortController().signal) };
  };
  const receiver = await startReceiver();
  const began = clock.monotonic();
  const heardAt = [];
  const answers = [];
  receiver.intercept = () => heardAt.push(clock.monotonic() - began) && answers.shift();
  const pass = async (seconds, ...replicas) => {
    for (let second = 0; second < seconds; second++) {
      await clock.advance(1);
      for (const { round, courier } of replicas) await round().then(() => courier.tasks.settled());
    }
  };
  return { clock, replica, receiver, heardAt, answers, pass };
}

test("a tenant's receivers that hang, more than there are slots, delay no other tenant's or deployment's", async () => {
  const { clock, replica, receiver } = await setUp();
  const [dead, release] = [await startReceiver(), gate()];
  dead.intercept = () => release.passed;
  const { tell, round } = replica();
  for (let index = 0; index < 300; index++) await tell(`dead-${index}`, dead.hook, 'hog', 'big');
  await clock.advance(5);
  await round();
  await until(() => dead.requests.length === 224);
  await tell('tenant', receiver.hook);
  await tell('deployment', receiver.hook, 'hog', 'small');
  await clock.advance(5);
  await round();
  await until(() => receiver.requests.length === 2);
  expect(dead.requests.length).toBe(224);
  release.open('ok');
  await until(() => dead.requests.length === 300);
});

test.each([0, -3600, 3600])('a step of %i s, seen by two replicas, changes no wait and no rate limit', async (step) => {
  const { clock, replica, receiver, heardAt, answers, pass } = await setUp();
  const replicas = [replica(), replica()];
  answers.push(new Answer(429, 'rate_limited', { 'retry-after': '20' }));
  const tell = () => replicas[0].tell('a', receiver.hook);
  await tell();
  await pass(10, ...replicas);
  clock.step(step);
  await pass(15, ...replicas);
  for (let message = 0; message < 5; message++) {
    await tell();
    clock.step(step);
    await pass(5, ...replicas);
  }
  await pass(20, ...replicas);
  expect(heardAt).toEqual([5, 25, 30, 35, 40, 45, 65]);
});

test('after a step back while no server ran, a wait begins again and does not last for the step', async () => {
  const { clock, replica, receiver, heardAt, pass } = await setUp();
  await replica().tell('a', receiver.hook);
  clock.step(-3600);
  await pass(8, replica());
  expect(heardAt).toEqual([6]);
});

test("another replica's attempt is left alone for as long as it could take, however old its clock makes it look", async () => {
  const { replica, receiver, heardAt, pass } = await setUp();
  const { tell, change, ...rest } = replica();
  await tell('a', receiver.hook);
  await change('a', (outbox, now) => claim(outbox, 'id', now - 3600));
  await pass(20, rest);
  expect(heardAt).toEqual([16]);
});

test('in a full outbox, the tenant and the deployment with the most make room', () => {
  const added = [
    notice('quiet', 'shop'),
    notice('loud', 'small'),
    ...Array.from({ length: 50 }, () => notice('loud', 'big')),
  ];
  const { notices, heldBack } = post(undefined, undefined, added, 0).waiting;
  expect([notices.slice(0, 3), heldBack]).toEqual([added.slice(0, 3), { action: 32 }]);
});
