import { formatTime } from '../../util/text.js';
import type { Backtest, BacktestRun } from '../backtest.js';
import { type Axis, amountAxis, frame, LEFT, legend, RIGHT, scale, TOP } from './plot.js';
import { namesOf } from './text.js';

const MOST_COLUMNS = 440;
const TIME_STEPS = [1, 5, 15, 60, 300, 900, 1800, 3600, 10_800, 21_600, 43_200, 86_400];

interface Layer {
  style: string;
  name: string;
  /** An area and a line follow each column's highest value; a band also shows its lowest. */
  shape: 'area' | 'line' | 'band';
  valueAt(index: number): number;
}

/** The lowest and highest of each column's ticks, so that a spike of one tick still shows. */
function downsample(length: number, valueAt: Layer['valueAt']): { lows: number[]; highs: number[] } {
  const columns = Math.min(length, MOST_COLUMNS);
  const lows = new Array<number>(columns).fill(Number.POSITIVE_INFINITY);
  const highs = new Array<number>(columns).fill(0);
  for (let index = 0; index < length; index++) {
    const [column, value] = [Math.floor((index * columns) / length), valueAt(index)];
    lows[column] = Math.min(lows[column] as number, value);
    highs[column] = Math.max(highs[column] as number, value);
  }
  return { lows, highs };
}

function timeAxis(start: number, end: number): Axis {
  const rough = (end - start) / 9;
  const step = TIME_STEPS.find((seconds) => seconds >= rough) ?? Math.ceil(rough / 86_400) * 86_400;
  const marks: Axis['marks'] = [];
  for (let time = Math.ceil(start / step) * step; time <= end; time += step) {
    const day = new Date(time * 1000).toUTCString().slice(5, 11);
    marks.push([time, time % 86_400 === 0 ? day : formatTime(time).slice(11, step < 60 ? 19 : 16)]);
  }
  return { place: scale(start, end, LEFT, RIGHT), marks };
}

export function chart(
  { summary, workload }: { summary: BacktestRun; workload: Backtest['workload'] },
  label: string,
  bottom: number,
  layers: Layer[],
  least = 0,
): string {
  const x = timeAxis(summary.start, summary.end + summary.tick);
  const sampled = layers.map((layer) => ({ ...layer, ...downsample(workload.load.length, layer.valueAt) }));
  // The axis fits what is scored, since a policy that is still learning may overshoot far.
  const skipped = (summary.scored_from - summary.start) / (summary.end + summary.tick - summary.start);
  const scored = sampled.flatMap(({ highs }) => highs.slice(Math.floor(skipped * highs.length)));
  const y = amountAxis(Math.max(...scored), bottom, least);
  const height = (value: number): number => Math.max(TOP, y.place(value));
  const drawing = sampled.map(({ style, shape, lows, highs }) => {
    const edge = scale(0, highs.length, LEFT, RIGHT);
    const top = `M${LEFT} ${height(highs[0] ?? 0)}${highs.map((value, column) => `V${height(value)}H${edge(column + 1)}`).join('')}`;
    const back = lows.map((value, column) => `V${height(value)}H${edge(column)}`).reverse();
    const rest = { line: '', area: `V${bottom}H${LEFT}Z`, band: `${back.join('')}Z` }[shape];
    return `<path class="${shape} ${style}" d="${top}${rest}"/>`;
  });
  if (summary.scored_from > summary.start) {
    const until = x.place(summary.scored_from);
    drawing.push(
      `<path class="skipped" d="M${LEFT} ${TOP}H${until}V${bottom}H${LEFT}Z"/><text x="${LEFT + 6}" y="${TOP + 15}">not scored</text>`,
    );
  }
  return legend(layers.map(({ style, name }) => [style, name])) + frame(label, bottom, x, y, drawing);
}

export function loadChart(result: Backtest): string {
  const { load, capacity } = result.workload;
  const { ready } = result.supplies.policy;
  return chart(result, 'Load and ready capacity over time', 240, [
    { style: 'load', name: 'load', shape: 'area', valueAt: (index) => load[index] as number },
    { style: 'policy', name: 'ready capacity', shape: 'band', valueAt: (index) => (ready[index] as number) * capacity },
  ]);
}

export function instancesChart(result: Backtest): string {
  const names = namesOf(result.summary);
  const layers = (['clairvoyant', 'fixed', 'hpa', 'policy'] as const).map(
    (style): Layer => ({
      style,
      name: names[style],
      shape: style === 'clairvoyant' ? 'area' : 'line',
      valueAt: (index) => result.supplies[style].instances[index] as number,
    }),
  );
  return chart(result, 'Instances over time, beside the baselines', 240, layers, 1);
}

export function unservedChart(result: Backtest): string {
  const { load, capacity } = result.workload;
  const { ready } = result.supplies.policy;
  const valueAt = (index: number): number => (load[index] as number) - (ready[index] as number) * capacity;
  return chart(result, 'Unserved load over time', 130, [
    { style: 'unserved', name: 'load above ready capacity', shape: 'area', valueAt },
  ]);
}
