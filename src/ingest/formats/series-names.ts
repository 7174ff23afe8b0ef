import { createHash } from 'node:crypto';
import { LIMITS } from '../../model/limits.js';
import type { Addend, LabelledName } from './reported.js';

export const TOO_MANY_LABELS = `it has more than the limit of ${LIMITS.labels} labels`;

/** Hashing takes longer than all else that is done with a sample. */
const LONGEST_PLAIN_KEY = 100;

/** The same for the same labels in any order, and short however long they are. */
export function labelsKey(labels: Iterable<[string, string]>, within = ''): string {
  const sorted = [...labels].sort(([a], [b]) => (a < b ? -1 : 1));
  const text = JSON.stringify([within, sorted]);
  return text.length <= LONGEST_PLAIN_KEY ? text : createHash('sha1').update(text).digest('base64');
}

/** With no leading zeros, so that the end of `0.05` is not taken for a number of its own. */
const NUMBER = /^[+-]?(?:0|[1-9]\d*)(?:\.\d+)?(?:e[+-]?\d+)?$/i;
const INFINITY = /^[+-]?inf(?:inity)?$/i;

/** Whether a label holds a bucket's bound or a quantile. */
export function isBoundLabel(label: string): boolean {
  return label === 'le' || label === 'quantile';
}

/** One spelling for each number: Go's client writes 1 and 1e+06, where Python's and Prometheus 3 write 1.0. Other text stays. */
export function plainBound(text: string): string {
  if (INFINITY.test(text)) return text.startsWith('-') ? '-Inf' : '+Inf';
  return NUMBER.test(text) && Number.isFinite(Number(text)) ? String(Number(text)) : text;
}

/** A label's value in the spelling by which it is compared. */
export function plainValue(label: string, value: string): string {
  return isBoundLabel(label) ? plainBound(value) : value;
}

/** A bucket's bound or a quantile joins the name, since a sum over either would mean nothing. */
export function prometheusName(metric: string, labels: Map<string, string>, kind: Addend['kind']): LabelledName {
  const quantile = labels.get('quantile');
  const bound = quantile ?? labels.get('le');
  const rest = bound === undefined ? labels : new Map([...labels].filter(([label]) => !isBoundLabel(label)));
  return {
    kind: 'labels',
    metric: bound === undefined ? metric : `${metric}.${plainBound(bound)}`,
    labels: rest,
    addend: quantile === undefined ? { key: labelsKey(rest, metric), kind } : undefined,
    hasBound: bound !== undefined,
  };
}
