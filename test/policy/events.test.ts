import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { judgeFor } from '../../src/cloudify/policies/event-policy.js';
import { restraintOf } from '../../src/cloudify/policies/restraints.js';
import { Selector } from '../../src/cloudify/policies/selector.js';
import { eventOf, resolveSelf } from '../../src/cloudify/policies/self.js';
import { HealPolicy } from '../../src/policy/heal/watch.js';
import { self } from '../support/policy-blueprints.js';

const member = (n, more = {}) => ({
  instance: `web_${n}`,
  nodeName: 'web',
  host: `vm_${n}`,
  phase: 'up',
  bornAt: 0,
  startedAt: 0,
  warmup: 0,
  held: false,
  ...more,
});
const fleet = (count) => Array.from({ length: count }, (_, index) => member(index + 1));

/** `feed(second)` gives the instances' values in order. Returns each second's first ask that is not withheld. */
function run(spec, seconds, feed, { members = fleet(2), lag = 0, ...more } = {}) {
  const judge = spec.type === 'heal' ? new HealPolicy(spec) : judgeFor({ spec });
  const take = (signal) =>
    spec.type === 'heal' ? judge.take(signal, signal.member, signal.arrival) : judge.take(signal, context);
  const context = {
    members: new Map(members.map((each) => [each.instance, each])),
    settledAt: 0,
    listeningSince: 0,
    ...more,
  };
  const asked = [];
  for (let now = 0; now <= seconds; now++) {
    (feed(now) ?? []).forEach((value, index) => {
      if (value !== null)
        take({
          nodeName: 'web',
          member: members[index],
          metric: 'cpu.total.user',
          service: 's',
          time: now - lag,
          value,
          arrival: now,
        });
    });
    const ask = judge.requests(context, now).find(({ withheld }) => !withheld);
    if (!ask) continue;
    judge.answered?.(ask, now);
    asked.push({ now, ...ask });
  }
  return { asked, times: asked.map(({ now }) => now), state: judge.describe(context, seconds) };
}
const series =
  (...values) =>
  (now) =>
    now < values.length ? [values[now]].flat() : [];

describe('threshold', () => {
  const spec = { type: 'threshold', threshold: 80, upper_bound: true, stability_time: 0 };
  test('is inclusive, and asks at every breaching sample', () => {
    expect(run(spec, 5, series(79.9, 80, 81, 10)).times).toEqual([1, 2]);
    expect(run({ ...spec, upper_bound: false }, 5, series(79.9, 80, 81)).times).toEqual([0, 1]);
  });
  test('a contrary sample restarts the stability time, and silence does not', () => {
    expect(run({ ...spec, stability_time: 3 }, 20, series(90, 90, 10, 90)).times).toEqual([6]);
    expect(run({ ...spec, stability_time: 3 }, 1, series(90)).state).toBe(
      'cpu.total.user of web_1 is 90, at least 80 for 1s of the 3s needed',
    );
  });
  test("each instance has its own state, unless the group's samples are interleaved", () => {
    expect(run({ ...spec, stability_time: 2 }, 3, () => [90, 10]).times).toEqual([2, 3]);
    expect(run({ ...spec, stability_time: 2, policy_operates_on_group: true }, 9, () => [90, 10]).times).toEqual([]);
  });
  test('samples that have expired, or came before things settled, are ignored', () => {
    expect(run(spec, 100, (now) => (now === 90 ? [90] : []), { lag: 61 }).times).toEqual([]);
    expect(run(spec, 6, () => [90], { settledAt: 4.5 }).times).toEqual([5, 6]);
  });
  test('it asks exactly where the whole stability time has breached', () => {
    const property = fc.property(
      fc.array(fc.constantFrom(79, 80, 81), { maxLength: 40 }),
      fc.nat(4),
      (values, stability_time) => {
        const expected = [...values.keys()].filter(
          (now) => now >= stability_time && values.slice(now - stability_time, now + 1).every((value) => value >= 80),
        );
        expect(run({ ...spec, stability_time }, values.length - 1, series(...values)).times).toEqual(expected);
      },
    );
    fc.assert(property, { seed: 4 });
  });
});

describe('ewma_stabilized', () => {
  const spec = { type: 'ewma_stabilized', threshold: 75, upper_bound: true, ewma_timeless_r: 0.5 };
  test('starts from 0, and its event has the average', () => {
    expect(run(spec, 5, series(100, 100, 100, 0)).asked.map(({ now, signal }) => [now, signal.value])).toEqual([
      [1, 75],
      [2, 87.5],
    ]);
  });
  test('the starting 0 alone does not breach a lower bound', () => {
    expect(run({ ...spec, threshold: 30, upper_bound: false }, 5, series(50, 50, 0)).times).toEqual([2]);
  });
});

describe('scale.clj', () => {
  const spec = { type: 'scale', moving_window_size: 3, scale_threshold: 50, scale_limit: 3, scale_direction: '<' };
  test("compares strictly the mean of the hosts' averages", () => {
    expect(run(spec, 2, series([100, 0], [100], [100])).times).toEqual([]);
    expect(run(spec, 3, series([100, 0], [100], [100], [100, 2])).asked).toMatchObject([
      { now: 3, message: 'the mean of 2 hosts over 3s is 51, above 50' },
    ]);
  });
  test('keeps to its limit, even where a host is silent', () => {
    expect(run(spec, 9, () => [90, 90], { members: fleet(3) })).toMatchObject({
      times: [],
      state: expect.stringContaining('limit of 3 hosts'),
    });
    const down = { ...spec, scale_direction: '>', scale_limit: 2 };
    expect([2, 3].map((count) => run(down, 0, () => Array(count).fill(1), { members: fleet(count) }).times)).toEqual([
      [],
      [0],
    ]);
  });
  test('the first host to report after a change waits a window for the others', () => {
    expect(run(spec, 3, () => [90]).times).toEqual([3]);
  });
});

describe('host_failure', () => {
  const spec = { type: 'host_failure' };
  test('fires a minute after the last sample and each minute after, but never for a series that never reported', () => {
    expect(run(spec, 130, series(1, 1)).asked.map(({ now, signal }) => [now, signal.member.instance])).toEqual([
      [61, 'web_1'],
      [121, 'web_1'],
    ]);
  });
  test.each([
    [{ listeningSince: 30 }, [90]],
    [{ members: [member(1, { startedAt: 20 })] }, [80]],
    [{ members: [member(1, { held: true })] }, []],
    [{ members: [member(1, { phase: 'down' })] }, []],
  ])('silence with an excuse: %#', (context, times) => expect(run(spec, 100, series(1), context).times).toEqual(times));
});

describe('heal', () => {
  const spec = { type: 'heal', metric: 'cpu', after: 60, grace: 120, cooldown: 120, max_silent: '50%' };
  /** Four agents that report every 10 s, each at its own moment. */
  const staggered = (isUp) => (now) =>
    [0, 3, 6, 9].map((offset, index) => (now % 10 === offset && isUp(now, index) ? 1 : null));
  const four = { members: fleet(4) };
  test('waits out the grace, and then `after`', () => {
    expect(run(spec, 300, () => [1]).times[0]).toBe(120);
    expect(
      run(
        spec,
        300,
        staggered((now, index) => index > 0 || now <= 200),
        four,
      ).times[0],
    ).toBe(260);
  });
  test('heals nothing as the monitoring fails, nor as it comes back, but for one that stays silent', () => {
    expect(
      run(
        spec,
        400,
        staggered((now) => now < 200),
        four,
      ),
    ).toMatchObject({ times: [], state: expect.stringContaining('4 of 4 instances are silent') });
    expect(
      run(
        spec,
        700,
        staggered((now) => now < 200 || now >= 500),
        four,
      ).times,
    ).toEqual([]);
    expect(
      run(
        spec,
        700,
        staggered((now, index) => now < 200 || (now >= 500 && index < 3)),
        four,
      ).times[0],
    ).toBe(562);
    expect(
      run(
        { ...spec, max_silent: '100%' },
        400,
        staggered((now) => now < 200),
        four,
      ).times[0],
    ).toBe(250);
  });
  test('a short outage heals nothing, and slow agents are no outage', () => {
    expect(
      run(
        spec,
        400,
        staggered((now) => now < 210 || now > 261),
        four,
      ).times,
    ).toEqual([]);
    const slow = (now) => (now % 45 === 0 ? [now < 100 ? 1 : null, 1, 1, 1] : []);
    expect(run(spec, 400, slow, four).times[0]).toBe(150);
  });
  test('heals a lone instance only if the metric has ever come', () => {
    expect(run(spec, 300, series(), { members: fleet(1) })).toMatchObject({
      times: [],
      state: 'no instance has sent cpu yet, so none is healed',
    });
    expect(run(spec, 300, series(1), { members: fleet(1) }).times[0]).toBe(120);
  });
  test('each heal that did not help doubles the wait', () => {
    const firstAfter = (attempts) =>
      run(spec, 500, () => [1], { members: [member(1), member(2, { startedAt: 10, lastHeal: { at: 5, attempts } })] })
        .asked[0];
    expect([1, 2].map(firstAfter)).toMatchObject([
      { now: 250, attempt: 2 },
      { now: 490, attempt: 3 },
    ]);
  });
});

test('a pattern is searched for, case and all, in the full name and then the bare one', () => {
  const match = (service, node = 'web') =>
    new Selector({ members: ['web'], spec: { type: 'threshold', service } }).serviceOf({
      deployment: 'shop',
      node,
      instance: 'web_1',
      metric: 'cpu.user',
    });
  expect(['web.*cpu', '^cpu\\.user$', 'CPU', '(?=a)'].map((pattern) => match(pattern))).toEqual([
    'shop.web.web_1.cpu.user',
    'cpu.user',
    undefined,
    undefined,
  ]);
  expect(match('cpu', 'db')).toBeUndefined();
});

test('SELF gives the fields of the event at any depth, and null for the others', () => {
  const [ask] = run({ type: 'threshold', threshold: 80, upper_bound: true, stability_time: 0 }, 1, series(1, 90)).asked;
  const fields = {
    deployment_id: 'shop',
    node_name: 'web',
    node_id: 'web_1',
    host: 'vm_1',
    service: 's',
    name: 'cpu',
    path: 'total_user',
    metric: 90,
    type: 'GAUGE',
    unit: '',
    time: 1,
    diagnose: 'threshold-breached',
    state: 'triggering_state',
    constructor: null,
  };
  const other = { get_property: ['web', 'port'] };
  expect(resolveSelf({ deep: [{ all: Object.keys(fields).map(self) }], other }, eventOf(ask, 'shop'))).toEqual({
    deep: [{ all: Object.values(fields) }],
    other,
  });
  expect(resolveSelf({ id: self('node_id') }, eventOf({ ...ask, diagnose: undefined }, 'shop'))).toEqual({ id: null });
});

test('the restraints: started, and more whole seconds than the interval since this very instance fired', () => {
  const states = new Map([['web', { triggeredAt: { web_1: 100 } }]]);
  const restraint = (now, who, properties = {}) =>
    restraintOf(
      {
        spec: {
          type: 'threshold',
          is_node_started_before_workflow: true,
          interval_between_workflows: 300,
          ...properties,
        },
      },
      { signal: { nodeName: 'web', member: who } },
      states,
      now,
    );
  expect(restraint(400.9, member(1))).toBe('interval_between_workflows of web_1 lasts another 1s');
  expect(restraint(200, member(2, { phase: 'coming' }))).toBe('web_2 is not started');
  expect([
    restraint(401, member(1)),
    restraint(200, member(2)),
    restraint(200, member(1, { bornAt: 150 })),
    restraint(100, member(1), { interval_between_workflows: 0 }),
    restraint(200, member(2, { phase: 'coming' }), { is_node_started_before_workflow: false }),
  ]).toEqual(Array(5).fill(undefined));
});
