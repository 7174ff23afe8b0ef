import { LIMITS } from '../../model/limits.js';
import { matchesWildcards, quote } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import type { Place } from '../matching/deployment-names.js';
import { NEWLINE } from './cursor.js';
import { LINE_TOO_LONG, nextSeparator } from './lines.js';
import type { Parser, ReportSink } from './reported.js';
import { plainValue, prometheusName, TOO_MANY_LABELS } from './series-names.js';
import type { Steps } from './steps.js';

type Selection = string | { metric: string; where: Record<string, string>; as?: string };

interface Line {
  metric: string;
  labels: Map<string, string>;
  /** Undefined for NaN and the infinities. */
  value: number | undefined;
}

interface Condition {
  label: string;
  pieces: string[];
}

/** Names and label values are patterns, given as the pieces between their stars. */
interface Selected {
  place: Place;
  wanted: { pieces: string[]; conditions: Condition[]; as: string | undefined }[];
  found: Set<number>;
}

const NAME = /^[a-zA-Z_:][\w:]*/;
/** A label, whose name may be quoted, or a quoted name alone, which is the metric's. */
const LABEL = /[ \t]*(?:(\w+)|"((?:[^"\\]|\\.)*)")[ \t]*(?:=[ \t]*"((?:[^"\\]|\\.)*)"[ \t]*)?(?:,|(?=\}))/y;
const TYPE = /^#[ \t]*TYPE[ \t]+(?:"((?:[^"\\]|\\.)*)"[ \t]*|([^\s"]+)[ \t]+)(\w+)$/;
/** A quoted name may have an escape for each character. */
const LONGEST_TYPE = 2 * LIMITS.nameLength + 64;
const COUNTING_TYPE = /^(?:counter|histogram|summary)$/i;

function unescaped(text: string): string {
  return text.replace(/\\([\\"n])/g, (_, character: string) => (character === 'n' ? '\n' : character));
}

function parseLine(line: string): Line | string {
  let metric = NAME.exec(line)?.[0] ?? '';
  let rest = line.slice(metric.length).trimStart();
  const labels = new Map<string, string>();
  if (rest.startsWith('{')) {
    let end = 1;
    LABEL.lastIndex = end;
    for (let found = LABEL.exec(rest); found; found = LABEL.exec(rest)) {
      const [, plain, quoted = '', value] = found;
      if (value === undefined && (plain !== undefined || metric !== '')) break;
      if (value === undefined) metric = unescaped(quoted);
      else if (value !== '') labels.set(plain ?? unescaped(quoted), unescaped(value));
      end = LABEL.lastIndex;
    }
    rest = rest.slice(end).trimStart();
    if (!rest.startsWith('}')) return `the labels of ${quote(line)} cannot be read`;
    rest = rest.slice(1).trimStart();
  }
  if (labels.size > LIMITS.labels) return TOO_MANY_LABELS;
  // A timestamp and an exemplar may follow.
  const [text = ''] = rest.split(/[ \t]/, 1);
  const value = parseDecimal(text);
  if (metric === '' || (value === undefined && !/^[+-]?(?:nan|inf|infinity)$/i.test(text)))
    return `expected "name{labels} value", not ${quote(line)}`;
  return { metric, labels, value };
}

function holds({ label, pieces }: Condition, labels: Line['labels']): boolean {
  const value = labels.get(label) ?? '';
  return matchesWildcards(pieces, value) || matchesWildcards(pieces, plainValue(label, value));
}

function* readPage(bytes: Buffer, sink: ReportSink, { place, wanted, found }: Selected): Steps {
  /** By each family that has a type, whether its series count. */
  const families = new Map<string, boolean>();
  for (let start = 0, number = 1; start < bytes.length; number++) {
    if (sink.isFull?.()) yield;
    const end = nextSeparator(bytes, start, NEWLINE);
    const isHuge = end - start > LIMITS.itemBytes;
    const content = end === start ? '' : bytes.toString('utf8', start, isHuge ? start + LIMITS.itemBytes : end).trim();
    start = end + 1;
    if (content === '' && !isHuge) continue;
    if (content.startsWith('#')) {
      const [, quoted = '', plain, type] = TYPE.exec(content.slice(0, LONGEST_TYPE)) ?? [];
      if (type) families.set(plain ?? unescaped(quoted), COUNTING_TYPE.test(type));
      continue;
    }
    const line = isHuge || content.length > LIMITS.lineBytes ? LINE_TOO_LONG : parseLine(content);
    if (typeof line === 'string') {
      sink.reject(line, number);
      continue;
    }
    const { metric, labels, value } = line;
    const names = new Set<string>();
    for (const [position, { pieces, conditions, as }] of wanted.entries()) {
      if (!matchesWildcards(pieces, metric)) continue;
      if (!conditions.every((each) => holds(each, labels))) continue;
      found.add(position);
      names.add(as ?? metric);
    }
    if (value === undefined || names.size === 0) continue;
    const counts = families.get(metric) ?? families.get(metric.replace(/_(?:total|count|sum|bucket)$/, ''));
    const name = prometheusName(metric, labels, counts ? 'counter' : 'gauge');
    // Spelt out, since a spread that adds keys takes many times as long.
    const addend = name.addend && { key: name.addend.key, kind: name.addend.kind, complete: true };
    const suffix = name.metric.slice(metric.length);
    for (const renamed of names) {
      const placed = {
        kind: name.kind,
        metric: renamed + suffix,
        labels: name.labels,
        addend,
        hasBound: name.hasBound,
        place,
      };
      sink.sample({ name: placed, value, time: undefined }, number);
    }
  }
}

/**
 * Prometheus's text format and OpenMetrics, as one instance's answer to a scrape. Every sample is timed "now".
 * @param found Takes the position of each selection that some line has matched.
 */
export function expositionParser(place: Place, selections: Selection[] | undefined, found: Set<number>): Parser {
  const wanted = (selections ?? ['*']).map((selection) => {
    const { metric, where, as } =
      typeof selection === 'string' ? { metric: selection, where: {}, as: undefined } : selection;
    const conditions = Object.entries<string>(where).map(([label, value]) => ({
      label,
      pieces: plainValue(label, value).split('*'),
    }));
    return { pieces: metric.split('*'), conditions, as };
  });
  return (bytes, sink) => readPage(bytes, sink, { place, wanted, found });
}
