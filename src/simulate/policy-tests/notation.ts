import { formatDuration, parseDuration } from '../../util/duration.js';
import { quote } from '../../util/text.js';

const MOST_SAMPLES = 1_000_000;
const NUMBER = String.raw`(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?`;
const TERM = new RegExp(`^(?:_|([+-]?${NUMBER})([+-]${NUMBER}(?=x))?)(?:x(.+))?$`);
const FORMS = 'write 50, 50x10, 50x5m, 0+5x20, 90-10x3, _ or _x5';

/** `count` samples from `first`, each `step` on from the one before. Without `first` it is silence. */
export interface Stretch {
  first: number | undefined;
  step: number;
  count: number;
}

function parseTerm(term: string, interval: number): Stretch | string {
  const match = TERM.exec(term);
  if (!match) return `${quote(term)} is not a value; ${FORMS}`;
  const [, first, step = '0', times = '1'] = match;
  let count = Number(times);
  if (!/^\d+$/.test(times)) {
    const seconds = /[a-z]$/.test(times) ? parseDuration(times) : undefined;
    if (seconds === undefined) return `in ${quote(term)}, "x" must be followed by a whole number or a duration`;
    count = seconds / interval;
    if (!Number.isInteger(count))
      return `${quote(term)} is not a whole number of intervals of ${formatDuration(interval)}`;
  }
  if (count === 0) return `${quote(term)} makes no samples`;
  if (count <= MOST_SAMPLES && !Number.isFinite(Number(first ?? 0) + Number(step) * count))
    return `${quote(term)} is too large a number`;
  return { first: first === undefined ? undefined : Number(first), step: Number(step), count };
}

/** Returns what is wrong as text. Nothing is expanded here, so `1x99999999999` costs no more than `1x2`. */
export function parseNotation(text: string, interval: number): Stretch[] | string {
  const stretches: Stretch[] = [];
  for (const [term] of text.matchAll(/\S+/g)) {
    const stretch = parseTerm(term, interval);
    if (typeof stretch === 'string') return stretch;
    stretches.push(stretch);
  }
  if (stretches.length === 0) return `it has no values; ${FORMS}`;
  return lengthOf(stretches) > MOST_SAMPLES ? `it passes the limit of ${MOST_SAMPLES} samples` : stretches;
}

export function lengthOf(stretches: readonly Stretch[]): number {
  return stretches.reduce((sum, { count }) => sum + count, 0);
}

/** One value an interval, and undefined for silence. */
export function* valuesOf(stretches: readonly Stretch[]): Generator<number | undefined, undefined> {
  for (const { first, step, count } of stretches) {
    // 0.1 + 0.1 * 2 would otherwise be above a threshold of 0.3.
    for (let index = 0; index < count; index++)
      yield first === undefined || step === 0 ? first : Number((first + step * index).toPrecision(15));
  }
}
