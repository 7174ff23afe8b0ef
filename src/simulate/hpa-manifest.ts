import { badParameter } from '../util/errors.js';
import { formatNumber, listNames } from '../util/text.js';
import type { Bounds, HpaAim } from './baselines.js';
import type { HpaSettings } from './hpa.js';
import { isLoad, type Meaning, type Meanings, type MetricMapping } from './metrics/mapping.js';
import { namesAverage, namesCores, namesEach, namesOtherThanLoad, namesPercent } from './metrics/names.js';

type Metric = HpaSettings['metrics'][number];

/** A manifest, in the terms of a backtest. */
export interface HpaModel {
  bounds: Bounds;
  aims: HpaAim[];
  /** What was assumed, and what was left out. */
  notes: string[];
}

/** What a metric of the manifest is, or else undefined. One that the document reads too is the same thing there. */
function meaningOf(metric: Metric, all: Metric[], mappings: MetricMapping[], stated: Meanings): Meaning | undefined {
  const known = ({ name }: Metric): Meaning | undefined =>
    stated.get(name) ?? mappings.find((each) => each.metric === name.replaceAll('.', '_') || each.metric === name);
  const isCounted = ({ name }: Metric): boolean =>
    !namesOtherThanLoad(name) && !namesCores(name) && !namesPercent(name);
  const { name, kind, target } = metric;
  // A utilization is a percent, even where the document has a metric of that name in another unit.
  if (kind === 'utilization' && !stated.has(name) && /(^|_)cpu$/.test(name)) return { kind: 'percent', factor: 1 };
  if (known(metric) || namesOtherThanLoad(name)) return known(metric);
  if (namesPercent(name)) return { kind: 'percent', factor: target <= 1 ? 0.01 : 1 };
  const rivals = all.filter(
    (other) => isCounted(other) && (known(other) === undefined || isLoad(known(other) as Meaning)),
  );
  // The HPA does not divide a plain value among the pods.
  const isTotal = kind === 'value' && !namesEach(name) && !namesAverage(name);
  return isCounted(metric) && rivals.length === 1 ? { kind: isTotal ? 'total' : 'each', factor: 1 } : undefined;
}

/** The percent of capacity at which an aim keeps each instance. */
export function percentOf({ kind, target, unit }: HpaAim, capacity: number): number {
  return Number((((kind === 'utilization' ? 1 : 100) * target * unit) / capacity).toPrecision(6));
}

/** @param node The bounds of the node that it is compared with. */
export function modelHpa(
  { min, max, metrics }: HpaSettings,
  node: Bounds,
  capacity: number,
  mappings: MetricMapping[],
  stated: Meanings = new Map(),
): HpaModel {
  const [aims, notes]: [HpaAim[], string[]] = [[], []];
  for (const metric of metrics) {
    const { name, kind, target } = metric;
    const meaning = meaningOf(metric, metrics, mappings, stated);
    if (!meaning || meaning.kind === 'fixed' || meaning.kind === 'ignore') {
      const remedy = meaning
        ? ''
        : `, as the trace does not give it; --metric ${name}=KIND says how it follows the load`;
      notes.push(`The HPA's metric ${name} is left out${remedy}`);
      continue;
    }
    const loadOfOne = (meaning.kind === 'percent' ? capacity / 100 : 1) / meaning.factor;
    const unit = kind === 'utilization' ? 100 * loadOfOne : loadOfOne;
    const aim = { kind, target, unit, isTotal: kind === 'value' && meaning.kind === 'total' };
    const each = `${formatNumber(percentOf(aim, capacity))}% of an instance's capacity`;
    const taken = aim.isTotal ? `a whole load of ${formatNumber(target * unit)}, which more pods do not lower` : each;
    notes.push(`The HPA's target of ${formatNumber(target)} for ${name} is taken for ${taken}`);
    aims.push(aim);
  }
  if (aims.length === 0)
    badParameter(
      `the HPA reads only ${listNames(metrics.map(({ name }) => name))}, which the trace does not give; say how that follows the load with --metric ${metrics[0]?.name}=each, or percent, with a factor such as percent:0.01`,
    );
  if (min === 0) notes.push("The HPA's minReplicas of 0 is taken for 1, as scaling to zero is not modelled");
  if (min !== node.min || max !== node.max)
    notes.push(`The HPA keeps its own bounds of ${min} to ${max}, and the node has ${node.min} to ${node.max}`);
  return { bounds: { initial: node.initial, min, max }, aims, notes };
}
