import { formatTime, listNames, plural, quote } from '../../util/text.js';
import { columnsAsked, DEFAULT_TICK, note, refuse, type Source } from './source.js';

/** Values in order of time, one to a time. */
export interface Curve {
  times: number[];
  values: number[];
}

export interface Reading extends Curve {
  /** What was taken as the load. */
  taken: string;
}

/** As found: in any order, with NaN where there is no value. */
export interface Points extends Curve {
  lineOf?(index: number): number;
}

export function gapsOf(sorted: ArrayLike<number>): Float64Array {
  const gaps = new Float64Array(Math.max(0, sorted.length - 1));
  return gaps.map((_, index) => (sorted[index + 1] as number) - (sorted[index] as number));
}

export function medianOf(numbers: Float64Array): number {
  return numbers.toSorted()[numbers.length >> 1] ?? 0;
}

/** The last of the rows for one time wins, as it does among live samples. */
function inOrder({ times, values, lineOf }: Points, source: Source): Curve {
  const order = [...times.keys()].filter((index) => !Number.isNaN(values[index]));
  order.sort((a, b) => (times[a] as number) - (times[b] as number));
  const curve: Curve = { times: [], values: [] };
  const replacing: number[] = [];
  for (const index of order) {
    const [time, value] = [times[index] as number, values[index] as number];
    if (value < 0) refuse(source, `the load is ${value} at ${formatTime(time)}, which is negative`, lineOf?.(index));
    if (time !== curve.times.at(-1)) curve.times.push(time);
    else if (curve.values.pop() !== value) replacing.push(index);
    curve.values.push(value);
  }
  const [first] = replacing;
  if (first === undefined) return curve;
  const found = `${formatTime(times[first] as number)} comes again with another value (${plural(replacing.length, 'such row')})`;
  if (replacing.length > Math.max(2, order.length / 4))
    refuse(source, `${found}; give --requests if each row is a request, or else export exact times`, lineOf?.(first));
  note(source, `${found}; the last is taken`, lineOf?.(first));
  return curve;
}

/** By the rule of `throughput`: a drop to under half is a reset, and a smaller drop adds nothing. */
function ratesOf({ times, values }: Curve): Curve {
  const rates = [...gapsOf(times)].map((gap, index) => {
    const [before, after] = [values[index] as number, values[index + 1] as number];
    return (after < before / 2 ? after : Math.max(0, after - before)) / gap;
  });
  return { times: times.slice(0, -1), values: rates };
}

/** A series counts only while it reports, since instances come and go. While none does, the sum is held. */
function sumOf(curves: Curve[]): Curve {
  const steps: { time: number; value: number; live: number; point: boolean }[] = [];
  const usualGaps = curves.map(({ times }) => medianOf(gapsOf(times)));
  const longestGap = usualGaps.reduce((a, b) => Math.max(a, b));
  for (const [place, { times, values }] of curves.entries()) {
    const gap = usualGaps[place] || longestGap || 1;
    for (const [index, time] of times.entries()) {
      const [value, next = Number.POSITIVE_INFINITY] = [values[index] as number, times[index + 1]];
      steps.push({ time, value, live: 1, point: true });
      steps.push({ time: next - time > 3 * gap ? time + gap : next, value: -value, live: -1, point: false });
    }
  }
  steps.sort((a, b) => a.time - b.time);
  // Instances report at different moments, so the sum is whole only once each has had its turn.
  const firsts = curves.map(({ times }) => times[0] as number).sort((a, b) => a - b);
  const from = firsts.findLast((time) => time < (firsts[0] as number) + longestGap) ?? 0;
  const until = steps.findLast(({ point }) => point)?.time ?? 0;
  const sum: Curve = { times: [], values: [] };
  let [total, live] = [0, 0];
  for (const [index, step] of steps.entries()) {
    total += step.value;
    live += step.live;
    if (live === 0 || steps[index + 1]?.time === step.time || step.time < from || step.time > until) continue;
    sum.times.push(step.time);
    sum.values.push(Math.max(0, Number(total.toFixed(9))));
  }
  return sum;
}

/** The sum of some series, such as one for each instance. */
export function loadOf(series: Points[], name: string, source: Source): Reading {
  const { counter } = source.options;
  const gaps = series.reduce((count, { values }) => count + values.filter(Number.isNaN).length, 0);
  const holed = series.find(({ values }) => values.some(Number.isNaN));
  if (holed) note(source, `no value in ${plural(gaps, 'place')}`, holed.lineOf?.(holed.values.findIndex(Number.isNaN)));
  const found = series.map((points) => inOrder(points, source)).filter(({ times }) => times.length > (counter ? 1 : 0));
  if (found.length === 0) refuse(source, `${name} has ${counter ? 'fewer than two values' : 'no values'}`);
  const grows = ({ values }: Curve): boolean =>
    values.length > 20 && values[0] !== values.at(-1) && gapsOf(values).every((step) => step >= 0);
  if (!counter && found.every(grows)) note(source, `${name} never falls; if it is a counter, give --counter`);
  const curves = counter ? found.map(ratesOf) : found;
  const summed = curves.length > 1 ? `, summed over ${curves.length} series` : '';
  return {
    ...(summed ? sumOf(curves) : (curves[0] as Curve)),
    taken: `${counter ? 'the increase a second of ' : ''}${name}${summed}`,
  };
}

/** Requests a second in each tick. A stretch without requests is one point, however long. */
export function countRequests(arrivals: number[], source: Source): Reading {
  const { tick = DEFAULT_TICK } = source.options;
  const sorted = Float64Array.from(arrivals).sort();
  const start = Math.floor(sorted[0] ?? 0);
  const counts = new Map<number, number>();
  let latest = 0;
  for (const time of sorted) {
    const index = Math.floor((time - start) / tick);
    if (index > latest + 1) counts.set(latest + 1, 0);
    counts.set(index, (counts.get(index) ?? 0) + 1);
    latest = index;
  }
  return {
    times: [...counts.keys()].map((index) => start + index * tick),
    values: [...counts.values()].map((count) => count / tick),
    taken: `requests a second, counting each of ${plural(arrivals.length, 'row')} as one request`,
  };
}

/** Different metrics are never added up unasked. */
export function chooseMetrics(found: Iterable<string>, source: Source): string[] {
  const names = [...new Set(found)];
  const asked = columnsAsked(source);
  if (asked.length > 0 ? asked.every((name) => names.includes(name)) : names.length === 1)
    return asked.length > 0 ? asked : names;
  return refuse(source, `choose the load with --column, among ${listNames(names.map(quote), 10)}`);
}
