import type { InstanceObservation } from '../model/observation.js';
import type { Rule } from '../model/rule.js';
import { reducerFor } from './reducers.js';
import type { Series } from './series.js';
import type { Source } from './source.js';

/** Enough to tell whether there is load, and cheap to reduce at every tick. */
const GLIMPSE_SAMPLES = 256;

function glimpseOf(series: Series, { window, statistic }: Rule): number | undefined {
  const { length } = series;
  const inWindow = Math.max(length - GLIMPSE_SAMPLES, series.indexAt(series.timeAt(length - 1) - window));
  // A rate needs the sample before, however old that is.
  const needsTwo = ['throughput', 'cpuPercentage'].includes(statistic.time.kind);
  const from = needsTwo ? Math.max(0, Math.min(inWindow, length - 2)) : inWindow;
  const value = reducerFor(statistic.time).reduce(series, from, length);
  return Number.isFinite(value) ? value : undefined;
}

/** A source's observation. Where the rule gives silence a meaning, it tells silence from a window that is not ready. */
export function observeSource(source: Source, rule: Rule, now: number): InstanceObservation {
  const observed = source.observe(rule, now);
  const { reading } = observed;
  if (reading.kind === 'value' || rule.missing !== 'zero') return observed;
  const series = source.seriesOf(rule.metric);
  if (!series || series.length === 0) return observed;
  if (reading.cause !== 'stale') return { ...observed, heardLately: true, glimpse: glimpseOf(series, rule) };
  return now - series.lastArrival < rule.window ? { ...observed, heardLately: true } : observed;
}
