import { member } from '../../util/json.js';
import { formatTime } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import { listOf, onlySeries, queryJson } from '../json-query.js';
import type { PastPage, PastQuery } from '../past.js';
import type { PrometheusSpec } from './definition.js';
import { ONE_SERIES, partialIn } from './read.js';

/** As when polled, there must be one series at a time. One may follow another, as when a label changes. */
function pointsIn(answer: unknown): PastPage['points'] {
  const data = member(answer, 'data');
  if (member(data, 'resultType') !== 'matrix') throw new Error('its answer is not that of a range query');
  const all = listOf(member(data, 'result'));
  const seriesAt = new Map<number, unknown>();
  const points: PastPage['points'] = [];
  for (const series of all) {
    if (member(series, 'histograms'))
      throw new Error('it gives no plain number; read a histogram with histogram_count()');
    for (const [time, text] of listOf(member(series, 'values')).map(listOf)) {
      if (typeof time !== 'number') throw new Error('its answer has a value without a time');
      if (seriesAt.has(time))
        onlySeries([seriesAt.get(time), series], 'metric', `${ONE_SERIES} (at ${formatTime(time)})`);
      seriesAt.set(time, series);
      // NaN and Inf are no data.
      const value = parseDecimal(String(text));
      if (value !== undefined) points.push([time, value]);
    }
  }
  return points.sort(([a], [b]) => a - b);
}

export function pastOf(spec: PrometheusSpec, step: number): PastQuery {
  return {
    step,
    async read(from, to, poll) {
      const parameters = { query: spec.query, start: String(from), end: String(to - step), step: String(step) };
      const request = { base: spec.prometheus, path: '/api/v1/query_range', parameters, scheme: 'Bearer' };
      const { answer, inPart } = await queryJson(request, spec, poll);
      // VictoriaMetrics may move the range to suit its cache.
      const points = pointsIn(answer).filter(([time]) => time >= from && time < to);
      return { points, partial: inPart(partialIn(answer)) };
    },
  };
}

/** Of `avg(...)`, which may be multiplied by a number. */
export function totalOf(query: string): string | undefined {
  const [, before, inner = '', after] =
    /^(\s*(?:[\d.]+\s*\*\s*)?)avg\s*\((.*)\)((?:\s*[*/]\s*[\d.]+)?\s*)$/is.exec(query) ?? [];
  let depth = 0;
  // In `avg(a) / avg(b)`, the first bracket closes before the end.
  for (const character of inner) {
    depth += Number(character === '(') - Number(character === ')');
    if (depth < 0) return undefined;
  }
  return before === undefined ? undefined : `${before}sum(${inner})${after}`;
}
