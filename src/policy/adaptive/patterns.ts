/** An adaptive policy reads the load, and learns, once in this many seconds. */
export const LEARNING_STEP = 15;
export const HOUR = 3600 / LEARNING_STEP;
export const DAY = 24 * HOUR;

/** The usual load at each time of a period. All times are in steps. */
export interface Pattern {
  period: number;
  /** Of one bucket. */
  width: number;
  /** The weight of the newest turn against all before it. */
  weight: number;
  usual: number[];
  turns: number[];
  /** The bucket being filled. */
  open: { bucket: number; sum: number; steps: number };
  /** What was usual for the last minute, and for the last ten. */
  lately: [number, number];
}

/** Hourly for cron jobs; daily both sharp and smooth; weekly. */
const SHAPES = [
  { period: HOUR, width: 1, weight: 0.05 },
  { period: DAY, width: 4, weight: 0.4 },
  { period: DAY, width: 60, weight: 0.4 },
  { period: 7 * DAY, width: 20, weight: 0.4 },
];

export function zeros(length: number): number[] {
  return Array.from({ length }, () => 0);
}

export function newPatterns(): Pattern[] {
  return SHAPES.map((shape) => ({
    ...shape,
    usual: zeros(shape.period / shape.width),
    turns: zeros(shape.period / shape.width),
    open: { bucket: 0, sum: 0, steps: 0 },
    lately: [0, 0],
  }));
}

export function bucketAt({ period, width }: Pick<Pattern, 'period' | 'width'>, step: number): number {
  return Math.floor((((step % period) + period) % period) / width);
}

function close({ open: { bucket, sum, steps }, usual, turns, weight }: Pattern): void {
  if (steps === 0) return;
  const turn = (turns[bucket] as number) + 1;
  const before = usual[bucket] as number;
  turns[bucket] = turn;
  usual[bucket] = before + (sum / steps - before) * Math.max(1 / turn, weight);
}

/** Takes in one step's load, and adds two features: how far the usual load `ahead` lies from each of the recent ones. */
export function followPattern(pattern: Pattern, step: number, load: number, ahead: number, features: number[]): void {
  const { usual, turns, lately, open } = pattern;
  const bucket = bucketAt(pattern, step);
  if (bucket !== open.bucket) {
    close(pattern);
    open.bucket = bucket;
    open.sum = open.steps = 0;
  }
  open.sum += load;
  open.steps++;
  const known = turns[bucket] !== 0;
  const present = known ? (usual[bucket] as number) : load;
  lately[0] += (present - lately[0]) / 4;
  lately[1] += (present - lately[1]) / 40;
  const later = bucketAt(pattern, step + ahead);
  if (known && turns[later] !== 0)
    features.push((usual[later] as number) - lately[0], (usual[later] as number) - lately[1]);
  else features.push(0, 0);
}
