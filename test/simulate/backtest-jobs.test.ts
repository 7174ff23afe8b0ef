import fc from 'fast-check';
import { expect, test } from 'vitest';
import { backtest } from '../../src/simulate/backtest.js';
import { backtestQueue } from '../../src/simulate/backtest-jobs/backtest.js';
import { keda, kedaAt } from '../../src/simulate/backtest-jobs/keda.js';
import { runJobs } from '../../src/simulate/backtest-jobs/run.js';
import { jobStream } from '../../src/simulate/backtest-jobs/stream.js';
import { queueReportPage } from '../../src/simulate/report/queue-page.js';
import { queueTimelineCsv } from '../../src/simulate/report/queue-text.js';
import { CPU, shop, specOf } from '../support/documents.js';

const SETTING = { step: 5, initial: 1, boot: 20, concurrency: 1, scoredFrom: 0, maxWait: 30 };

/** Each load holds for `tick` seconds, and is in busy workers. */
function workload(loads: number[], tick = 600) {
  return { start: 0, tick, load: Float64Array.from(loads), capacity: 1, boot: 20 };
}

/** Jobs of one length, that all come in the first second. */
function batch(jobs: number, jobTime: number, seconds: number) {
  return { before: new Float64Array(seconds + 1).fill(jobs, 1), times: Float32Array.of(jobTime) };
}

test("four fixed workers at half load make about the 17.4% of jobs wait that Erlang's formula says", () => {
  const stream = jobStream(workload([2], 400_000), 40, 1);
  const { jobs, within_max_wait } = runJobs({ ...SETTING, stream, initial: 4, step: 1000, maxWait: 0 }, () => 4);
  expect(jobs / 20_000).toBeCloseTo(1, 1);
  expect(Math.abs(1 - within_max_wait - 0.174)).toBeLessThan(0.02);
});

test('boots and drains are paid for, and the jobs that never start count with their wait', () => {
  // Two workers are ordered at 0, take a job each at 20, leave at 30, and finish at 120.
  const scores = runJobs({ ...SETTING, initial: 0, stream: batch(3, 100, 200) }, (now) => (now < 30 ? 2 : 0));
  expect(scores).toMatchObject({ worker_hours: 240 / 3600, jobs: 3, actions: 2, peak_workers: 2 });
  expect([Math.round(scores.wait.max), scores.within_max_wait]).toEqual([199, 2 / 3]);
});

test('whatever the counts, no job is lost and no worker runs more than it can', () => {
  const stream = jobStream(workload([3, 0, 8], 100), 7, 2);
  const holds = (counts) => {
    const watch = (_now, pool) => expect(pool.counts().active).toBeLessThanOrEqual(2 * (pool.ready + pool.draining));
    const scaler = (now) => counts[Math.floor(now / 15) % counts.length];
    return runJobs({ ...SETTING, stream, concurrency: 2 }, scaler, watch).jobs === stream.before.at(-1);
  };
  fc.assert(fc.property(fc.array(fc.nat(12), { minLength: 1 }), holds), { seed: 14, numRuns: 30 });
});

test('KEDA wakes at its poll, grows by its limits, tolerates 10%, and goes after its cooldown', () => {
  const scaler = keda({ initial: 0, min: 0, max: 100 }, 5);
  const changes = [];
  let count = 0;
  for (let now = 0; now < 1500; now += 5) {
    const jobs = now < 10 ? 0 : now < 200 ? 100 : now < 300 ? 109 : now < 700 ? 20 : 0;
    const next = scaler(now, { count, counts: () => ({ waiting: jobs / 2, active: jobs / 2 }) });
    if (next !== count) changes.push(`${now}:${next}`);
    count = next;
  }
  expect(changes.join(' ')).toBe('30:1 45:5 60:10 75:20 585:4 990:1 1020:0');
});

test.each([
  [3, 'interpolated', 100 / 3],
  [0.01, 'quickest', 1600],
  [5000, 'cheapest', 100 / 1024],
])('KEDA is matched at a wait of %d', (p95, basis, hours) => {
  const match = kedaAt(p95, (target) => ({ worker_hours: 100 / target, wait: { p95: target } }));
  expect([match.basis, match.worker_hours]).toEqual([basis, expect.closeTo(hours, 1)]);
});

function spec(source, policy = { type: 'queue', max_wait: 30 }) {
  const node = {
    instances: { initial: 0, min: 0, max: 100 },
    queries: { jobs: { redis: 'redis://127.0.0.1', ...source } },
  };
  return specOf(shop({ node, policies: { policy } }));
}

test('the queue policy keeps its wait for less than KEDA, and the report shows it', () => {
  const result = backtestQueue(spec({ bullmq: 'mail' }), 'web', workload([5, 8, 12, 10, 6, 3, 0, 0]), {
    jobTime: 2,
    skip: 600,
  });
  const { policy, keda_at_same_wait: match } = result.summary;
  expect(policy.within_max_wait).toBeGreaterThan(0.95);
  expect(policy.worker_hours).toBeGreaterThan(39 / 6);
  expect(match.cost_ratio).toBeLessThan(0.85);
  expect(queueTimelineCsv(result)).toMatch(
    /^time,load,instances,ready,draining,waiting,active,oldest\n.*\n4200,0,0,0,0,0,0,0\n$/s,
  );
  expect(queueReportPage(result)).toContain('The policies see jobs.waiting every 5s, jobs.active every 5s');
  expect(queueReportPage(result)).not.toMatch(/NaN|undefined/);
});

test('policies see only what their source gives, as often as it does', () => {
  const run = (document) => backtestQueue(document, 'web', workload([0, 4]), { jobTime: 30 });
  const { summary, actions } = run(spec({ list: 'mail', interval: 250 }));
  expect([summary.metrics, actions[0].time]).toEqual([[{ name: 'jobs.waiting', interval: 250 }], 750]);
  expect(
    run(spec({ bullmq: 'mail' }, { type: 'target', metric: 'jobs', target: 1 })).summary.policy.peak_workers,
  ).toBeGreaterThan(3);
  expect(() => run(spec({ bullmq: 'mail' }, CPU))).toThrow('reads "cpu", and would have no data');
  expect(() => backtest(spec({ bullmq: 'mail' }), 'web', workload([1, 1]))).toThrow('--job-time');
  expect(() => backtestQueue(spec({ list: 'mail' }), 'web', workload([1e9]), { jobTime: 1 })).toThrow('past the limit');
});
