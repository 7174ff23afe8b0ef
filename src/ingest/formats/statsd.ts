import { LIMITS } from '../../model/limits.js';
import type { Point } from '../../model/sample.js';
import { percentileIndex } from '../../model/statistic.js';
import { quote } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import { LINE_TOO_LONG } from './lines.js';
import type { Addend, Reported } from './reported.js';
import { labelsKey } from './series-names.js';
import { PIECE_ITEMS, type Steps } from './steps.js';

type Kind = 'counter' | 'gauge' | 'timer' | 'set';

interface Line {
  metric: string;
  kind: Kind;
  values: string[];
  rate: number;
  labels: Map<string, string>;
}

/** What one series has gathered since the last flush. A gauge's `sum` is its value, and outlasts the flush. */
interface Bucket extends Pick<Line, 'metric' | 'kind' | 'labels'> {
  updatedAt: number;
  sum: number;
  count: number;
  seen: number;
  min: number;
  max: number;
  kept: number[];
  members: Set<string> | undefined;
  /** Of a gauge whose lines may come out of order: when it was last set, and its latest changes with their times. */
  order?: { setAt: number; changes: Point[] };
}

/** All that is gathered. Clone it before more lines are taken. */
export type SavedBuckets = [buckets: Map<string, Bucket>, faults: string[], held: number];

const KINDS = new Map<string, Kind>([
  ['c', 'counter'],
  ['g', 'gauge'],
  ['ms', 'timer'],
  ['h', 'timer'],
  ['d', 'timer'],
  ['s', 'set'],
]);
const PERCENTILES = [50, 90, 95, 99];
/** Percentiles come from an even random sample of this many of a timer's values. */
const KEPT_TIMINGS = 1000;
/** Clients often send a gauge only when it changes. */
const GAUGE_SECONDS = 300;
const LONGEST_NAME = 2048;
const MOST_FAULTS = 1000;
/** Lines that came to different replicas may be so many seconds out of order. More than that is a step of the clock. */
const DISORDER_SECONDS = 2;
const REMEMBERED_CHANGES = 64;

function parseLine(line: string): Line | string {
  const [head = '', type = '', ...extras] = line.split('|');
  const [named = '', ...values] = head.split(':');
  // Telegraf's dialect has its tags in the name, and DogStatsD's after "#".
  const [metric = '', ...inName] = named.split(',');
  const kind = KINDS.get(type);
  if (metric === '' || values.length === 0 || !kind)
    return `expected "name:value|c, g, ms, h, d or s", not ${quote(line)}`;
  const bad = kind === 'set' ? undefined : values.find((value) => parseDecimal(value) === undefined);
  if (bad !== undefined) return `the value ${quote(bad)} of ${quote(metric)} is not a finite number`;
  const rate = parseDecimal(extras.find((extra) => extra.startsWith('@'))?.slice(1) ?? '1');
  if (rate === undefined || rate <= 0 || rate > 1)
    return `the sample rate of ${quote(metric)} is not above 0 and at most 1`;
  const tags = extras.find((extra) => extra.startsWith('#'))?.slice(1) ?? '';
  if (named.length + tags.length > LONGEST_NAME)
    return `the name and tags are longer than the limit of ${LONGEST_NAME} characters`;
  const labels = new Map<string, string>();
  const addTag = (tag: string, separator: string): void => {
    const [key, ...value] = tag.split(separator);
    if (key) labels.set(key, value.join(separator) || 'true');
  };
  for (const tag of inName) addTag(tag, '=');
  for (const tag of tags.split(',')) addTag(tag, ':');
  return { metric, kind, values: kind === 'set' ? [values.join(':')] : values, rate, labels };
}

/** A gauge is the value that was set last, plus the changes since. @param arrival Given where lines may be out of order. */
function moveGauge(bucket: Bucket, text: string, arrival: number | undefined): void {
  const value = Number(text);
  const isChange = /^[+-]/.test(text);
  let later: Point[] = [];
  if (arrival !== undefined) {
    const isLater = (time: number): boolean => time > arrival && time <= arrival + DISORDER_SECONDS;
    bucket.order ??= { setAt: Number.NEGATIVE_INFINITY, changes: [] };
    const { setAt, changes } = bucket.order;
    if (isLater(setAt)) return;
    if (!isChange) {
      later = changes.filter(([time]) => isLater(time));
      bucket.order = { setAt: arrival, changes: later };
    } else if (changes.push([arrival, value]) > REMEMBERED_CHANGES) changes.shift();
  }
  bucket.sum = later.reduce((sum, [, change]) => sum + change, value + (isChange ? bucket.sum : 0));
}

function summaries({ kind, sum, count, min, max, kept, members }: Bucket): [string, number, Addend['kind']?][] {
  if (kind === 'counter') return [['', sum, 'delta']];
  if (kind !== 'timer') return [['', members?.size ?? sum, 'gauge']];
  kept.sort((a, b) => a - b);
  return [
    ['.count', count, 'delta'],
    ['.sum', sum, 'delta'],
    ['.mean', sum / count],
    ['.min', min],
    ['.max', max],
    ...PERCENTILES.map((percent): [string, number] => [
      `.p${percent}`,
      kept[percentileIndex(kept.length, percent)] as number,
    ]),
  ];
}

function* samplesOf(buckets: [string, Bucket][], faults: string[], time?: number): Iterable<Reported | string> {
  yield* faults;
  for (const [key, bucket] of buckets) {
    const { metric, labels } = bucket;
    for (const [suffix, value, kind] of summaries(bucket)) {
      const addend = kind && { key, kind, complete: kind === 'gauge', sparse: true };
      const name = { kind: 'labels', metric: metric + suffix, labels, addend, orPath: true } as const;
      yield Number.isFinite(value) ? { name, value, time } : `${quote(name.metric)} has overflowed`;
    }
  }
}

/** Gathers StatsD's lines between flushes, in bounded memory. */
export class StatsdBuckets {
  private readonly buckets = new Map<string, Bucket>();
  private readonly faults: string[] = [];
  /** Timings and members of sets that are held. */
  private held = 0;

  constructor(private readonly limits: Record<'statsdSeries' | 'statsdValues', number> = LIMITS) {}

  /** @param now Monotonic, as in `flush`. @param arrival By the wall clock, for lines that come through other replicas. */
  *take(text: string, now: number, arrival?: number): Steps {
    for (const [index, untrimmed] of text.split('\n').entries()) {
      if (index > 0 && index % PIECE_ITEMS === 0) yield;
      const content = untrimmed.trim();
      // DogStatsD's events and service checks are not samples, nor errors.
      if (content === '' || content.startsWith('_e{') || content.startsWith('_sc|')) continue;
      const line = content.length > LIMITS.lineBytes ? LINE_TOO_LONG : parseLine(content);
      const fault = typeof line === 'string' ? line : this.add(line, now, arrival);
      if (fault) this.noteFault(fault);
    }
  }

  noteFault(cause: string): void {
    if (this.faults.length < MOST_FAULTS) this.faults.push(cause);
  }

  get isEmpty(): boolean {
    return this.buckets.size + this.faults.length === 0;
  }

  get saved(): SavedBuckets {
    return [this.buckets, this.faults, this.held];
  }

  /** Goes on from another process. @param shift From its monotonic clock to ours. */
  restore([buckets, faults, held]: SavedBuckets, shift: number): void {
    for (const [key, bucket] of buckets) this.buckets.set(key, { ...bucket, updatedAt: bucket.updatedAt + shift });
    this.faults.push(...faults);
    this.held = held;
  }

  /**
   * Ends an interval. Its samples, and why each bad line was bad, are worked out as they are asked for.
   * @param time Of the samples. Default: that of their push.
   */
  flush(now: number, time?: number): Iterable<Reported | string> {
    const ended: [string, Bucket][] = [];
    for (const [key, bucket] of this.buckets) {
      const expired = bucket.kind === 'gauge' && now - bucket.updatedAt > GAUGE_SECONDS;
      if (bucket.kind !== 'gauge' || expired) this.buckets.delete(key);
      // A gauge goes on changing while its sample waits.
      if (!expired) ended.push([key, bucket.kind === 'gauge' ? { ...bucket } : bucket]);
    }
    this.held = 0;
    return samplesOf(ended, this.faults.splice(0), time);
  }

  private add({ metric, kind, values, rate, labels }: Line, now: number, arrival?: number): string | undefined {
    const key = labelsKey(labels, `${kind} ${metric}`);
    let bucket = this.buckets.get(key);
    if (kind === 'set' && this.held >= this.limits.statsdValues)
      return `StatsD holds its limit of ${this.limits.statsdValues} values`;
    if (!bucket) {
      if (this.buckets.size >= this.limits.statsdSeries)
        return `StatsD holds its limit of ${this.limits.statsdSeries} series`;
      // The copy lets go of the packet that the names were cut from.
      const names = structuredClone({ metric, labels });
      bucket = {
        ...names,
        kind,
        updatedAt: now,
        sum: 0,
        count: 0,
        seen: 0,
        min: Infinity,
        max: -Infinity,
        kept: [],
        members: undefined,
      };
      this.buckets.set(key, bucket);
    }
    bucket.updatedAt = now;
    for (const text of values) {
      if (kind === 'set') {
        bucket.members ??= new Set();
        this.held -= bucket.members.size;
        this.held += bucket.members.add(labelsKey([], text)).size;
      } else if (kind === 'gauge') moveGauge(bucket, text, arrival);
      else bucket.sum += Number(text) / rate;
      if (kind === 'timer') this.time(bucket, Number(text), rate);
    }
    return undefined;
  }

  private time(bucket: Bucket, value: number, rate: number): void {
    const { kept } = bucket;
    bucket.count += 1 / rate;
    bucket.min = Math.min(bucket.min, value);
    bucket.max = Math.max(bucket.max, value);
    const slot = Math.floor(Math.random() * ++bucket.seen);
    if (kept.length === 0 || (kept.length < KEPT_TIMINGS && this.held < this.limits.statsdValues)) {
      kept.push(value);
      this.held++;
    } else if (slot < kept.length) kept[slot] = value;
  }
}
