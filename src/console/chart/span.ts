import { parseDuration } from '../../util/duration.js';
import { formatTime } from '../../util/text.js';
import { parseTime } from '../../util/time.js';

/** Epoch seconds. */
export interface Span {
  from: number;
  to: number;
}

export const RANGES = ['5m', '15m', '1h', '6h', '24h', '7d'];
const USUAL_RANGE = '15m';
/** History has a point every 10 s, so less would show nothing more. */
const SHORTEST = 30;
const LONGEST = 366 * 86_400;
/** The server reads no later time. */
const LATEST = 8e9;

/** In whole seconds, of a length that can be drawn, and moved to lie within `limits`. */
export function fitted({ from, to }: Span, limits: Span): Span {
  const length = Math.round(Math.min(Math.max(to - from, SHORTEST), LONGEST, limits.to - limits.from));
  const start = Math.round(Math.max(limits.from, Math.min((from + to - length) / 2, limits.to - length)));
  return { from: start, to: start + length };
}

/** `factor` times as long, about `middle`. */
export function zoomed({ from, to }: Span, factor: number, middle = (from + to) / 2): Span {
  const half = ((to - from) * factor) / 2;
  return { from: middle - half, to: middle + half };
}

type Query = Record<string, string | undefined>;

/** The range that an address fixes with `from` and `to`: undefined without them, and null where they make none. */
export function fixedSpanIn(query: Query): Span | null | undefined {
  if (query.from === undefined && query.to === undefined) return undefined;
  // In an address, the plus of +01:00 reads as a space.
  const [from, to] = [query.from, query.to].map((text = '') => parseTime(text.replace(/(T.*) /, '$1+')));
  if (from === undefined || to === undefined || from < 0 || to > LATEST) return null;
  return from < to && to - from <= LONGEST ? { from, to } : null;
}

/** The range that ends now. */
export function liveRangeIn({ range = '' }: Query): { range: string; seconds: number } {
  const known = RANGES.includes(range) ? range : USUAL_RANGE;
  return { range: known, seconds: parseDuration(known) as number };
}

export function queryOf(span: Span | undefined): Query {
  const [from, to] = [span?.from, span?.to].map((time) =>
    time === undefined ? undefined : formatTime(time).replace('.000', ''),
  );
  return { from, to };
}
