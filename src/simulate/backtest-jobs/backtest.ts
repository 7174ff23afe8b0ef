import type { DeploymentSpec, NodeSpec } from '../../model/deployment-spec.js';
import { ruleSetsOf } from '../../model/rule-set.js';
import { makerOf } from '../../policy/list.js';
import { badParameter } from '../../util/errors.js';
import { type BacktestRun, firstScoredTick, MOST_ACTIONS_KEPT, runOf, TICKS_A_REPORT } from '../backtest.js';
import { testedSpec } from '../backtest-spec.js';
import type { Workload } from '../closed-loop.js';
import type { OnProgress } from '../progress.js';
import { actionOf, type ReplayAction } from '../replay.js';
import { SimulatedNode } from '../simulated-node.js';
import { type KedaMatch, type KedaRun, keda, kedaAt } from './keda.js';
import type { Pool } from './pool.js';
import { type JobScores, type JobSetting, runJobs, type Scaler } from './run.js';
import { type Feed, feedsOf } from './source.js';
import { jobStream } from './stream.js';

/** No scaler waits longer for its turn, so that KEDA's periods are kept whatever the source's interval. */
const LONGEST_STEP = 5;
const MOST_CONCURRENCY = 1000;

export interface QueueBacktestOptions {
  /** The mean seconds that a job takes. */
  jobTime: number;
  /** The jobs that a worker runs at once. Default: 1. */
  concurrency?: number;
  /** Seconds at the start that run but are not scored. Default: 0. */
  skip?: number;
  onProgress?: OnProgress;
}

/** What `tidemark backtest --job-time --json` prints. Lengths of time are in seconds. */
export interface QueueBacktestSummary extends BacktestRun {
  job_time: number;
  concurrency: number;
  max_wait: number | null;
  /** What the policies were given. */
  metrics: { name: string; interval: number }[];
  policy: JobScores;
  /** `cost_ratio` is the policy's worker-hours over these; null where KEDA has none. */
  keda_at_same_wait: KedaMatch & { cost_ratio: number | null };
  keda_sweep: KedaRun[];
}

export const TIMELINE = ['instances', 'ready', 'draining', 'waiting', 'active', 'oldest'] as const;

export interface QueueBacktest {
  summary: QueueBacktestSummary;
  workload: Workload;
  /** Under the policies, for each tick of the workload. */
  timeline: Record<(typeof TIMELINE)[number], Float64Array>;
  /** The first 200 that are scored. */
  actions: ReplayAction[];
}

/** The node's policies, which see the pool only through their metrics. */
function policyScaler(
  node: SimulatedNode,
  feeds: Feed[],
  start: number,
  actions: ReplayAction[],
  from: number,
): Scaler {
  const due = feeds.map(() => 0);
  return (now, pool) => {
    const time = start + now;
    const counts = pool.counts();
    feeds.forEach(({ metric, interval, read }, index) => {
      if (now < (due[index] as number)) return;
      due[index] = (due[index] as number) + interval;
      node.windows.add(undefined, metric, time, read(counts), time);
    });
    for (const { verdict, dryRun } of node.evaluate(time))
      if (!dryRun && now >= from && actions.length < MOST_ACTIONS_KEPT)
        actions.push(actionOf(time, node.name, verdict));
    return node.count;
  };
}

function recorder(
  { load, tick }: Workload,
  onProgress?: OnProgress,
): [QueueBacktest['timeline'], (now: number, pool: Pool) => void] {
  const columns = TIMELINE.map((name) => [name, new Float64Array(load.length)]);
  const timeline: QueueBacktest['timeline'] = Object.fromEntries(columns);
  let next = 0;
  const record = (now: number, pool: Pool): void => {
    for (; next < load.length && next * tick <= now; next++) {
      const row = { ...pool.counts(), instances: pool.count, ready: pool.ready, draining: pool.draining };
      for (const name of TIMELINE) timeline[name][next] = row[name];
      if ((next + 1) % TICKS_A_REPORT === 0) onProgress?.('ticks simulated', next + 1, load.length);
    }
  };
  return [timeline, record];
}

/** Runs the node's policies and KEDA's rule against a workload whose load waits in a queue. */
export function backtestQueue(
  document: DeploymentSpec,
  node: string,
  workload: Workload,
  { jobTime, concurrency = 1, skip = 0, onProgress }: QueueBacktestOptions,
): QueueBacktest {
  if (!(jobTime > 0 && Number.isInteger(concurrency) && concurrency >= 1 && concurrency <= MOST_CONCURRENCY))
    badParameter(`the job time must be above 0, and the concurrency a whole number from 1 to ${MOST_CONCURRENCY}`);
  const { spec } = testedSpec(document, node);
  const { start, tick, boot } = workload;
  const nodeSpec = spec.nodes[node] as NodeSpec;
  const [{ rules }] = ruleSetsOf(node, nodeSpec, spec.groups);
  const feeds = feedsOf(nodeSpec, rules, tick);
  const waits = rules.flatMap((rule) => makerOf(rule)?.maxWait?.(rule) ?? []);
  const fromTick = firstScoredTick(workload, skip);
  const setting: JobSetting = {
    scoredFrom: fromTick * tick,
    stream: jobStream(workload, jobTime, concurrency),
    step: Math.min(LONGEST_STEP, tick, ...feeds.map(({ interval }) => interval)),
    initial: nodeSpec.instances.initial,
    boot,
    concurrency,
    maxWait: waits.length > 0 ? Math.min(...waits) : undefined,
  };
  const actions: ReplayAction[] = [];
  const [timeline, record] = recorder(workload, onProgress);
  const scaler = policyScaler(new SimulatedNode(node, spec, start, boot), feeds, start, actions, setting.scoredFrom);
  const policy = runJobs(setting, scaler, record);
  const scoreKeda = (target: number): JobScores => runJobs(setting, keda(nodeSpec.instances, target));
  const { sweep, ...match } = kedaAt(policy.wait.p95, scoreKeda, concurrency, onProgress);
  const summary: QueueBacktestSummary = {
    ...runOf(spec.deployment, node, workload, fromTick),
    job_time: jobTime,
    concurrency,
    max_wait: setting.maxWait ?? null,
    metrics: feeds.map(({ metric, interval }) => ({ name: metric, interval })),
    policy,
    keda_at_same_wait: {
      ...match,
      cost_ratio: match.worker_hours > 0 ? policy.worker_hours / match.worker_hours : null,
    },
    keda_sweep: sweep,
  };
  return { summary, workload, timeline, actions };
}
