import type { History, HistorySeries } from '../history/history.js';
import type { Rule } from '../model/rule.js';
import type { DeploymentRef, Point } from '../model/sample.js';
import { increaseOf } from '../series/reducers.js';
import { TidemarkError } from '../util/errors.js';
import { inTurns } from '../util/slices.js';

/* Adds up a rule's metric from history, as its windows would have. It reads backward, so a limit costs the oldest part. */

const LONGEST_PAST = 14 * 86_400;
const MOST_POINTS = 10_000_000;
/** A query is sized to bring about this many points, within these seconds. */
const SLICE_POINTS = 50_000;
const SHORTEST_SLICE = 300;
const LONGEST_SLICE = 6 * 3600;
/** A series is silent after this many of its usual intervals, and none is taken to be slower than this. */
const STALE_INTERVALS = 3;
const SLOWEST_INTERVAL = 3600;

/** One value for each window of the rule from `start` on, and NaN where history has none. */
export interface PastLoad {
  start: number;
  loads: Float64Array;
}

/** Where the reading of one series has got to. */
interface Trail {
  /** The oldest point so far. */
  next: Point | undefined;
  /** Of a counter: its increase from `next` until `end`, which is not in the sum yet. */
  increase: number;
  end: number;
}

function medianInterval(points: readonly Point[], next: Point | undefined): number | undefined {
  const gaps = new Float64Array(next ? points.length : points.length - 1);
  for (let index = 0; index < gaps.length; index++)
    gaps[index] = ((points[index + 1] ?? next) as Point)[0] - (points[index] as Point)[0];
  return gaps.sort()[(gaps.length - 1) >> 1];
}

function knownIn(loads: Float64Array): number {
  return loads.reduce((known, load) => (Number.isNaN(load) ? known : known + 1), 0);
}

class LoadSum {
  /** For a counter, what turns its rate into the rule's value. */
  readonly divisor: number | undefined;
  private readonly ofNodes: Float64Array;
  private readonly ofInstances: Float64Array;
  private readonly trails = new Map<string, Trail>();
  /** A series' last point waits for one before it, since only then is its interval known. */
  private readonly lone = new Map<string, Point[]>();

  constructor(
    private readonly rule: Rule,
    private readonly start: number,
    end: number,
  ) {
    const { kind } = rule.statistic.time;
    this.divisor = kind === 'throughput' ? 1 : kind === 'cpuPercentage' ? 10 : undefined;
    this.ofNodes = new Float64Array((end - start) / rule.window).fill(Number.NaN);
    this.ofInstances = this.ofNodes.slice();
  }

  /** The instances' own samples outrank the node's, unless they are only strays beside them. */
  get loads(): Float64Array {
    const { ofNodes, ofInstances } = this;
    const scope = this.rule.scope ?? (2 * knownIn(ofInstances) >= knownIn(ofNodes) ? 'instance' : 'node');
    return scope === 'node' ? ofNodes : ofInstances;
  }

  /** Each slice must be older than those before it. */
  *add(slice: readonly HistorySeries[]): Generator<void> {
    for (const series of slice) yield this.addSeries(series);
  }

  private addSeries({ node, instance, points: older }: HistorySeries): void {
    const { window, staleAfter } = this.rule;
    const sum = instance === undefined ? this.ofNodes : this.ofInstances;
    const key = `${node} ${instance ?? ''}`;
    const trail = this.trails.get(key) ?? { next: undefined, increase: 0, end: 0 };
    const points = trail.next ? older : older.concat(this.lone.get(key) ?? []);
    const usual = medianInterval(points, trail.next);
    if (usual === undefined) {
      this.lone.set(key, points);
      return;
    }
    this.trails.set(key, trail);
    const interval = Math.min(SLOWEST_INTERVAL, usual);
    // Averaging may have moved a point by up to a window.
    const longestGap = window + (staleAfter ?? STALE_INTERVALS * interval);
    for (const point of points.toReversed()) {
      const [time, value] = point;
      const next = trail.next && trail.next[0] - time <= longestGap ? trail.next : undefined;
      trail.next = point;
      // An instance's last sample stands for one interval. After that, the others carry its load.
      if (this.divisor === undefined) this.spread(sum, time, next?.[0] ?? time + interval, value);
      else {
        trail.increase = next ? trail.increase + increaseOf(value, next[1]) : 0;
        if (next && trail.end - time < window) continue;
        if (next) this.spread(sum, time, trail.end, trail.increase / (trail.end - time) / this.divisor);
        trail.increase = 0;
        trail.end = time;
      }
    }
  }

  private spread(sum: Float64Array, from: number, until: number, value: number): void {
    const indexAt = (time: number): number => Math.ceil((time - this.start) / this.rule.window);
    const end = Math.min(sum.length, indexAt(until));
    for (let index = Math.max(0, indexAt(from)); index < end; index++) sum[index] = (sum[index] || 0) + value;
  }
}

export interface PastLoadQuery extends DeploymentRef {
  rule: Rule;
  /** Those whose samples the rule reads. */
  nodes: readonly string[];
  now: number;
}

/** @param isWanted Asked before each slice. Once it says no, the rest is left unread. */
export async function readPastLoad(
  history: History,
  { tenant, deployment, nodes, rule, now }: PastLoadQuery,
  isWanted: () => boolean,
): Promise<PastLoad> {
  const { window, metric } = rule;
  const end = Math.floor(now / window) * window;
  const start = end - LONGEST_PAST;
  const sum = new LoadSum(rule, start, end);
  // Averaging a counter would blur the times on which its rate depends.
  const step = sum.divisor === undefined ? window : undefined;
  const read = async (from: number, until: number): Promise<HistorySeries[]> => {
    const slice: HistorySeries[][] = [];
    for (const node of nodes)
      slice.push(await history.query({ tenant, deployment, node, metrics: [metric], from, to: until - 1e-6, step }));
    return slice.flat();
  };
  let total = 0;
  for (let until = end, seconds = SHORTEST_SLICE; until > start && total < MOST_POINTS && isWanted(); ) {
    const from = Math.max(start, until - seconds);
    const slice = await read(from, until).catch((error) =>
      error instanceof TidemarkError && error.code === 'too_many_points_error' ? undefined : Promise.reject(error),
    );
    if (!slice) {
      if (seconds === SHORTEST_SLICE) break;
      seconds = SHORTEST_SLICE;
      continue;
    }
    await inTurns(sum.add(slice));
    const points = slice.reduce((count, series) => count + series.points.length, 0);
    const fitting = Math.min(LONGEST_SLICE, seconds * Math.min(2, SLICE_POINTS / points));
    seconds = Math.max(SHORTEST_SLICE, Math.floor(fitting / window) * window);
    total += points;
    until = from;
  }
  return { start, loads: sum.loads };
}
