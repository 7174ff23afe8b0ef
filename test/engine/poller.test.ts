import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { Poller } from '../../src/sources/poller.js';
import { runtimeWith, until } from '../support/basics.js';
import { ManualClock } from '../support/clock.js';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';
import { startStandIn } from '../support/stand-in.js';

const WEB = { tenant: 'acme', deployment: 'shop', node: 'web' };

function setUp() {
  const clock = new ManualClock();
  const runtime = runtimeWith(clock);
  const events = [];
  const poller = new Poller(async (...recorded) => void events.push(...recorded), runtime);
  poller.start();
  onTestFinished(() => poller.stop());
  const began = clock.monotonic();
  /** Polls that note when they ran, and then call `answer`. */
  const polls = (count, { answer = async (_signal) => undefined, ...more } = {}) => {
    const times = [];
    const run = (signal) => times.push(clock.monotonic() - began) && answer(signal);
    const make = () =>
      Array.from({ length: count }, (_, index) => ({
        node: WEB,
        label: `${more.source ?? 'scrape'} ${index}`,
        source: 'scrape',
        interval: 1,
        run,
        ...more,
      }));
    return { times, make };
  };
  const pass = async (seconds, step = 0.25) => {
    for (let left = seconds; left > 0; left -= step) {
      // A round ends by sleeping, and starts its polls over several turns of the event loop.
      while (clock.timers.size === 0 || poller.nextDispatch) await nextTurn();
      await clock.advance(step);
    }
    while (clock.timers.size === 0 || poller.nextDispatch) await nextTurn();
  };
  return { clock, runtime, events, poller, polls, pass };
}

const hang = (signal) => new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));

test.each([-3600, 3600])('a step of the wall clock by %i s changes no interval', async (step) => {
  const { clock, poller, polls, pass } = setUp();
  const { times, make } = polls(1, { interval: 2 });
  poller.follow(WEB, [make]);
  await pass(3);
  clock.step(step);
  await pass(4);
  expect(times).toEqual([0.25, 2.25, 4.25, 6.25]);
});

test("hanging scrapes delay no other tenant, no other deployment, and neither the node's status poll nor its query", async () => {
  const { poller, polls, pass } = setUp();
  const hogs = ['acme', 'b', 'c'].map((tenant) => {
    const node = { ...WEB, tenant };
    const hog = polls(1500, { node, answer: hang });
    poller.follow(node, [hog.make]);
    return hog;
  });
  await pass(2);
  expect(hogs.reduce((sum, { times }) => sum + times.length, 0)).toBeGreaterThan(900);
  const own = [polls(1, { source: 'target' }), polls(1, { source: 'query' })];
  poller.follow(WEB, [hogs[0].make, ...own.map(({ make }) => make)]);
  const others = [{ tenant: 'new' }, { deployment: 'small' }].map((whose) => {
    const other = polls(1, { node: { ...WEB, ...whose } });
    poller.follow({ ...WEB, ...whose }, [other.make]);
    return other;
  });
  await pass(3);
  for (const { times } of [...own, ...others]) expect(times).toEqual([2.25, 3.25, 4.25]);
});

test('polls that are behind show as a warning, one event and a count, and the warning clears', async () => {
  const { poller, polls, pass, events, runtime } = setUp();
  const answers = [];
  let slow = true;
  poller.follow(WEB, [
    polls(900, { answer: async () => slow && new Promise((resolve) => answers.push(resolve)) }).make,
  ]);
  await pass(2);
  expect(poller.failuresOf(WEB)).toEqual([]);
  await pass(4);
  expect(poller.failuresOf(WEB)).toEqual([expect.stringMatching(/^polls are behind: one waited 5s/)]);
  expect((await runtime.metrics.pollsWaiting.get()).values[0].value).toBe(2);
  slow = false;
  for (const answer of answers) answer();
  await pass(11);
  expect(events).toMatchObject([{ ...WEB, type: 'polls_behind', level: 'warning' }]);
  expect((await runtime.metrics.latePolls.get()).values).toContainEqual({ labels: { source: 'scrape' }, value: 2 });
  expect(poller.failuresOf(WEB)).toEqual([]);
});

test('many new polls are spread evenly over their interval, and all are made at that rate', async () => {
  const { poller, polls, pass } = setUp();
  const { times, make } = polls(6800, { interval: 2 });
  poller.follow(WEB, [make]);
  await pass(0.25);
  await pass(4, 1 / 16);
  const byRound = new Map();
  for (const time of times) byRound.set(time, (byRound.get(time) ?? 0) + 1);
  // 3,400 a second are 212.5 a round, in groups of 50.
  expect(new Set([...byRound.values()].slice(1))).toEqual(new Set([200, 250]));
  expect(times).toHaveLength(2 * 6800 + 50);
});

test('an edit takes effect at once, and ends a poll that hangs; any other change keeps the times', async () => {
  const { poller, polls, pass } = setUp();
  const versions = [
    polls(1, { interval: 3600, settings: 'a', answer: () => Promise.reject(new Error('wrong address')) }),
    polls(1, { interval: 3600, settings: 'a' }),
    polls(1, { interval: 3600, settings: 'b', answer: hang }),
    polls(1, { interval: 1, settings: 'b' }),
    polls(0),
  ];
  const failures = [];
  for (const { make } of versions) {
    poller.follow(WEB, [make]);
    await pass(2);
    failures.push(poller.failuresOf(WEB).join());
  }
  expect(versions.map(({ times }) => times)).toEqual([[0.25], [], [4.25], [6.25, 7.25], []]);
  expect(failures).toEqual(['scrape 0: wrong address', 'scrape 0: wrong address', '', '', '']);
  expect(poller.tasks.size).toBe(0);
});

test('polls that cannot be made are shown and tried again, and stop no others', async () => {
  const { poller, polls, pass } = setUp();
  const other = { ...WEB, deployment: 'other' };
  const [status, sibling, stranger] = [polls(1, { source: 'target' }), polls(1), polls(1, { node: other })];
  let mended = false;
  poller.follow(WEB, [() => (mended ? status.make() : new URL('nowhere')), sibling.make]);
  poller.follow(other, [stranger.make]);
  await pass(2);
  expect([sibling.times.length, stranger.times.length]).toEqual([2, 2]);
  expect(poller.failuresOf(WEB)).toEqual(['some polls of this deployment cannot be set up: Invalid URL']);
  expect(poller.failuresOf(other)).toEqual([]);
  mended = true;
  await pass(4);
  expect([status.times, poller.failuresOf(WEB)]).toEqual([[5.25], []]);
});

test('a target that asks to be left alone is, and a long list of failures is cut short', async () => {
  const { poller, polls, pass } = setUp();
  const { times, make } = polls(25, {
    answer: () => Promise.reject(Object.assign(new Error('429'), { retryAfter: 3 })),
  });
  poller.follow(WEB, [make]);
  await pass(4);
  expect(new Set(times)).toEqual(new Set([0.25, 3.25]));
  expect(poller.failuresOf(WEB).slice(19)).toEqual(['scrape 19: 429', '5 more polls failed']);
});

test("a document's new address or interval is used at once, and another edit polls nothing early", async () => {
  const [target, server] = [await startStandIn(() => 'cpu 50\n'), await startTestServer()];
  const edits = [
    [{ scrape: { url: `${target.url}/a`, interval: '1h' } }, 2],
    [{ scrape: { url: `${target.url}/a`, interval: '1h' }, warmup: 7 }, 2],
    [{ scrape: { url: `${target.url}/b`, interval: '1h' } }, 4],
    [{ scrape: { url: `${target.url}/b`, interval: '1m' } }, 6],
  ];
  for (const [node, total] of edits) {
    await server.apply(shop({ node, policies: null }));
    await server.run(3);
    await until(() => target.requests.length >= total);
  }
  expect(target.requests.map(({ path }) => path).join('')).toBe('/a/a/b/b/b/b');
});

test("in a long line, deployments take turns of fifty polls, so that a node's polls end together", async () => {
  const { poller, polls, pass } = setUp();
  const order = [];
  for (const tenant of ['a', 'b']) {
    const node = { ...WEB, tenant };
    poller.follow(node, [polls(200, { node, interval: 60, answer: async () => order.push(tenant) }).make]);
  }
  await pass(0.25);
  await pass(2, 2);
  expect(order.slice(100, 300).join('')).toMatch(/^(a{50}b{50}|b{50}a{50}){2}$/);
  expect(order).toHaveLength(400);
});

test('when many nodes are behind, each has its event and the log has one line', async () => {
  const { poller, polls, pass, events, runtime } = setUp();
  const logged = [];
  runtime.log = { warn: (_about, message) => logged.push(message) };
  const answering = new AbortController();
  const answered = hang(answering.signal).catch(() => undefined);
  const hog = polls(900, { answer: () => answered });
  poller.follow(WEB, [hog.make]);
  await pass(2);
  poller.follow(WEB, [hog.make, ...['a', 'b'].map((node) => polls(1, { node: { ...WEB, node } }).make)]);
  await pass(4);
  answering.abort();
  await pass(1);
  expect(events.map(({ node }) => node)).toEqual(['web', 'a', 'b']);
  expect(logged).toEqual(['polls are behind']);
});

test("removing a poll aborts no other's run, then or later", async () => {
  const { poller, polls, pass } = setUp();
  const signals = [];
  const quick = polls(1, { label: 'quick', interval: 60 });
  const stuck = (label) => polls(1, { label, answer: (signal) => signals.push(signal) && hang(signal) }).make;
  for (const makers of [[quick.make], [quick.make, stuck('a')], [stuck('a')]]) {
    poller.follow(WEB, makers);
    await pass(1);
  }
  expect(signals.map(({ aborted }) => aborted)).toEqual([false]);
  for (const makers of [[], [stuck('b')]]) {
    poller.follow(WEB, makers);
    await pass(1);
  }
  expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
});
