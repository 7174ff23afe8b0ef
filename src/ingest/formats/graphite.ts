import { quote } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import { SPACE } from './cursor.js';
import type { LineFormat } from './quick-lines.js';
import type { Reported, ReportedName } from './reported.js';

/** A plain path, or a tagged one such as `cpu.user;deployment=shop;node=web`. */
export function graphiteName(text: string): ReportedName {
  if (!text.includes(';')) return { kind: 'path', path: text };
  const [path = '', ...tags] = text.split(';');
  const labels = new Map(
    tags.map((tag) => [tag.slice(0, Math.max(0, tag.indexOf('='))), tag.slice(tag.indexOf('=') + 1)]),
  );
  return labels.has('deployment') || labels.has('host')
    ? { kind: 'labels', metric: path, labels }
    : { kind: 'path', path, labels };
}

/** Carbon reads -1 as "now", and collectd's own tools write N. */
function timeOf(text: string): number | undefined {
  return text === 'N' ? -1 : parseDecimal(text);
}

function parseLine(line: string): Reported[] | string {
  const [path = '', valueText, timeText = '-1', extra] = line.split(/[ \t]+/);
  if (valueText === undefined || extra !== undefined) return `expected "path value [time]", not ${quote(line)}`;
  const value = parseDecimal(valueText);
  if (value === undefined) return `the value ${quote(valueText)} is not a finite number`;
  const time = timeOf(timeText);
  if (time === undefined) return `the time ${quote(timeText)} is not in epoch seconds`;
  return [{ name: graphiteName(path), value, time: time === -1 ? undefined : time }];
}

/** Graphite's plaintext protocol. */
export const GRAPHITE: LineFormat = {
  name: 'graphite',
  parseLine,
  skipKey(cursor) {
    cursor.skipWord();
    return cursor.take(SPACE);
  },
  parseValue: parseDecimal,
  readTime(cursor, now) {
    const time = cursor.number(timeOf);
    return time === -1 ? now : time;
  },
};
