import type { DeploymentSpec, NodeSpec } from '../model/deployment-spec.js';
import type { Verdict } from '../policy/decide.js';
import { BudgetWatch, type OverBudgetFinding } from '../policy/over-budget.js';
import { formatDuration } from '../util/duration.js';
import { badParameter } from '../util/errors.js';
import { loopSpec } from './backtest-spec.js';
import { clairvoyant, fixedFleet, hpa } from './baselines.js';
import { type LoopOptions, runPolicies, type Supply, type Workload } from './closed-loop.js';
import type { HpaSettings } from './hpa.js';
import { type HpaMatch, type HpaRun, hpaAt, sweepHpa } from './hpa-curve.js';
import { modelHpa, percentOf } from './hpa-manifest.js';
import { describeMapping, type Meanings, type MetricMapping, refuseUnread } from './metrics/mapping.js';
import type { OnProgress } from './progress.js';
import { actionOf, type ReplayAction } from './replay.js';
import { type Scores, score } from './scores.js';
import { ticksIn } from './workload.js';

export const MOST_ACTIONS_KEPT = 200;
export const TICKS_A_REPORT = 1000;

export interface BacktestOptions {
  /** Seconds at the start that run but are not scored. Default: 0. */
  skip?: number;
  /** In percent. Default: 70. */
  hpaTarget?: number;
  /** The HPA to compare with, as `readHpa` gives it, in place of the default one. */
  hpa?: HpaSettings;
  /** What the metrics are, where that is not to be inferred. */
  metrics?: Meanings;
  onProgress?: OnProgress;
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
  /** What is doubtful about the load, such as gaps. */
  warnings: string[];
}

/** What `tidemark backtest --json` prints. */
export interface BacktestSummary extends BacktestRun {
  capacity: number;
  /** What the policies were given. */
  metrics: MetricMapping[];
  /** The same in words, and what was made of the HPA's manifest. */
  assumptions: string[];
  policy: Scores;
  /** The policies whose budget of unserved load was missed. */
  over_budget: OverBudgetFinding[];
  /** The HPA's `target` is a percent of capacity: of a manifest's several, the lowest. */
  baselines: { hpa: Scores & { target: number; manifest?: HpaSettings }; fixed: Scores; clairvoyant: Scores };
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
  const { start, tick, boot, load, warnings = [] } = workload;
  const end = start + (load.length - 1) * tick;
  return { deployment, node, start, scored_from: start + fromTick * tick, end, tick, boot, warnings };
}

/** Runs the node's policies and the baselines against a workload. */
export function backtest(
  document: DeploymentSpec,
  node: string,
  workload: Workload,
  { skip = 0, hpaTarget = 70, hpa: manifest, metrics: stated, onProgress }: BacktestOptions = {},
): Backtest {
  const { spec, metrics } = loopSpec(document, node, stated);
  refuseUnread(stated, [...metrics.map(({ metric }) => metric), ...(manifest?.metrics ?? []).map(({ name }) => name)]);
  const fromTick = firstScoredTick(workload, skip);
  const run = runOf(spec.deployment, node, workload, fromTick);
  const bounds = (spec.nodes[node] as NodeSpec).instances;
  const model = manifest && modelHpa(manifest, bounds, workload.capacity, metrics, stated);
  const hpaBounds = model?.bounds ?? bounds;
  const actions: ReplayAction[] = [];
  const budgets = new BudgetWatch();
  const onAction = (time: number, verdict: Verdict): void => {
    if (time >= run.scored_from && actions.length < MOST_ACTIONS_KEPT) actions.push(actionOf(time, node, verdict));
  };
  const onTick: LoopOptions['onTick'] = (index, { latest }) => {
    const live = index >= fromTick ? latest.get(undefined) : undefined;
    if (live)
      budgets.note(
        live.state.assessments,
        live.reasons.some(({ code }) => code === 'at_max'),
      );
    if ((index + 1) % TICKS_A_REPORT === 0) onProgress?.('ticks simulated', index + 1, workload.load.length);
  };
  const supplies = {
    policy: runPolicies(spec, node, workload, onAction, { metrics, onTick }),
    hpa: hpa(workload, hpaBounds, model?.aims ?? hpaTarget, manifest?.behavior),
    fixed: fixedFleet(workload, fromTick),
    clairvoyant: clairvoyant(workload, bounds),
  };
  const scoreOf = (name: keyof typeof supplies): Scores => score(workload, supplies[name], fromTick);
  const policy = scoreOf('policy');
  const sweep = sweepHpa(workload, hpaBounds, fromTick, manifest?.behavior, onProgress);
  const target = model ? Math.min(...model.aims.map((aim) => percentOf(aim, workload.capacity))) : hpaTarget;
  const match = hpaAt(sweep, policy.unserved);
  const summary: BacktestSummary = {
    ...run,
    capacity: workload.capacity,
    metrics,
    assumptions: [...metrics.map(describeMapping), ...(model?.notes ?? [])],
    policy,
    over_budget: budgets.findings(policy.unserved),
    baselines: {
      hpa: { target, ...(manifest && { manifest }), ...scoreOf('hpa') },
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
