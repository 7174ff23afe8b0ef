import type { DeploymentSpec, NodeSpec } from '../model/deployment-spec.js';
import { formatDuration } from '../util/duration.js';
import { badParameter } from '../util/errors.js';
import { testedSpec } from './backtest-spec.js';
import { clairvoyant, fixedFleet, hpa } from './baselines.js';
import { runPolicies, type Supply, type Workload } from './closed-loop.js';
import { type HpaMatch, type HpaRun, hpaAt, sweepHpa } from './hpa-curve.js';
import { actionOf, type ReplayAction } from './replay.js';
import { type Scores, score } from './scores.js';
import { ticksIn } from './workload.js';

export const MOST_ACTIONS_KEPT = 200;

export interface BacktestOptions {
  /** Seconds at the start that run but are not scored. Default: 0. */
  skip?: number;
  /** In percent. Default: 70. */
  hpaTarget?: number;
}

/** What the summary of either kind of backtest begins with. Times and lengths of time are in seconds. */
export interface BacktestRun {
  deployment: string;
  node: string;
  /** The first tick, the first that is scored, and the last. */
  start: number;
  scored_from: number;
  end: number;
  tick: number;
  boot: number;
}

/** What `tidemark backtest --json` prints. */
export interface BacktestSummary extends BacktestRun {
  capacity: number;
  policy: Scores;
  baselines: { hpa: Scores & { target: number }; fixed: Scores; clairvoyant: Scores };
  /** `cost_ratio` is the policy's instance-hours over these; null where the node may have no instance. */
  hpa_at_same_unserved: HpaMatch & { cost_ratio: number | null };
  hpa_sweep: HpaRun[];
}

export interface Backtest {
  summary: BacktestSummary;
  workload: Workload;
  supplies: Record<'policy' | keyof BacktestSummary['baselines'], Supply>;
  /** The first 200 that are scored. */
  actions: ReplayAction[];
}

export function firstScoredTick(workload: Workload, skip: number): number {
  const { load, tick } = workload;
  const fromTick = ticksIn(skip, workload);
  if (fromTick >= load.length)
    badParameter(
      `skipping ${formatDuration(skip)} leaves nothing to score of a trace of ${formatDuration((load.length - 1) * tick)}`,
    );
  return fromTick;
}

export function runOf(deployment: string, node: string, workload: Workload, fromTick: number): BacktestRun {
  const { start, tick, boot, load } = workload;
  const end = start + (load.length - 1) * tick;
  return { deployment, node, start, scored_from: start + fromTick * tick, end, tick, boot };
}

/** Runs the node's policies and the baselines against a workload. */
export function backtest(
  document: DeploymentSpec,
  node: string,
  workload: Workload,
  { skip = 0, hpaTarget = 70 }: BacktestOptions = {},
): Backtest {
  const { spec } = testedSpec(document, node);
  const fromTick = firstScoredTick(workload, skip);
  const run = runOf(spec.deployment, node, workload, fromTick);
  const bounds = (spec.nodes[node] as NodeSpec).instances;
  const actions: ReplayAction[] = [];
  const supplies = {
    policy: runPolicies(spec, node, workload, (time, verdict) => {
      if (time >= run.scored_from && actions.length < MOST_ACTIONS_KEPT) actions.push(actionOf(time, node, verdict));
    }),
    hpa: hpa(workload, bounds, hpaTarget),
    fixed: fixedFleet(workload, fromTick),
    clairvoyant: clairvoyant(workload, bounds),
  };
  const scoreOf = (name: keyof typeof supplies): Scores => score(workload, supplies[name], fromTick);
  const policy = scoreOf('policy');
  const sweep = sweepHpa(workload, bounds, fromTick);
  const match = hpaAt(sweep, policy.unserved);
  const summary: BacktestSummary = {
    ...run,
    capacity: workload.capacity,
    policy,
    baselines: {
      hpa: { target: hpaTarget, ...scoreOf('hpa') },
      fixed: scoreOf('fixed'),
      clairvoyant: scoreOf('clairvoyant'),
    },
    hpa_at_same_unserved: {
      ...match,
      cost_ratio: match.instance_hours > 0 ? policy.instance_hours / match.instance_hours : null,
    },
    hpa_sweep: sweep,
  };
  return { summary, workload, supplies, actions };
}
