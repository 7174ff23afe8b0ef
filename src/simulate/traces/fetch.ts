import { atOnce } from '../../ingest/formats/steps.js';
import { OutboundPolicy } from '../../net/outbound.js';
import type { PastPage, PastQuery } from '../../sources/past.js';
import type { QueryPoll } from '../../sources/polling.js';
import { systemClock } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import { messageOf } from '../../util/errors.js';
import { formatTime, plural } from '../../util/text.js';
import type { OnProgress } from '../progress.js';
import { type Curve, gapsOf, medianOf } from './curves.js';

export const MOST_FETCHED_POINTS = 5_000_000;
/** Prometheus refuses over 11,000 points a series. Far fewer keep a heavy query quick, and its answer small. */
const STEPS_A_PAGE = 2000;
/** Prometheus gives up after two minutes itself. */
const PAGE_TIMEOUT = 130;
/** How servers, and our own limits, say that a shorter page would do. */
const TOO_MUCH =
  /too many samples|maximum resolution|max-select-\w+ limit|is larger than|timed out|timeout|no answer within/i;

/** A long fetch should outlast a server's restart or a moment's overload. */
const PASSING = /answered (?:429|50[234])|ECONNRESET|socket hang up/;
const RETRY_SECONDS = [0.2, 1, 4];

export interface Fetched extends Curve {
  warnings: string[];
}

/** Where data is lacking, within the range and at its ends. */
function gapWarnings(times: number[], step: number, from: number, to: number): string[] {
  const gaps = gapsOf(times);
  const usual = Math.max(step, medianOf(gaps));
  const [first = from, last = to] = [times[0], times.at(-1)];
  const holes = [...gaps.entries()].filter(([, gap]) => gap > 1.5 * usual).sort(([, a], [, b]) => b - a);
  const warnings: string[] = [];
  if (first - from > 2 * usual) warnings.push(`it has no data before ${formatTime(first)}, so the trace starts there`);
  if (to - last > 2 * usual) warnings.push(`it has no data after ${formatTime(last)}, so the trace ends there`);
  const [longest] = holes;
  if (!longest) return warnings;
  const lacking = holes.reduce((sum, [, gap]) => sum + gap - usual, 0);
  return [
    ...warnings,
    `it has no data for ${formatDuration(lacking)} in ${plural(holes.length, 'gap')}, the longest after ${formatTime(times[longest[0]] as number)}; the load before each is held`,
  ];
}

/** Reads a query's past in pages, which are halved for as long as the server finds them too large. */
export async function fetchPast(
  { step, read }: PastQuery,
  range: { from: number; to: number },
  onProgress?: OnProgress,
): Promise<Fetched> {
  const [first, end] = [Math.ceil(range.from / step), Math.floor(range.to / step)];
  if (end - first < 2) throw new Error(`the range is shorter than two of its steps of ${formatDuration(step)}`);
  const tooMany = new Error(`it is past the limit of ${MOST_FETCHED_POINTS} points; give a shorter --since`);
  if (end - first > MOST_FETCHED_POINTS) throw tooMany;
  const poll: QueryPoll = {
    outbound: new OutboundPolicy(),
    clock: systemClock,
    signal: new AbortController().signal,
    inTurns: async (steps) => atOnce(steps),
    identity: range,
    timeout: PAGE_TIMEOUT,
  };
  const curve: Curve = { times: [], values: [] };
  const partials: string[] = [];
  const readPage = async (at: number, steps: number, attempt = 0): Promise<PastPage> => {
    try {
      return await read(at * step, (at + steps) * step, poll);
    } catch (error) {
      const [message, pause] = [messageOf(error), RETRY_SECONDS[attempt]];
      if (steps > 1 && TOO_MUCH.test(message)) return { points: [], isCut: true };
      if (pause === undefined || !PASSING.test(message))
        throw at === first ? error : new Error(`${message} (for the page from ${formatTime(at * step)})`);
      await systemClock.sleep(pause);
      return readPage(at, steps, attempt + 1);
    }
  };
  for (let at = first, size = STEPS_A_PAGE; at < end; ) {
    const steps = Math.min(size, end - at);
    const page = await readPage(at, steps);
    if (page.isCut && steps > 1) {
      size = steps >> 1;
      continue;
    }
    if (page.partial) partials.push(`from ${formatTime(at * step)}, ${page.partial}`);
    for (const [time, value] of page.points) {
      curve.times.push(time);
      curve.values.push(value);
    }
    if (curve.times.length > MOST_FETCHED_POINTS) throw tooMany;
    at += steps;
    onProgress?.('steps fetched', at - first, end - first);
  }
  const [from, to] = [first * step, end * step];
  const partial = partials
    .slice(0, 1)
    .map((text) => `the load may be too low in ${plural(partials.length, 'page')}: ${text}`);
  if (curve.times.length === 0)
    throw new Error([`it has no data from ${formatTime(from)} to ${formatTime(to)}`, ...partial].join('; '));
  return { ...curve, warnings: [...partial, ...gapWarnings(curve.times, step, from, to)] };
}
