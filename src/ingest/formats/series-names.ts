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

/** A bucket's bound or a quantile joins the name, since a sum over either would mean nothing. */
export function prometheusName(metric: string, labels: Map<string, string>, kind: Addend['kind']): LabelledName {
  const quantile = labels.get('quantile');
  const part = quantile ?? labels.get('le');
  const rest = part === undefined ? labels : new Map([...labels].filter(([key]) => key !== 'quantile' && key !== 'le'));
  return {
    kind: 'labels',
    metric: part === undefined ? metric : `${metric}.${part}`,
    labels: rest,
    addend: quantile === undefined ? { key: labelsKey(labels, metric), kind } : undefined,
  };
}
