import { GRAPHITE } from './graphite.js';
import { influxFormat, precisionByLength } from './influx.js';
import { endOfLine } from './influx-line-ends.js';
import { parseJson } from './json.js';
import { parseLines, separatorOf } from './lines.js';
import type { LineFormat } from './quick-lines.js';
import type { Parser } from './reported.js';

export type TextFormat = LineFormat | 'json';

const FORMATS: [TextFormat, RegExp][] = [
  ['json', /^[[{"]/],
  [influxFormat(precisionByLength), /\s[^\s=]+=/],
  [GRAPHITE, /^\S+\s+[-+.\d]/],
];
const LINES_TO_SNIFF = 20;
const LENGTH_TO_SNIFF = 65_536;

/** Lines within line protocol's quoted text may look like anything, so they have no vote. */
function firstLines(bytes: Buffer): string[] {
  const separator = separatorOf(bytes);
  const lines: string[] = [];
  for (let start = 0; start < Math.min(bytes.length, LENGTH_TO_SNIFF) && lines.length < LINES_TO_SNIFF; ) {
    const end = endOfLine(bytes, start, separator);
    const line = bytes.toString('utf8', start, Math.min(end, LENGTH_TO_SNIFF)).trim();
    if (line !== '') lines.push(line);
    start = end + 1;
  }
  return lines;
}

/** Tells the format by most of the first lines, so that one bad line at the top does not spoil the rest. */
export function formatOf(bytes: Buffer): TextFormat {
  const lines = firstLines(bytes).filter((line) => !line.startsWith('#'));
  const found = lines.map((line) => FORMATS.find(([, pattern]) => pattern.test(line))?.[0]);
  const votes = (format: TextFormat): number => found.filter((candidate) => candidate === format).length;
  const format = FORMATS.map(([candidate]) => candidate).reduce((best, next) =>
    votes(next) > votes(best) ? next : best,
  );
  return votes(format) > 0 ? format : GRAPHITE;
}

export const parseAnyFormat: Parser = (bytes, sink) => {
  const format = formatOf(bytes);
  return format === 'json' ? parseJson(bytes, sink) : parseLines(bytes, sink, format);
};
