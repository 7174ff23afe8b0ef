import { member } from '../../util/json.js';
import { truncate } from '../../util/text.js';
import { listOf, onlySeries, queryJson } from '../json-query.js';
import type { PastPage, PastQuery } from '../past.js';
import { preview } from '../polling.js';
import type { InfluxSpec } from './definition.js';
import { rangeQuery } from './range-query.js';

function resultIn(answer: unknown): unknown {
  return listOf(member(answer, 'results'))[0];
}

/** As when polled, there must be one value at a time. One series may follow another, as when a tag changes. */
function pointsIn(all: unknown[]): PastPage['points'] {
  const seriesAt = new Map<number, unknown>();
  const points: PastPage['points'] = [];
  for (const series of all) {
    if (listOf(member(series, 'columns')).length !== 2) throw new Error('it must give the columns time and one more');
    for (const [time, value = null] of listOf(member(series, 'values')).map(listOf)) {
      if (value === null) continue;
      if (typeof time !== 'number' || (typeof value !== 'number' && typeof value !== 'boolean'))
        throw new Error(`it gives ${truncate(preview([time, value]), 80)}, which is not a time and a number`);
      if (seriesAt.get(time) === series) throw new Error('it gives several values for one time; use sum() or max()');
      if (seriesAt.has(time))
        onlySeries([seriesAt.get(time), series], 'tags', 'read one measurement, and group by no tag');
      seriesAt.set(time, series);
      points.push([time / 1000, Number(value)]);
    }
  }
  return points.sort(([a], [b]) => a - b);
}

export function pastOf(spec: InfluxSpec, asked: number): PastQuery {
  const { step, over } = rangeQuery(spec.query, asked);
  return {
    step,
    async read(from, to, poll) {
      const parameters = { db: spec.database, q: over(from, to), epoch: 'ms' };
      const errorIn = (answer: unknown): unknown => member(resultIn(answer), 'error');
      const request = { base: spec.influxdb, path: '/query', parameters, scheme: 'Token', errorIn };
      const { answer, inPart } = await queryJson(request, spec, poll);
      const result = resultIn(answer);
      if (result === undefined) throw new Error('its answer has no result');
      const series = listOf(member(result, 'series'));
      const isCut = [result, ...series].some((part) => member(part, 'partial') === true);
      const warning = listOf(member(result, 'messages')).find((message) => member(message, 'level') !== 'info');
      const said = warning === undefined ? undefined : String(member(warning, 'text'));
      return { points: pointsIn(series), isCut, partial: inPart(isCut ? 'rows are past max-row-limit' : said) };
    },
  };
}
