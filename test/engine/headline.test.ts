import { expect, test } from 'vitest';
import {
  accountOf,
  accountOfIdleNode,
  dryRunHeadline,
  headlineOf,
  withCrashes,
} from '../../src/engine/explain-headline.js';
import { COUNTED, pods, Rig } from '../policy/rig.js';
import { CPU, shop } from '../support/documents.js';

const PAUSE = { by: 'ann', reason: 'a migration' };
const PAUSED = { pause: { out: PAUSE, in: PAUSE } };
const COOLING = { lastChange: { at: 0, direction: 'out', from: 1 } };
const BACKOFF = { backoff: { failures: 2, until: 100 } };
const READY = { ready: ['pod-0', 'pod-1'] };
const BACKLOG = { type: 'target', metric: 'jobs', target: 100, window: 4, scope: 'node' };
const ALWAYS = { type: 'schedule', start: '0 0 * * *', duration: '1h', timezone: 'UTC' };
const [HOT, CALM, COLD] = [90, 50, 5].map((cpu) => pods(2, cpu));

function bounds(initial, min, max) {
  return { node: { instances: { initial, min, max } } };
}

/** Runs until the first action, or for `seconds`. */
function run({ node, ...document }, state, samples, seconds = 8) {
  const rig = new Rig(
    shop({ ...document, node: { ...COUNTED, ...node }, group: { cooldown: 60, ...document.group } }),
    state,
  );
  while (rig.now < seconds && rig.actions.length === 0) rig.run(1, () => samples);
  return rig;
}

function tell(rig, account = accountOf) {
  const { verdict, state, now } = rig;
  const told = account(verdict, state, [], now - 1);
  return [headlineOf(`${verdict.from} to ${verdict.to}`, told), ...told.details.map(({ message }) => message)];
}

test.each([
  [
    'calm',
    {},
    {},
    CALM,
    [/^2 to 2: averageOfAverages of cpu over 4s is 50, not above 80 or below 20 \(scaling.cpu\)\.$/],
  ],
  ['scaling', {}, {}, HOT, [/^2 to 3: .* is 90, above 80 \(scaling.cpu\)\.$/]],
  ['paused', {}, PAUSED, CALM, [/^2 to 2: scaling is paused by ann until resumed \(a migration\)\.$/, /is 50/]],
  ['paused under load', {}, PAUSED, HOT, [/^2 to 2, though it wants 3: scaling is paused/, /is 90/]],
  ['paused one way', {}, { pause: { in: PAUSE } }, CALM, [/^2 to 2: .* is 50/, /^scale-in is paused by ann/]],
  ['paused the other way', {}, { pause: { in: PAUSE } }, HOT, [/^2 to 3: .* is 90/, /^scale-in is paused/]],
  [
    'pinned',
    {},
    { pin: { by: 'ann', count: 2 }, ...PAUSED },
    HOT,
    [/wants 3: pinned at 2 by ann/, /is 90/, /^scaling is paused/],
  ],
  ['off its pin', {}, { pin: { by: 'ann', count: 4 } }, {}, [/^2 to 4: pinned at 4 by ann/, /settling/]],
  [
    'in a cooldown that matters',
    {},
    COOLING,
    HOT,
    [/wants 3: cooling down after a scale-out for another 53s\.$/, /is 90/],
  ],
  ['in a cooldown that does not', {}, COOLING, CALM, [/^2 to 2: .* is 50/, /^cooling down/]],
  ['at max', bounds(2, 1, 2), COOLING, HOT, [/wants 3: already at the maximum of 2\.$/, /is 90/, /^cooling down/]],
  ['at min', bounds(2, 2, 5), {}, COLD, [/^2 to 2: already at the minimum of 2\.$/, /is 5, below 20/]],
  ['backing off', {}, { ...BACKOFF, ...COOLING }, HOT, [/wants 3: backing off after 2 failed/, /is 90/, /^cooling/]],
  [
    'uncertain',
    {},
    { uncertain: { since: 0, to: 4 } },
    {},
    [/^2 to 4: a call to set the count to 4 had no clear/, /settling/],
  ],
  [
    'stabilizing',
    { policy: { high: { above: 80, stability: 60 } } },
    {},
    HOT,
    [/^2 to 2: .*above 80 for .* of the 1m needed/],
  ],
  [
    'raised by a schedule',
    { policies: { cpu: CPU, day: { ...ALWAYS, min: 4 } } },
    {},
    {},
    [/^2 to 4: at least 4 until .*\(scaling.day\)/, /settling/, /below the minimum/],
  ],
  ['without policies', { policies: null }, COOLING, {}, [/^2 to 2: no live policy is attached\.$/]],
])('the headline of a node that is %s', (_name, document, state, samples, lines) => {
  expect(tell(run(document, state, samples))).toEqual(lines.map((line) => expect.stringMatching(line)));
});

test('policies that lack the same samples say so once, and a fallback leads where it moves the count', () => {
  const policies = { a: CPU, b: { ...CPU, high: { above: 70 } } };
  expect(tell(run({ policies }, READY, {}, 100))).toEqual([
    expect.stringMatching(
      /^2 to 2: unreported #1, unreported #2 \(no samples\) are blind; the policy can scale neither in nor out \(scaling.a, scaling.b\)\.$/,
    ),
  ]);
  const [headline] = tell(run({ policy: { fallback: { count: 4, after: 30 } } }, READY, {}, 200));
  expect(headline).toMatch(/^2 to 4: it has had no data for .*, so it falls back to at least 4 \(scaling.cpu\)\.$/);
});

test("a silent instance leads where it is all that holds back another policy's scale-in", () => {
  const policies = { jobs: { ...BACKLOG, in: { stability: 0 } }, cpu: { ...CPU, low: undefined } };
  const [headline] = tell(run({ policies }, READY, { 'pod-0': 50, _: { jobs: 10 } }, 100));
  expect(headline).toMatch(/^2 to 2: unreported #1 \(no samples\) is blind; scale-in waits \(scaling.cpu\)\.$/);
});

test('capacity that has not come leads, though the node is at its max too', () => {
  const [headline, ...details] = tell(run(bounds(4, 1, 4), READY, HOT, 1000));
  expect(headline).toBe('4 to 4: capacity is missing (2 of the 4 ordered have not come).');
  expect(details.join()).toContain('above 80');
});

test('a scale-out begins with its cause, and not with what holds a scale-in', () => {
  const policies = { quiet: { ...CPU, metric: 'memory' }, cpu: CPU };
  const rig = run({ policies }, READY, HOT);
  expect([rig.actions.length, rig.codes()[0]]).toEqual([1, 'high_held']);
  expect(rig.says()).toMatch(/^scaling.cpu: .* is 90, above 80\. .*scaling.quiet: /);
});

test('at zero, a load is never that of an instance', () => {
  for (const aggregate of ['total', 'average']) {
    const rig = run({ ...bounds(0, 0, 9), policies: { jobs: { ...BACKLOG, aggregate } } }, {}, { _: { jobs: 450 } });
    expect(rig.actions).toHaveLength(1);
    expect(rig.says()).toMatch(aggregate === 'total' ? /is 450 in total; the target/ : /is 450; the target/);
  }
});

test("a queue's headline has the need, and the reckoning is beneath it", () => {
  const policies = { jobs: { type: 'queue', metric: 'jobs.waiting', max_wait: 30 } };
  const [headline, reckoning] = tell(
    run({ policies, ...bounds(0, 0, 9) }, {}, { _: { 'jobs.waiting': 3, 'jobs.active': 0 } }),
  );
  expect(headline).toMatch(/: jobs.waiting is 3, so it needs 3 workers \(scaling.jobs\)\.$/);
  expect(reckoning).toMatch(/^scaling.jobs: no job has been timed yet/);
});

test('a pause is told of the node, and not again of its dry run', () => {
  const rig = run({}, PAUSED, HOT);
  expect(tell(rig, accountOfIdleNode)).toEqual([
    '2 to 2: scaling is paused by ann until resumed (a migration).',
    'its groups are dry runs, so nothing changes',
  ]);
  expect(dryRunHeadline('scaling', rig.verdict, 7)).toMatch(/^scaling wants 3: .* is 90, above 80 \(scaling.cpu\)\.$/);
});

test('a held node is said to want its whole need, and not its next step', () => {
  const lines = tell(run({ ...bounds(2, 1, 3), policies: { load: BACKLOG } }, PAUSED, { _: { jobs: 2000 } }));
  expect(lines[0]).toMatch(/^2 to 2, though it wants 20: scaling is paused/);
  expect(lines.join('\n')).not.toContain('limit');
});

test('a crash loop leads where samples are lacking, and else comes first beneath', () => {
  const told = (samples) => {
    const { verdict, state, now } = run({}, {}, samples, 200);
    return withCrashes(accountOf(verdict, state, [], now - 1), [{ instance: 'web_1', cause: 'it ended' }]);
  };
  expect(told({})).toMatchObject({ cause: 'web_1 keeps crashing; it ended', details: [{ code: 'blind' }] });
  expect(told(CALM)).toMatchObject({ cause: expect.stringContaining('is 50'), details: [{ code: 'crash_loop' }] });
});
