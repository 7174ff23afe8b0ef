import fc from 'fast-check';
import { load } from 'js-yaml';
import { describe, expect, test } from 'vitest';
import { groupText } from '../../src/api/group-text.js';
import { groupSchema } from '../../src/model/group-spec.js';
import { withInputs } from '../../src/model/rule.js';
import { ruleSetsOf } from '../../src/model/rule-set.js';
import { END_OF_SERIES } from '../../src/model/sample.js';
import { Evaluation } from '../../src/policy/evaluation.js';
import { readDocument } from '../../src/readers/document.js';
import { NodeWindows } from '../../src/series/node-windows.js';
import { PollLedger } from '../../src/series/poll-ledger.js';
import { CPU, shop, simulate, specOf } from '../support/documents.js';
import { COUNTED, Rig } from './rig.js';
import { Workers } from './workers.js';

const QUEUE = { type: 'queue', max_wait: 30 };
const BULLMQ = { redis: 'redis://127.0.0.1', bullmq: 'mail' };
const NUMBER = { prometheus: 'http://127.0.0.1', query: 'jobs' };

function document(queries, policy = {}, group = {}) {
  const node = { instances: { initial: 4, min: 0, max: 50 }, queries };
  return shop({ node, group: { cooldown: undefined, ...group }, policies: { jobs: { ...QUEUE, ...policy } } });
}

describe('in a document', () => {
  const all = ['jobs.waiting', 'jobs.active', 'jobs.oldest', 'jobs.added'];
  test.each([
    [{ jobs: BULLMQ, cpu: NUMBER }, {}, all],
    [{ jobs: BULLMQ, other: BULLMQ }, { metric: 'jobs' }, all],
    [{ jobs: { redis: 'redis://127.0.0.1', list: 'mail' } }, {}, ['jobs.waiting']],
    [{ rows: NUMBER }, {}, ['rows']],
    [{ 'jobs.waiting': NUMBER, 'jobs.active': NUMBER }, {}, ['jobs.waiting', 'jobs.active']],
    [{ ready: NUMBER }, { metric: 'ready', active: 'unacked' }, ['ready', 'unacked']],
    [undefined, { metric: 'jobs.waiting' }, [...all, 'jobs.finished']],
  ])('it finds its metrics: %j %j', (queries, policy, metrics) => {
    const { nodes, groups } = specOf(document(queries, policy));
    expect(withInputs(ruleSetsOf('web', nodes.web, groups)[0].rules).map(({ metric }) => metric)).toEqual(metrics);
  });

  test.each([
    [undefined, {}, 'needs "metric": node "web" has no query'],
    [{ a: BULLMQ, b: BULLMQ }, {}, 'name one of a.waiting'],
    [{ a: BULLMQ }, { active: 'a.waiting' }, 'already the metric of the jobs that wait'],
    [{ a: BULLMQ }, { spare: 51 }, '51 is above the maximum of 50'],
    [{ a: BULLMQ }, { min_awake: 51 }, '51 is above the maximum of 50'],
    [{ a: BULLMQ }, { max_wait: 0 }, 'must be longer than 0s'],
  ])('it refuses %j %j', (queries, policy, message) => {
    expect(() => specOf(document(queries, policy))).toThrow(message);
  });

  test('it warns that a length alone keeps the last worker', () => {
    const warnings = (...given) =>
      readDocument(JSON.stringify(document(...given))).warnings.map(({ message }) => message);
    expect(warnings({ rows: NUMBER })).toEqual([expect.stringContaining('the last worker stays')]);
    expect([warnings({ rows: NUMBER }, { idle_after: 600 }), warnings({ jobs: BULLMQ })]).toEqual([[], []]);
  });

  test.each([
    [{ jobs: BULLMQ }, { metric: 'job', idle_after: 60 }, 'did you mean "jobs"'],
    [{ jobs: BULLMQ }, { active: 'jobs.activ' }, 'did you mean "jobs.active"'],
    [{ jobs: { ...BULLMQ, interval: 120 } }, {}, 'polled only every 2m'],
  ])('it warns of %j %j', (queries, policy, words) => {
    expect(readDocument(JSON.stringify(document(queries, policy))).warnings[0].message).toContain(words);
  });

  test('it warns of the default stop_timeout', () => {
    const given = document({ jobs: BULLMQ });
    given.nodes.web.driver = { type: 'process', command: ['worker'] };
    expect(readDocument(JSON.stringify(given)).warnings[0].message).toContain('is killed after 10s');
  });

  test.each([
    [{ jobs: QUEUE }, undefined, 0],
    [{ jobs: QUEUE }, { after_out: 60 }, 60],
    [{ jobs: QUEUE, cpu: CPU }, undefined, 60],
  ])('the cooldown of %j, given %j, is %i, in the editor too', (policies, cooldown, seconds) => {
    const group = groupSchema.parse({ members: ['web'], policies, cooldown });
    expect(group.cooldown).toEqual({ after_out: seconds, after_in: 0 });
    expect(groupSchema.parse(load(groupText(group)))).toEqual(group);
  });
});

describe('on workers', () => {
  test('one job wakes one worker, which stays until the job is done', () => {
    const workers = new Workers({}, { jobTime: 600 }).run(20).add(1).run(610);
    expect(new Set(workers.counts)).toEqual(new Set([1]));
    expect(workers.run(120).count).toBe(0);
  });

  test.each([
    [1, 1, 10],
    [10, 1, 100],
    [10, 5, 20],
  ])('10 jobs a second of %i s, %i at a time, take about %i workers', (jobTime, concurrency, least) => {
    const workers = new Workers({}, { rate: 10, jobTime, concurrency }).run(600).run(300);
    expect(Math.min(...workers.counts)).toBeGreaterThanOrEqual(least);
    expect(Math.max(...workers.counts)).toBeLessThanOrEqual(1.2 * least);
    expect(Math.max(...workers.waits)).toBeLessThanOrEqual(30);
    expect(workers.says()).toContain('jobs arrive at 10 a second');
  });

  test('a batch is cleared in time, by few more workers than that takes', () => {
    const { waits, counts } = new Workers({ max_wait: 300 }, { jobTime: 2 }).run(20).add(1000).run(600);
    expect([waits.length, counts.at(-1)]).toEqual([1000, 0]);
    expect(Math.max(...waits)).toBeLessThanOrEqual(300);
    expect(Math.max(...counts)).toBeLessThanOrEqual(9);
  });

  test('long jobs get a worker each, in one order once they have been timed', () => {
    const workers = new Workers({}, { jobTime: 600 }).add(40).run(900);
    expect([Math.max(...workers.counts), workers.count, workers.seen.has('stalled')]).toEqual([40, 0, false]);
    expect(workers.add(40).run(60).counts[0]).toBe(40);
    expect(Math.max(...workers.waits)).toBeLessThanOrEqual(30);
  });

  test.each(['waiting active', 'waiting'])('long jobs are no stall, from %s', (figures) => {
    const workers = new Workers({}, { jobTime: 900, figures: figures.split(' ') }).add(100).run(600);
    expect([workers.waits.length, workers.seen.has('stalled')]).toEqual([100, false]);
    expect(Math.max(...workers.counts)).toBeLessThanOrEqual(130);
  });

  test.each([0, 1])('workers that are slow to reach the queue are kept, and none is added, after %i jobs', (timed) => {
    const workers = new Workers({ max_wait: 5 }, { jobTime: 7 }, 1).add(timed).run(100);
    workers.paused = true;
    const { counts } = workers.add(10).run(55);
    expect(new Set(counts)).toEqual(new Set([counts[0]]));
    expect(counts[0]).toBeGreaterThan(3);
  });

  test('a limit on active jobs that is there from the wake is a stall', () => {
    const workers = new Workers({}, { jobTime: 3, mostActive: 2 }, 1).add(400).run(100);
    expect(new Set(workers.counts)).toEqual(new Set([4]));
    expect(workers.says()).toContain('with 2 active on 4 workers');
  });

  test('after a restart in a stall, it measures before it grows, and finds the stall again', () => {
    const workers = new Workers({}, { rate: 1.5, jobTime: 1, bottleneck: 1 }).run(700);
    const { count } = workers;
    expect([count < 100, workers.seen.has('stalled')]).toEqual([true, true]);
    workers.restart();
    expect(new Set(workers.run(30).counts)).toEqual(new Set([count]));
    expect(workers.run(600).seen).toContain('stalled');
    expect(Math.max(...workers.counts)).toBeLessThan(500);
  });

  test('a job does not wait for ever behind one that is far longer than the usual', () => {
    const workers = new Workers({ idle_after: 900 }, { jobTime: 1 }).add(20).run(200);
    workers.jobTime = 3600;
    expect(workers.add(1).run(20).count).toBe(1);
    expect(workers.add(1).run(60).waits).toHaveLength(1);
  });

  test('a surge, and then slower jobs, are met', () => {
    const workers = new Workers({}, { rate: 1, jobTime: 2 }).run(300);
    workers.rate = 10;
    expect(Math.max(...workers.run(300).waits)).toBeLessThanOrEqual(30);
    workers.jobTime = 10;
    expect(Math.max(...workers.run(300).run(100).waits)).toBeLessThanOrEqual(30);
  });

  test('after a long outage of the figures, the load from before it is not reckoned with', () => {
    const workers = new Workers({}, { rate: 2 }).run(600);
    const { figures } = workers;
    Object.assign(workers, { rate: 0.1, figures: [] }).run(1000);
    Object.assign(workers, { figures }).run(6);
    expect(Number(/it needs (\d+)/.exec(workers.says())[1])).toBeLessThan(4);
  });

  test('a restart under load gives up no worker that is needed', () => {
    const workers = new Workers({}, { rate: 0.2, jobTime: 100 }).run(1500);
    workers.restart();
    expect(Math.min(...workers.run(600).counts)).toBeGreaterThanOrEqual(20);
    expect(Math.max(...workers.waits)).toBeLessThanOrEqual(30);
  });

  test.each(['waiting active finished', 'waiting active oldest', 'waiting active', 'waiting added', 'waiting'])(
    'it keeps up from %s',
    (figures) => {
      const workers = new Workers({}, { rate: 2, figures: figures.split(' ') }).run(900).run(900);
      expect(Math.max(...workers.waits)).toBeLessThanOrEqual(30);
      expect(workers.counts.reduce((sum, count) => sum + count) / 900).toBeLessThan(31);
      workers.rate = 0;
      expect(workers.run(1800).count).toBe(figures.includes('active') ? 0 : 1);
      expect(workers.seen.has('length_only')).toBe(!figures.includes('active'));
    },
  );

  test('with a length alone, the last worker goes after idle_after', () => {
    const workers = new Workers({ idle_after: 600 }, { figures: ['waiting'] }).add(1);
    expect([workers.run(600).count, workers.run(30).count]).toEqual([1, 0]);
  });

  test('spare workers stay idle, and min_awake holds while there are jobs', () => {
    const workers = new Workers({ spare: 2, min_awake: 5 }, { jobTime: 300 });
    expect(workers.run(200).count).toBe(2);
    expect(workers.add(1).run(100).count).toBe(5);
    expect(workers.add(5).run(100).count).toBe(8);
    expect(workers.run(600).count).toBe(2);
  });

  test.each([
    ['a bottleneck', { bottleneck: 10, rate: 14 }, 'so something else is the limit'],
    ['a paused queue', { paused: true }, 'the queue may be paused'],
    ['stuck workers', { bottleneck: 0 }, 'the workers may be stuck'],
    ['a paused list', { paused: true }, 'let the backlog grow by', ['waiting']],
  ])('it stops adding workers at %s, probes, and recovers', (_name, fault, words, figures) => {
    const workers = new Workers({}, { rate: 8, jobTime: 2, ...(figures && { figures }) }).run(600);
    Object.assign(workers, fault).run(200);
    const { counts } = workers.run(1200);
    const [ceiling, probe] = [Math.min(...counts), Math.max(...counts)];
    expect(workers.says()).toContain(words);
    expect(ceiling).toBeLessThan(figures ? 130 : 80);
    expect(probe).toBe(Math.ceil(1.5 * ceiling));
    expect(counts.filter((count) => count === ceiling).length).toBeGreaterThan(700);
    Object.assign(workers, { bottleneck: Number.POSITIVE_INFINITY, paused: false }).run(1800);
    expect(workers.run(60).seen).not.toContain('stalled');
    expect(Math.max(...workers.waits)).toBeLessThanOrEqual(30);
  });
});

describe('on poor readings', () => {
  const pushed = document(undefined, { metric: 'jobs.waiting' });
  const empty = { 'jobs.waiting': 0, 'jobs.active': 0, 'jobs.added': 5 };

  test.each([
    ['nothing', {}, 0],
    ['no waiting', { 'jobs.waiting': undefined }, 4],
    ['no active', { 'jobs.active': undefined }, 4],
    ['no total', { 'jobs.added': undefined }, 4],
    ['a negative length', { 'jobs.waiting': -1 }, 4],
  ])('scale-in with %s amiss', (_name, fault, count) => {
    const sent = (now) =>
      Object.entries(now < 5 ? empty : { ...empty, ...fault }).filter(([, value]) => value !== undefined);
    const taken = simulate(pushed, 600, (now) => ({ _: Object.fromEntries(sent(now)) }));
    expect(taken.at(-1)?.[2] ?? 4).toBe(count);
  });

  test('a poll of the active jobs that fails holds back scale-in, and not scale-out', () => {
    const { nodes, groups } = specOf(document({ 'jobs.waiting': NUMBER, 'jobs.active': NUMBER }));
    const sets = ruleSetsOf('web', nodes.web, groups);
    const node = { count: 4, installedAt: 0 };
    let now = 0;
    const polls = new PollLedger(() => now);
    polls.follow(nodes.web, []);
    const windows = new NodeWindows({ name: 'web', warmup: 0, state: node, queried: [], polls });
    const evaluation = new Evaluation(windows);
    evaluation.follow(sets);
    windows.setRules(evaluation.rules, 0);
    const after = (seconds, waiting, active, fault?) => {
      for (const end = now + seconds; now < end; now++) {
        windows.add(undefined, 'jobs.waiting', now, waiting, now);
        windows.add(undefined, 'jobs.active', now, active, now);
        polls.note({ poll: 'one', metrics: ['jobs.waiting'] });
        polls.note({ poll: 'other', metrics: ['jobs.active'], fault });
        evaluation.advance({ node }, now, () => {});
      }
      return evaluation.latest.get(undefined).to;
    };
    const partial = { quality: 'partial', cause: 'a shard is down' };
    expect([after(400, 0, 0, partial), after(300, 0, 0), after(5, 9, 4, partial)]).toEqual([4, 0, 8]);
  });

  test("a query that answers without its total at some polls, as RabbitMQ's does, is whole", () => {
    const feed = (now) => ({
      _: { 'jobs.waiting': 0, 'jobs.active': 1, 'jobs.added': now % 3 === 2 ? END_OF_SERIES : 10 * now },
    });
    expect(simulate(document({ jobs: BULLMQ }), 300, feed).at(-1)?.[2]).toBe(2);
  });

  test('workers that never come are not ordered without end', () => {
    const { nodes, groups } = specOf(pushed);
    let node = { count: 4, installedAt: 0, ready: ['a', 'b', 'c', 'd'] };
    const windows = new NodeWindows({ name: 'web', warmup: 0, state: node, queried: [] });
    const evaluation = new Evaluation(windows);
    evaluation.follow(ruleSetsOf('web', nodes.web, groups));
    windows.setRules(evaluation.rules, 0);
    for (let now = 0; now < 3600; now += 5) {
      // Five jobs a second come, and the four workers finish four.
      for (const [name, value] of Object.entries({ waiting: now, active: 4, added: 5 * now }))
        windows.add(undefined, `jobs.${name}`, now, value, now);
      [node] = evaluation.advance({ node }, now, (_set, { to }) => ({ ...node, count: to }));
      windows.reshape({ name: 'web', warmup: 0, state: node, queried: [] });
    }
    expect(node.count).toBeLessThanOrEqual(10);
    expect(evaluation.latest.get(undefined).reasons.map(({ code }) => code)).toContain('capacity_missing');
  });

  test.each([
    [undefined, 3],
    [true, 1],
  ])('3 jobs on each worker, with statusFailing %s, are taken to be %i at a time', (statusFailing, concurrency) => {
    const { nodes, groups } = specOf(pushed);
    const state = { count: 4, installedAt: 0 };
    const windows = new NodeWindows({ name: 'web', warmup: 0, state, queried: [] });
    const evaluation = new Evaluation(windows);
    evaluation.follow(ruleSetsOf('web', nodes.web, groups));
    windows.setRules(evaluation.rules, 0);
    for (let now = 0; now < 60; now += 5) {
      const early = now < 30;
      for (const [name, value] of Object.entries({ waiting: 0, active: early ? 12 : 4, added: now }))
        windows.add(undefined, `jobs.${name}`, now, value, now);
      evaluation.advance({ node: { ...state, statusFailing: early ? statusFailing : undefined } }, now, () => {});
    }
    expect(evaluation.latest.get(undefined).state.assessments[0].memory.flow.work.concurrency).toBe(concurrency);
  });

  test('whatever the figures, the count is whole, wakes for a job, and stays for an active one', () => {
    const figure = fc.oneof(fc.nat(3), fc.nat(5000), fc.constantFrom(0, 0, 0.5, 1e15));
    const polls = fc.array(fc.tuple(figure, figure, figure, figure, fc.integer({ min: 1, max: 12 })), {
      maxLength: 25,
    });
    const holds = (stretches) => {
      const workers = new Workers({ max_wait: 5 }, {}, 2);
      const { node } = workers;
      for (const [waiting, active, added, oldest, length] of stretches)
        for (let poll = 0; poll < length; poll++) {
          workers.now += 5;
          const [before, now] = [node.count, workers.now];
          for (const [name, value] of Object.entries({ waiting, active, added, oldest }))
            node.windows.add(undefined, `jobs.${name}`, now, value, now);
          node.evaluate(now);
          const { proposal } = node.latest.get(undefined).state.assessments[0];
          if (!Number.isInteger(proposal) || /NaN|Infinity|undefined/.test(workers.says()))
            throw new Error(workers.says());
          if (node.count === 0 && (waiting > 0 || (active > 0 && before > 0))) return false;
        }
      return true;
    };
    fc.assert(fc.property(polls, holds), { seed: 14, numRuns: 60 });
  });
});

test('a node that needs more than its max says so throughout, and not that it is still learning', () => {
  const node = { ...COUNTED, instances: { initial: 2, min: 1, max: 5 } };
  const rig = new Rig(shop({ node, policies: { jobs: { type: 'queue', max_wait: 10, metric: 'jobs.waiting' } } }));
  const codes = [];
  while (rig.now < 50) {
    rig.run(1, () => ({ _: { 'jobs.waiting': 7, 'jobs.active': 2 } }));
    if (rig.verdict.from === 5) codes.push(rig.verdict.reasons.map(({ code }) => code));
  }
  expect(codes.length).toBeGreaterThan(20);
  expect(codes.filter((each) => !each.includes('at_max') || each.includes('learning'))).toEqual([]);
});
