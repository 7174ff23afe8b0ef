import { setImmediate as nextTurn } from 'node:timers/promises';
import type { DeploymentSpec } from '../../model/deployment-spec.js';
import type { ReasonText } from '../../model/records.js';
import type { Rule } from '../../model/rule.js';
import type { Point } from '../../model/sample.js';
import { describeReasons } from '../../policy/describe.js';
import { makerOf } from '../../policy/list.js';
import { TidemarkError } from '../../util/errors.js';
import { type SimulatedHeal, SimulatedHeals } from '../simulated-heals.js';
import { SimulatedNode } from '../simulated-node.js';
import { Cursor, RecordedMetric, type RecordedSeries } from './recorded-metric.js';
import { SignsOfLife } from './signs-of-life.js';

export interface Trial {
  /** With the edited group in it, and the node's `initial` at the count of `start`. */
  spec: DeploymentSpec;
  node: string;
  series: readonly RecordedSeries[];
  /** The node's recorded count. */
  counts?: readonly Point[];
  /** The per-instance metrics that stay as they are whatever the count, such as a latency. */
  unshared: readonly string[];
  /** Whole seconds, as are `end` and `step`. */
  start: number;
  end: number;
  /** Between the points of the outcome. The policies are still evaluated each second. */
  step: number;
  boot: number;
}

interface TrialOutcome {
  times: number[];
  count: number[];
  /** Each rule's statistic, and null where it had none. */
  values: Map<string, (number | null)[]>;
  /** Of each rule that sizes the node for a load: that load, and what the serving instances would carry. */
  loads: Map<string, { title: string; values: (number | null)[]; capacities: number[] }>;
  actions: { time: number; from: number; to: number; reasons: ReasonText[] }[];
  actionCount: number;
  heals: Pick<SimulatedHeal, 'time' | 'instance' | 'reasons'>[];
}

const MOST_ACTIONS = 500;
/** The engine's ticks share this thread. */
const SLICE_MS = 5;
const LONGEST_SECONDS = 30;

/** Gives the samples of one second. */
type Feed = (now: number) => void;

function readsCounter({ statistic: { time } }: Rule): boolean {
  return time.kind === 'throughput' || time.kind === 'cpuPercentage';
}

/** For each metric that the node's rules read, what feeds its windows. */
function feedsOf(node: SimulatedNode, { series, unshared, start, end }: Trial): Feed[] {
  return [...new Set(node.rules.map(({ metric }) => metric))].flatMap((metric) => {
    const recorded = series.filter((each) => each.metric === metric);
    const feeds = recorded
      .filter(({ instance }) => instance === undefined)
      .map(({ points }) => {
        const cursor = new Cursor(points);
        return (now: number): void => {
          for (const [time, value] of cursor.take(now)) node.windows.add(undefined, metric, time, value, time);
        };
      });
    const ofInstances = recorded.filter(({ instance }) => instance !== undefined);
    if (ofInstances.length === 0) return feeds;
    const isCounter = node.rules.some((rule) => rule.metric === metric && readsCounter(rule));
    const dealer = new RecordedMetric(ofInstances, isCounter, !unshared.includes(metric), end);
    const deal = (now: number): void => {
      if ((now - start) % dealer.interval !== 0) return;
      for (const [index, value] of dealer.deal(now, node.serving).entries())
        node.windows.add(node.serving[index], metric, now, value, now);
    };
    return [...feeds, deal];
  });
}

/** The same for each sign of life that the real instances sent. */
function signsOf(node: SimulatedNode, heals: SimulatedHeals, { series, counts = [] }: Trial): Feed[] {
  return heals.metrics.flatMap((metric) => {
    const recorded = series.filter((each) => each.metric === metric && each.instance !== undefined);
    if (recorded.length === 0) return [];
    const signs = new SignsOfLife(recorded, counts);
    return (now: number): void => {
      for (const instance of signs.at(now, node.serving)) heals.take(node.name, instance, metric, now);
    };
  });
}

/** Runs a node's policies over its recorded load. What they see follows from the count that they chose. */
export async function runTrial(trial: Trial, signal?: AbortSignal): Promise<TrialOutcome> {
  const { spec, start, end, step, boot } = trial;
  // The first instances were running already, so their warm-up lies before the start.
  const node = new SimulatedNode(trial.node, spec, start - (spec.nodes[trial.node]?.warmup ?? 0), boot);
  const heals = new SimulatedHeals(spec.groups, [node], start);
  const feeds = [...feedsOf(node, trial), ...signsOf(node, heals, trial)];
  const values: TrialOutcome['values'] = new Map(node.rules.map(({ name }) => [name, []]));
  const outcome: TrialOutcome = {
    times: [],
    count: [],
    values,
    loads: new Map(),
    actions: [],
    actionCount: 0,
    heals: [],
  };
  const began = performance.now();
  let yieldedAt = began;
  for (let now = start; now <= end; now++) {
    for (const feed of feeds) feed(now);
    for (const { verdict } of node.evaluate(now)) {
      if (++outcome.actionCount > MOST_ACTIONS) continue;
      const { from, to, reasons } = verdict;
      outcome.actions.push({ time: now, from, to, reasons: describeReasons(reasons, now) });
    }
    for (const { time, instance, reasons } of heals.evaluate(now))
      if (outcome.heals.length < MOST_ACTIONS) outcome.heals.push({ time, instance, reasons });
    if ((now - start) % step === 0 || now === end) {
      outcome.times.push(now);
      outcome.count.push(node.count);
      const assessments = node.latest.get(undefined)?.state.assessments ?? [];
      for (const [name, list] of values) list.push(assessments.find(({ rule }) => rule.name === name)?.value ?? null);
      for (const assessment of assessments) {
        const load = makerOf(assessment.rule)?.load?.(assessment, node.serving.length);
        if (!load) continue;
        const series = outcome.loads.get(assessment.rule.name) ?? { title: load.title, values: [], capacities: [] };
        series.values.push(load.value);
        series.capacities.push(load.capacity);
        outcome.loads.set(assessment.rule.name, series);
      }
    }
    if (performance.now() - yieldedAt < SLICE_MS) continue;
    await nextTurn();
    signal?.throwIfAborted();
    yieldedAt = performance.now();
    if (yieldedAt - began > LONGEST_SECONDS * 1000)
      throw new TidemarkError(
        'too_many_points_error',
        `the trial passed its limit of ${LONGEST_SECONDS} s; try a shorter range`,
      );
  }
  return outcome;
}
